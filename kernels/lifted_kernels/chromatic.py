"""Chromatic sweeps. The sites of a tile share no factor, so they are drawn at once.

The state is [place, chain]: the tiles in order, then the observed variables, then a zero. Tiles
have one shape, so the program does not grow with the number of colours.
"""

import jax
import jax.numpy as jnp
import numpy as np

from lifted_kernels.arrays import Array, column, computed_once, pytree, repeat, static, take
from lifted_kernels.conditionals import RowRange, Rule, Terms
from lifted_kernels.engine import Copies, Engine, differ
from lifted_kernels.streams import Stream

_UNROLLED_TILES, _UNROLLED_SWEEPS = 2, 10


@pytree
class TiledTerms:
    terms: Terms
    # [tile, row]: the site within the tile, ascending. None where each site has just its own row.
    owners: Array | None
    most_rows: int = static()  # of any one site

    def rows(self, tile: Array, tile_size: int) -> RowRange:
        count = tile_size if self.owners is None else self.owners.shape[1]
        return RowRange(tile * count, count)


@pytree
class Sweep(Engine):
    variables: Array  # [place]; padding names the variable after the last
    places: Array  # [variable]
    num_tiles: int = static()
    tile_size: int = static()  # even
    for_cpu: bool = static()  # changes the form of the program, never its result

    def pack(self, values: Array) -> Array:
        return take(jnp.pad(values, ((0, 1), (0, 0))), self.variables)

    def unpack(self, state: Array) -> Array:
        return take(state, self.places)

    def draw_tile(self, copies: Copies, tile: Array, stream: Stream) -> list[Array]:
        raise NotImplementedError

    def differ(self, copies: Copies) -> Array:
        return differ(tuple(self.unpack(state) for state in copies))

    def step(self, copies: Copies, stream: Stream) -> tuple[Copies, Array]:
        def update(tile: Array, copies: Copies) -> Copies:
            start = tile * self.tile_size
            return tuple(
                jax.lax.dynamic_update_slice_in_dim(state, values.astype(state.dtype), start, 0)
                for state, values in zip(copies, self.draw_tile(copies, tile, stream), strict=True)
            )

        differed = self.differ(copies)
        if self.num_tiles > _UNROLLED_TILES:
            return repeat(self.num_tiles, update, copies), differed
        for tile in range(self.num_tiles):
            copies = update(np.int32(tile), copies)
        return copies, differed


def _stacked(first: Array, second: Array) -> Array:
    """XLA's CPU kernels have one result, so bits travel together to share their generator."""
    if first.dtype != bool:
        return jnp.concatenate([first, second])
    both = computed_once(first.astype(jnp.int8) + 2 * second.astype(jnp.int8))
    return ((both[None] >> np.arange(2, dtype=np.int8)[:, None, None]) & 1).reshape(
        2 * len(both), -1
    )


@pytree
class GibbsSweep(Sweep):
    terms: tuple[TiledTerms, ...]
    rule: Rule

    @property
    def steps_per_turn(self) -> int:
        return 1 if self.for_cpu or self.num_tiles > _UNROLLED_TILES else _UNROLLED_SWEEPS

    def draw_tile(self, copies: Copies, tile: Array, stream: Stream) -> list[Array]:
        sites = tile * self.tile_size + column(self.tile_size)
        scores: list[Array] = [
            sum(self._score(each, state, tile) for each in self.terms) for state in copies
        ]
        # The generator gives two words at a time, which serve a site in each half of the tile.
        half = self.tile_size // 2
        if not self.for_cpu:  # calling it twice costs a GPU less than further kernels would
            seats = column(self.tile_size)
            word = jnp.where(seats < half, *stream.words(sites - half * (seats >= half)))
            return self.rule.draw(scores, sites, word, stream, sites)
        parts = slice(None, half), slice(half, None)
        first, second = (
            self.rule.draw(
                [each[..., at, :] for each in scores], sites[at], word, stream, sites[at]
            )
            for at, word in zip(parts, stream.words(sites[:half]), strict=True)
        )
        return [_stacked(*halves) for halves in zip(first, second, strict=True)]

    def _score(self, tiled: TiledTerms, state: Array, tile: Array) -> Array:
        owners = jnp.arange(self.tile_size) if tiled.owners is None else take(tiled.owners, tile)
        sites = (tile * self.tile_size + owners.astype(jnp.int32))[:, None]
        rows = tiled.rows(tile, self.tile_size)
        score = tiled.terms.score(rows, sites, lambda places: take(state, places[..., 0]))
        if tiled.owners is None:
            return score
        total = jnp.zeros((*score.shape[:-2], self.tile_size, score.shape[-1]), score.dtype)
        return total.at[..., owners, :].add(
            score, mode="promise_in_bounds", indices_are_sorted=True
        )
