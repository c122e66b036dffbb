"""Random-scan hard-core chains on small graphs: each chain's set is a few 32-bit words."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from lifted_kernels.arrays import Array, column, fold, pytree, static, take
from lifted_kernels.engine import Copies, Engine
from lifted_kernels.streams import Stream, unsigned

_ONE, _NONE = np.uint32(1), np.uint32(0)
# A proposal is one word: the site above two flags.
_INSERT, _DRAG, _SITE_SHIFT = np.uint32(1), np.uint32(2), np.uint32(2)


@pytree
class PackedHardCore(Engine):
    places: Array  # uint32[vertex]: its bit; free vertices come first
    neighbours: Array  # uint32[word, free site]: masks
    movable: Array  # uint32[word]: the free vertices
    threshold: Array  # uint32: 2^32 λ / (1 + λ)
    drag: bool = static()
    unroll: int = static()

    def pack(self, values: Array) -> Array:
        bits = unsigned(values) << (self.places % 32)[:, None]
        homes = (self.places // 32)[:, None]
        words = [jnp.where(homes == word, bits, _NONE) for word in range(len(self.movable))]
        return jnp.stack([word.sum(axis=0, dtype=jnp.uint32) for word in words])

    def unpack(self, state: Array) -> Array:
        words = state if len(state) == 1 else take(state, self.places // 32)
        return ((words >> (self.places % 32)[:, None]) & _ONE).astype(jnp.int8)

    def advance(self, copies: Copies, stream: Stream, steps: Array) -> tuple[Copies, Array]:
        def body(block: Array, carry: tuple[Copies, Array]) -> tuple[Copies, Array]:
            copies, last = carry
            first = block * self.unroll
            proposals = self._propose(stream, first + column(self.unroll))
            for offset in range(self.unroll):
                due = first + offset < steps
                if len(copies) == 2:
                    differed = fold("logical_or", jnp.not_equal, *copies)
                    last = jnp.where(due & differed, first + offset + 1, last)
                copies = tuple(
                    jnp.where(due, self._update(state, proposals[offset]), state)
                    for state in copies
                )
            return copies, last

        blocks = (steps + self.unroll - 1) // self.unroll
        never = jnp.zeros(stream.chains.shape, jnp.int32)
        return jax.lax.fori_loop(jnp.int32(0), blocks, body, (copies, never))

    def _propose(self, stream: Stream, delays: Array) -> Array:
        sites, word = stream.choose(self.neighbours.shape[1], delay=delays)
        proposals = unsigned(sites) << _SITE_SHIFT | unsigned(word < self.threshold)
        if self.drag:
            proposals |= jnp.where(word < self.threshold // 4, _DRAG, _NONE)
        return proposals

    def _update(self, state: Array, proposal: Array) -> Array:
        site = proposal >> _SITE_SHIFT
        words = range(len(state))
        blockers = [state[word] & take(self.neighbours[word], site) for word in words]
        inserted = (proposal & _INSERT != 0) & (functools.reduce(jnp.bitwise_or, blockers) == 0)
        kept = list(state)
        if self.drag:
            count = sum(jax.lax.population_count(blocker) for blocker in blockers)
            pinned = [blockers[word] & ~self.movable[word] for word in words]
            dragged = (proposal & _DRAG != 0) & (count == 1)
            dragged &= functools.reduce(jnp.bitwise_or, pinned) == 0
            kept = [kept[word] ^ jnp.where(dragged, blockers[word], _NONE) for word in words]
            inserted |= dragged
        # XLA defines a shift by 32 or more as zero, which leaves the other words alone.
        bits = [_ONE << (site - np.uint32(32 * word)) for word in words]
        return jnp.stack(
            [
                jnp.where(inserted, kept[word] | bits[word], kept[word] & ~bits[word])
                for word in words
            ]
        )
