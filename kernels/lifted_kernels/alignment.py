"""Bring the halves of a coupled pair together with the group, without leaving their orbits.

Where it covers the whole group, the halves are then equal exactly when they shared an orbit.
"""

import jax
import jax.numpy as jnp
import numpy as np

from lifted_kernels.arrays import (
    Array,
    column,
    count_set,
    fold,
    from_one_hot,
    one_hot,
    put,
    pytree,
    repeat,
    static,
    take,
)
from lifted_kernels.orbit_moves import ElementTables, Recolouring, replace_rows

# Up to here, comparing all pairs of blocks is faster than XLA's sort.
_MOST_RANKED_BLOCKS = 48


@pytree
class BlockSorting:
    """The canonical form under sets of interchangeable blocks: each set in ascending order."""

    blocks: Array  # [block, set, position]
    bits: int = static()  # per value

    def __call__(self, rows: Array) -> Array:
        contents = take(rows, self.blocks).astype(jnp.int32)
        per_word = 31 // self.bits
        parts = [contents[:, :, at : at + per_word] for at in range(0, contents.shape[2], per_word)]
        shifts = [
            (self.bits * np.arange(part.shape[2], dtype=np.int32)).reshape(1, 1, -1, 1)
            for part in parts
        ]
        words = [
            fold("add", jnp.left_shift, jnp.moveaxis(part, 2, 0), np.moveaxis(shift, 2, 0))
            for part, shift in zip(parts, shifts, strict=True)
        ]
        if len(words) == 1 and len(self.blocks) <= _MOST_RANKED_BLOCKS:
            words = [_rank_sort(words[0])]
        else:
            words = list(jax.lax.sort(words, dimension=0, num_keys=len(words)))
        mask = (1 << self.bits) - 1
        parts = [(word[:, :, None] >> at) & mask for word, at in zip(words, shifts, strict=True)]
        return put(rows, self.blocks, jnp.concatenate(parts, axis=2))


def _rank_sort(keys: Array) -> Array:
    """The i-th smallest key is the largest that has at most i keys below it."""
    places = jnp.arange(len(keys), dtype=jnp.int32).reshape(-1, 1, 1)
    below: Array = sum((key[None] < keys).astype(jnp.int32) for key in keys)
    ordered = jnp.zeros_like(keys)
    for key, rank in zip(keys, below, strict=True):
        ordered = jnp.maximum(ordered, jnp.where(rank[None] <= places, key[None], 0))
    return ordered


def _distance(first: Array, second: Array) -> Array:
    return count_set(jnp.moveaxis(first != second, -2, 0))


def _nearest(distances: Array) -> Array:
    """`argmin` over the leading axis, as the plain minimum that XLA vectorises."""
    count = len(distances)
    labels = jnp.arange(count, dtype=jnp.int32).reshape((-1,) + (1,) * (distances.ndim - 1))
    return fold("minimum", jnp.asarray, distances * count + labels) % count


@pytree
class NearestElement:
    """For each factor, the listed element that brings Y nearest to X."""

    tables: ElementTables  # of one level

    def __call__(self, target: Array, rows: Array) -> Array:
        tables = self.tables
        num_factors = tables.sizes.shape[1]
        wanted, current = take(target, tables.support), take(rows, tables.support)
        images = tables.images(current, 0)
        if num_factors == 1:
            distances = _distance(images, wanted[None])[:, None]
        else:
            distances = jnp.zeros((len(images), num_factors, rows.shape[-1]), jnp.int32)
            distances = distances.at[:, tables.factors].add(
                (images != wanted[None]).astype(jnp.int32)
            )
        return replace_rows(rows, tables.support, tables.apply(current, 0, _nearest(distances)))


@pytree
class Swaps:
    """Exchanges of rows, each made in turn where it brings Y nearer to X."""

    rows: Array  # [swap, side, position]; padded by repeating
    lengths: Array  # [swap, 2]: its positions, and how many of the first ones are compared

    def __call__(self, target: Array, values: Array) -> Array:
        def attempt(number: Array, values: Array) -> Array:
            rows = take(self.rows, number)
            wanted, current = take(target, rows), take(values, rows)
            gains = (current != wanted).astype(jnp.int32) - (current[::-1] != wanted)
            is_real = column(rows.shape[1]) < take(self.lengths, number)[1]
            gain = jnp.where(is_real[None], gains, 0).sum(axis=(0, 1))
            return values.at[rows].set(jnp.where(gain[None, None] > 0, current[::-1], current))

        return repeat(len(self.rows), attempt, jnp.asarray(values))


def match_colours(recolouring: Recolouring, target: Array, values: Array) -> Array:
    """Rename Y's colours, the largest overlap with X first. A perfect match is always found."""
    count, num_components = recolouring.num_values, recolouring.num_components

    def per_component(indicators: Array) -> Array:
        if num_components == 1:
            return count_set(indicators)[None]
        amounts = indicators.astype(jnp.int32)
        return jax.ops.segment_sum(amounts, recolouring.components, num_components)

    if count == 2:
        flip = per_component(target != values) > per_component(target == values)
        return values ^ take(flip, recolouring.components).astype(values.dtype)
    cells = values.astype(jnp.int32) * count + target.astype(jnp.int32)
    labels = jnp.arange(count * count, dtype=jnp.int32).reshape(-1, 1, 1)
    overlaps = jax.vmap(lambda label: per_component(cells == label))(labels)
    colour_labels = jnp.arange(count, dtype=jnp.int32).reshape(-1, 1, 1)

    def assign(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        overlaps, colours = carry
        old, new = jnp.divmod(jnp.argmax(overlaps, axis=0).astype(jnp.int32)[None], count)
        taken = (labels // count == old) | (labels % count == new)
        return jnp.where(taken, -1, overlaps), jnp.where(colour_labels == old, new, colours)

    colours = jax.lax.fori_loop(0, count, assign, (overlaps, jnp.zeros_like(overlaps[:count])))[1]
    return recolouring.apply(values, colours.swapaxes(0, 1).reshape(-1, values.shape[-1]))


@pytree
class Alignment:
    """Try each listed candidate on Y, follow it with the other moves, and keep the nearest."""

    permutations: Array | None  # [candidate, variable]
    relabellings: Array | None  # [candidate, value]
    sortings: tuple[BlockSorting, ...]  # innermost first
    nearest: NearestElement | None
    recolouring: Recolouring | None
    num_values: int = static()  # above 1, sortings and tables act on (variable, value) pairs
    swaps: Swaps | None = None

    def __call__(self, first: Array, second: Array) -> tuple[Array, Array]:
        if self.num_values > 1:
            first, second = one_hot(first, self.num_values), one_hot(second, self.num_values)
        first = self._sorted(first)

        def approach(rows: Array) -> Array:
            rows = self._sorted(rows)
            if self.nearest is not None:
                rows = self.nearest(first, rows)
            if self.swaps is not None:
                rows = self.swaps(first, rows)
            return (
                rows if self.recolouring is None else match_colours(self.recolouring, first, rows)
            )

        if self.permutations is None and self.relabellings is None:
            second = approach(second)
        else:
            candidates = jax.vmap(approach)(self._candidates(second))
            best = _nearest(_distance(candidates, first[None]))
            second = jnp.where(column(len(candidates))[:, None] == best[None, None], candidates, 0)
            second = fold("maximum", jnp.asarray, second)
        if self.num_values > 1:
            return from_one_hot(first, self.num_values), from_one_hot(second, self.num_values)
        return first, second

    def _candidates(self, values: Array) -> Array:
        if self.permutations is not None:
            return take(values, self.permutations)
        return jax.vmap(lambda colours: take(colours, values))(self.relabellings).astype(
            values.dtype
        )

    def _sorted(self, rows: Array) -> Array:
        for sorting in self.sortings:
            rows = sorting(rows)
        return rows
