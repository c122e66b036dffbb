"""Choose and build the fastest kernel for a chain."""

from typing import NamedTuple

import numpy as np

from lifted_jax.chains.chain import SiteChain
from lifted_jax.chains.drag import Drag
from lifted_jax.lowering.factor_terms import factor_conditionals
from lifted_jax.lowering.graph_terms import (
    hard_core_conditionals,
    insertion_threshold,
    ising_conditionals,
    potts_conditionals,
)
from lifted_jax.lowering.layouts import free_first, ragged_terms, tiling
from lifted_jax.models.colouring import colours_of
from lifted_jax.models.density import DensityModel, function_of
from lifted_jax.models.graph_models import HardCore, Ising, Potts
from lifted_jax.models.model import factors_of, variables_of
from lifted_kernels.bit_sliced import BitSlicedHardCore
from lifted_kernels.chromatic import GibbsSweep
from lifted_kernels.density import DensityScan
from lifted_kernels.engine import Engine, FullyObserved
from lifted_kernels.packed import MOST_VERTICES, PackedHardCore, second_thresholds
from lifted_kernels.sparse import SparseDrag, SparseScan

# A GPU pays microseconds for each loop iteration; a CPU only pays for compiling a longer one.
_UNROLL = {"cpu": 4}
_ACCELERATOR_UNROLL = 64
_QUEUE_COST = 60


class Tuned(NamedTuple):
    engine: Engine
    path: str
    cost: float  # of one chain's step, in nanoseconds on a CPU core; only sizes pieces of work
    bytes_per_chain: int  # that a step keeps touching


def tuned_engine(chain: SiteChain, platform: str) -> Tuned:
    model, variables = chain.model, variables_of(chain.model)
    count, drag = len(variables), isinstance(chain, Drag)
    if len(variables.free) == 0:
        return Tuned(FullyObserved(), "fully observed", 1, count)
    if isinstance(model, DensityModel):
        engine = DensityScan(function_of(model), variables.free, variables.allowed)
        return Tuned(
            engine, "log-density function", 10 * variables.allowed.size, 4 * variables.allowed.size
        )
    if isinstance(model, HardCore):
        if chain.scan == "random" and count <= MOST_VERTICES:
            return Tuned(_packed(model, drag, platform), "bit-packed", 2, count)
        term_lists, rule = hard_core_conditionals(model, drag)
    elif isinstance(model, Ising):
        term_lists, rule = ising_conditionals(model)
    elif isinstance(model, Potts) and variables.num_values > 2:
        term_lists, rule = potts_conditionals(model)
    else:
        term_lists, rule = factor_conditionals(factors_of(model))
    reads = (count + sum(len(each.owners) for each in term_lists)) * (variables.num_values - 1)
    if chain.scan == "random":
        placement = free_first(variables)
        terms = tuple(ragged_terms(each, variables, placement) for each in term_lists)
        arguments = (
            placement.variables[:-1],
            placement.places,
            terms,
            rule(placement),
            len(variables.free),
        )
        sparse = SparseDrag(*arguments) if drag else SparseScan(*arguments)  # type: ignore[arg-type]
        queues = sum(each.extra_rows is not None for each in terms)
        return Tuned(sparse, "sparse", 4 * reads / count + _QUEUE_COST * queues, count)
    tiles = tiling(term_lists, variables, colours_of(model))
    shape = (*tiles.placement, tiles.num_tiles, tiles.tile_size, platform == "cpu")
    if isinstance(model, HardCore):
        sliced = BitSlicedHardCore(*shape, tiles.terms[0], insertion_threshold(model))
        return Tuned(sliced, "bit-sliced sweep", reads / 16, count // 2 + 1)
    sweep = GibbsSweep(*shape, tiles.terms, rule(tiles.placement))
    return Tuned(sweep, "chromatic sweep", 2 * reads, count * variables.num_values)


def _packed(model: HardCore, drag: bool, platform: str) -> PackedHardCore:
    places, num_free = free_first(variables_of(model)).places, len(variables_of(model).free)
    num_words = -(-len(places) // 32)

    def words(bits: np.ndarray) -> np.ndarray:
        return np.packbits(bits, axis=-1, bitorder="little").view("<u4").T.copy()

    adjacent = np.zeros((len(places), 32 * num_words), bool)
    ends = places[model.graph.edges]
    adjacent[ends, ends[:, ::-1]] = True
    masks, movable = words(adjacent[:num_free]), words(np.arange(32 * num_words) < num_free)
    threshold = int(insertion_threshold(model))
    thresholds = [threshold, threshold // 4] if drag else [threshold]
    limits = np.array(thresholds, np.uint32), second_thresholds(thresholds)
    unroll = _UNROLL.get(platform, _ACCELERATOR_UNROLL)
    selecting = platform == "cpu" and num_words == 1
    return PackedHardCore(
        places.astype(np.uint32), tuple(masks), movable, *limits, unroll, selecting
    )
