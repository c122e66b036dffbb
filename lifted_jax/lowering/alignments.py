"""Choose the largest part of a group whose orbits can be compared exactly at every step."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from lifted_jax.symmetry.moves import element_tables, recolouring_of
from lifted_jax.symmetry.representation import Representation
from lifted_jax.symmetry.structure import Listed
from lifted_kernels.alignment import Alignment, BlockSorting, NearestElement

# Comparisons per pair and step that listing elements may cost.
_LISTING_BUDGET = 2**14
# Below this, trying every element is cheap enough, and it finds the very nearest.
_WHOLE_LISTING_BUDGET = 2**11
_MOST_SORTINGS, _MOST_SORTED_BITS = 24, 16 * 31
# A group this small is listed on a model of any size: it costs a few passes over the state.
_ALWAYS_LISTED = 8


class Aligner(NamedTuple):
    alignment: Alignment | None
    order: int  # of the subgroup that it covers
    whole: bool


def aligner_of(group: Representation, num_values: int) -> Aligner:
    if group.is_trivial:
        return Aligner(None, 1, True)
    if group.grounding is not None:
        return _listing_everything(group, _LISTING_BUDGET) or Aligner(None, 1, False)
    if group.recolouring is None and (listing := _listing_everything(group, _WHOLE_LISTING_BUDGET)):
        return listing
    sortings, factors, order, whole = _structured(
        group, 1 if group.base_values > 1 else (num_values - 1).bit_length()
    )
    nearest = _nearest(factors)
    recolouring = recolouring_of(group)
    if recolouring is None:
        alignment = Alignment(None, None, sortings, nearest, None, group.base_values)
        return Aligner(alignment if order > 1 else None, order, whole)
    colourings = math.factorial(num_values) ** recolouring.num_components
    elements = max((factor.order for factor in factors), default=1)
    if (
        order > 1
        and recolouring.num_components == 1
        and _affordable(colourings, elements * group.num_variables, 2)
    ):
        relabellings = np.array(list(itertools.permutations(range(num_values))), np.int32)
        return Aligner(
            Alignment(None, relabellings, sortings, nearest, None, 1), order * colourings, whole
        )
    if len(factors) == 1 and not sortings:
        permutations = np.tile(np.arange(group.num_variables, dtype=np.int32), (elements, 1))
        permutations[:, factors[0].support] = factors[0].support[factors[0].levels[0]]
        return Aligner(
            Alignment(permutations, None, (), None, recolouring, 1), order * colourings, whole
        )
    return Aligner(
        Alignment(None, None, (), None, recolouring, 1), colourings, whole and order == 1
    )


def _affordable(elements: int, points: int, always: int = _ALWAYS_LISTED) -> bool:
    return elements <= always or elements * points <= _LISTING_BUDGET


def _nearest(factors: list[Listed]) -> NearestElement | None:
    return NearestElement(element_tables(factors)) if factors else None


def _structured(
    group: Representation, bits: int
) -> tuple[tuple[BlockSorting, ...], list[Listed], int, bool]:
    """Sortings from the innermost outwards, then the small factors; any such prefix is a group."""
    structure = group.base.structure
    shuffles = sorted(structure.shuffles, key=lambda shuffle: shuffle.depth)
    fitting = itertools.takewhile(
        lambda each: bits * each.blocks.shape[2] <= _MOST_SORTED_BITS, shuffles
    )
    used = list(fitting)[:_MOST_SORTINGS]
    factors = [
        factor
        for factor in structure.listed
        if len(used) == len(shuffles)
        and len(factor.levels) == 1
        and _affordable(factor.order, len(factor.support))
    ]
    sortings = tuple(
        BlockSorting(each.blocks.swapaxes(0, 1).astype(np.int32), bits) for each in used
    )
    order = math.prod(each.order for each in used) * math.prod(each.order for each in factors)
    whole = (len(used), len(factors)) == (
        len(shuffles),
        len(structure.listed),
    ) and not structure.unlisted
    return sortings, factors, order, whole


def _listing_everything(group: Representation, budget: int) -> Aligner | None:
    size = group.num_variables * group.width
    if group.base.core_order is None and group.base.structure.unlisted:
        return None
    if group.order > _ALWAYS_LISTED and group.order * size > budget:
        return None
    generators = [generator.dense(size) for generator in group.generators]
    elements = [np.arange(size, dtype=np.int32)]
    seen = {elements[0].tobytes()}
    for element in elements:
        for product in (generator[element] for generator in generators):
            if product.tobytes() not in seen:
                seen.add(product.tobytes())
                elements.append(product)
    nearest = _nearest([Listed(np.arange(size), [np.stack(elements)])])
    return Aligner(Alignment(None, None, (), nearest, None, group.width), group.order, True)
