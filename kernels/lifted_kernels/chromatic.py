"""Chromatic sweeps. The sites of a tile share no factor, so they are drawn at once.

The state is [place, chain]: the tiles in order, then the observed variables, then a zero. Tiles
have one shape, so the program does not grow with the number of colours.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from lifted_kernels.arrays import Array, column, fold, pytree, static, take
from lifted_kernels.conditionals import OccupiedNeighbours, Rule, Terms, row_entries
from lifted_kernels.engine import Copies, Engine, differ
from lifted_kernels.streams import Stream, unsigned

_UNROLLED_TILES = 2
_PLANE_PAIRS = 16


@pytree
class TiledTerms:
    terms: Terms
    # [tile, row]: the site within the tile, ascending. None where each site has just its own row.
    owners: Array | None
    most_rows: int = static()  # of any one site

    def rows(self, tile: Array, tile_size: int) -> Array:
        count = tile_size if self.owners is None else self.owners.shape[1]
        return tile * count + column(count)


@pytree
class Sweep(Engine):
    variables: Array  # [place]; padding names the variable after the last
    places: Array  # [variable]
    num_tiles: int = static()
    tile_size: int = static()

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
            return jax.lax.fori_loop(
                jnp.int32(0), jnp.int32(self.num_tiles), update, copies
            ), differed
        for tile in range(self.num_tiles):
            copies = update(np.int32(tile), copies)
        return copies, differed


@pytree
class GibbsSweep(Sweep):
    terms: tuple[TiledTerms, ...]
    rule: Rule

    def draw_tile(self, copies: Copies, tile: Array, stream: Stream) -> list[Array]:
        sites = tile * self.tile_size + column(self.tile_size)
        scores = [sum(self._score(each, state, tile) for each in self.terms) for state in copies]
        return self.rule.draw(scores, sites, stream.words(sites)[0], stream, sites)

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


@pytree
class BitSlicedHardCore(Sweep):
    """Hard-core sweeps on 32 chains a word, each with random bits of its own.

    Chains must come in whole groups of 32 consecutive numbers.
    """

    tiled: TiledTerms
    threshold: Array  # uint32: 2^32 λ / (1 + λ)

    def pack(self, values: Array) -> Array:
        bits = unsigned(values).reshape(len(values), -1, 32) << _bit_places()
        return super().pack(bits.sum(axis=2, dtype=jnp.uint32))

    def unpack(self, state: Array) -> Array:
        return _spread(super().unpack(state))

    def differ(self, copies: Copies) -> Array:
        unequal = take(copies[0] ^ copies[-1], self.places)
        return _spread(jnp.bitwise_or.reduce(unequal, axis=0)[None])[0] != 0

    def draw_tile(self, copies: Copies, tile: Array, stream: Stream) -> list[Array]:
        sites = tile * self.tile_size + column(self.tile_size)
        inserted = self._coins(sites, dataclasses.replace(stream, chains=stream.chains[::32]))
        return [inserted & ~self._blocked(state, tile) for state in copies]

    def _coins(self, sites: Array, stream: Stream) -> Array:
        """Bits that are set with probability threshold / 2^32, by comparing plane by plane.

        Planes below the threshold's lowest set bit cannot matter, so λ = 1 needs just one.
        """

        def compare(pair: Array, below: Array) -> Array:
            for offset, plane in enumerate(stream.words(sites * _PLANE_PAIRS + pair)):
                is_set = (self.threshold >> unsigned(2 * pair + offset)) & np.uint32(1) != 0
                below = jnp.where(is_set, below | plane, below & plane)
            return below

        trailing_zeros = jax.lax.population_count(~self.threshold & (self.threshold - np.uint32(1)))
        first, last = trailing_zeros.astype(jnp.int32) // 2, jnp.int32(_PLANE_PAIRS - 1)
        nothing = jnp.zeros((self.tile_size, len(stream.chains)), jnp.uint32)
        return compare(last, jax.lax.fori_loop(first, last, compare, nothing))

    def _blocked(self, state: Array, tile: Array) -> Array:
        assert isinstance(self.tiled.terms, OccupiedNeighbours)
        rows = self.tiled.rows(tile, self.tile_size)[:, 0]
        neighbours = row_entries(self.tiled.terms.neighbours, rows)
        blocked = fold("bitwise_or", lambda places: take(state, places), neighbours)
        if self.tiled.owners is None:
            return blocked
        # XLA has no scatter with OR: gather each site's rows into its first by doubling.
        owners = take(self.tiled.owners, tile)
        for power in range((self.tiled.most_rows - 1).bit_length()):
            later = jnp.minimum(jnp.arange(len(owners)) + (1 << power), len(owners) - 1)
            same_site = (take(owners, later) == owners)[:, None]
            blocked |= jnp.where(same_site, take(blocked, later), np.uint32(0))
        first_rows = jnp.searchsorted(owners, jnp.arange(self.tile_size, dtype=owners.dtype))
        return take(blocked, jnp.minimum(first_rows, len(owners) - 1))


def _bit_places() -> Array:
    return np.arange(32, dtype=np.uint32).reshape(1, 1, 32)


def _spread(words: Array) -> Array:
    bits = (words[:, :, None] >> _bit_places()) & np.uint32(1)
    return bits.astype(jnp.int8).reshape(len(words), -1)
