"""Write an orbit move and an alignment for the compiled kernels, from XLA's records."""

import numpy as np

from lifted_jax.lowering.native_code import Writer
from lifted_jax.ragged import members_of
from lifted_kernels.alignment import Alignment, BlockSorting
from lifted_kernels.orbit_moves import (
    BlockShuffles,
    ElementTables,
    OrbitMove,
    Recolouring,
    slots_per_lane,
)
from lifted_kernels.product_replacement import ProductReplacement


def write_move(writer: Writer, move: OrbitMove | None) -> None:
    exists, move = move is not None, move or OrbitMove((), None, None, None, 1)
    with writer.part():
        _write_replacement(writer, move.replacement)
    num_stages = sum(
        1 if isinstance(each, BlockShuffles) else each.num_lanes for each in move.stages
    )
    writer.numbers(exists, move.num_values, num_stages)
    with writer.part():
        for stage in move.stages:
            _write_stage(writer, stage)
    _write_components(writer, move.recolouring)
    with writer.part():
        if (recolouring := move.recolouring) is not None:
            choices = np.tile(np.arange(1, recolouring.num_values + 1), recolouring.num_components)
            _write_shuffles(writer, choices, np.ones_like(choices), np.arange(len(choices)))
    if (lift := move.lift) is None:
        writer.numbers(0, 0)
        writer.array()
    else:
        writer.numbers(lift.num_constants, len(lift.arguments))
        pairs = np.stack([lift.arguments, lift.strides], axis=1).reshape(-1, len(lift.offsets))
        writer.array(np.vstack([lift.offsets, pairs]).T)


def write_alignment(writer: Writer, alignment: Alignment | None) -> None:
    exists, alignment = alignment is not None, alignment or Alignment(None, None, (), None, None, 1)
    writer.numbers(exists, alignment.num_values, len(alignment.sortings))
    with writer.part():
        for sorting in alignment.sortings:
            _write_sorting(writer, sorting)
    tables = None if alignment.nearest is None else alignment.nearest.tables
    swaps = []
    if alignment.swaps is not None:
        swaps = list(zip(alignment.swaps.rows, *alignment.swaps.lengths.T, strict=True))
    writer.numbers((0 if tables is None else tables.num_lanes) + len(swaps))
    with writer.part():
        if tables is not None:
            for factor, places in enumerate(members_of(tables.factors)):
                _write_elements(writer, tables, 0, factor, places)
        for rows, length, compared in swaps:  # each is a factor of two elements
            pairs = rows[:, :length].T
            writer.array(pairs)
            writer.numbers(2, True, 2 * compared)
            writer.array(np.stack([pairs, pairs[:, ::-1]], axis=-1))
    _write_components(writer, alignment.recolouring)
    relabels = alignment.relabellings is not None
    candidates = alignment.relabellings if relabels else alignment.permutations
    writer.numbers(0 if candidates is None else len(candidates), relabels)
    writer.array(() if candidates is None else candidates)


def _write_stage(writer: Writer, stage: BlockShuffles | ElementTables) -> None:
    if isinstance(stage, BlockShuffles):
        lengths = np.ones_like(stage.choices)
        if stage.starts is not None:
            lengths = np.diff(stage.starts, append=len(stage.members))
        writer.numbers(True)
        _write_shuffles(writer, stage.choices, lengths, stage.members)
        return
    supports = members_of(stage.factors)
    for level, factor in np.ndindex(stage.sizes.shape):
        writer.numbers(False)
        _write_elements(writer, stage, level, factor, supports[factor])


def _write_shuffles(
    writer: Writer, choices: np.ndarray, lengths: np.ndarray, rows: np.ndarray
) -> None:
    writer.array(choices)
    writer.numbers(slots_per_lane(int(choices.max())))
    writer.ragged(lengths, rows)


def _write_elements(
    writer: Writer, tables: ElementTables, level: int, factor: int, places: np.ndarray
) -> None:
    count = tables.sizes[level, factor]
    sources = tables.sources[tables.starts[level, places, None] + np.arange(count)]
    writer.array(tables.support[places])
    writer.numbers(count, (sources[:, 0] == places).all(), len(places))
    writer.array(tables.support[sources])


def _write_components(writer: Writer, recolouring: Recolouring | None) -> None:
    writer.numbers(0 if recolouring is None else recolouring.num_values)
    _write_classes(writer, np.zeros(0, int) if recolouring is None else recolouring.components)


def _write_classes(writer: Writer, labels: np.ndarray) -> None:
    writer.ragged(np.bincount(labels), np.argsort(labels, kind="stable"))


def _write_replacement(writer: Writer, replacement: ProductReplacement | None) -> None:
    nothing = np.zeros(0, int)
    replacement = replacement or ProductReplacement(nothing, nothing, nothing[None], 0, 0)
    writer.array(replacement.support)
    _write_classes(writer, replacement.factors)
    writer.array(replacement.initial)
    writer.numbers(len(replacement.initial) - 1, replacement.scrambling_steps)


def _write_sorting(writer: Writer, sorting: BlockSorting) -> None:
    """In the order of XLA's keys: earlier words count for more, and in a word, later positions."""
    count, _, length = sorting.blocks.shape
    positions = np.arange(length)
    by_significance = np.lexsort((-positions, positions // (31 // sorting.bits)))
    writer.numbers(count, length)
    writer.array(sorting.blocks.swapaxes(0, 1)[:, :, by_significance])
