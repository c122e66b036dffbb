"""Random-scan hard-core chains on small graphs: each chain's set is a few 32-bit words."""

import functools
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from lifted_kernels.arrays import Array, column, computed_once, pytree, static, take
from lifted_kernels.engine import Copies, Engine
from lifted_kernels.streams import Stream, unsigned

Words: TypeAlias = tuple[Array, ...]
_ONE, _NONE = np.uint32(1), np.uint32(0)
# A proposal is one word: the site above two flags.
_INSERT, _DRAG, _SITE_SHIFT = np.uint32(1), np.uint32(2), np.uint32(2)


def _union(words: list[Array]) -> Array:
    return functools.reduce(jnp.bitwise_or, words)


@pytree
class PackedHardCore(Engine):
    places: Array  # uint32[vertex]: its bit; free vertices come first
    neighbours: Words  # uint32[free site] each: masks
    movable: Array  # uint32[word]: the free vertices
    threshold: Array  # uint32: 2^32 λ / (1 + λ)
    drag: bool = static()
    unroll: int = static()

    def pack(self, values: Array) -> Words:
        # XLA defines a shift by 32 or more as zero, which leaves the other words alone.
        shifts = (self.places - np.uint32(32 * word) for word in range(len(self.neighbours)))
        bits = (unsigned(values) << shift[:, None] for shift in shifts)
        return tuple(each.sum(axis=0, dtype=jnp.uint32) for each in bits)

    def unpack(self, state: Words) -> Array:
        places = self.places[:, None]
        shifted = [word[None] >> places - np.uint32(32 * at) for at, word in enumerate(state)]
        return (_union(shifted) & _ONE).astype(jnp.int8)

    def advance(self, copies: Copies, stream: Stream, steps: Array) -> tuple[Copies, Array]:
        def body(block: Array, carry: tuple[Copies, Array]) -> tuple[Copies, Array]:
            copies, last = carry
            first = block * self.unroll
            proposals = computed_once(self._propose(stream, first + column(self.unroll)))
            for offset in range(self.unroll):
                due = first + offset < steps
                if len(copies) == 2:
                    differed = _union([x ^ y for x, y in zip(*copies, strict=True)]) != 0
                    last = jnp.where(due & differed, first + offset + 1, last)
                copies = tuple(self._update(state, proposals[offset], due) for state in copies)
            return copies, last

        blocks = (steps + self.unroll - 1) // self.unroll
        never = jnp.zeros(stream.chains.shape, jnp.int32)
        return jax.lax.fori_loop(jnp.int32(0), blocks, body, (copies, never))

    def _propose(self, stream: Stream, delays: Array) -> Array:
        sites, word = stream.choose(len(self.neighbours[0]), delay=delays)
        proposals = unsigned(sites) << _SITE_SHIFT | unsigned(word < self.threshold)
        if self.drag:
            proposals |= jnp.where(word < self.threshold // 4, _DRAG, _NONE)
        return proposals

    def _update(self, state: Words, proposal: Array, due: Array) -> Words:
        site, words = proposal >> _SITE_SHIFT, range(len(state))
        masks = [take(self.neighbours[word], site) for word in words]
        blockers = [state[word] & masks[word] for word in words]
        inserted = (proposal & _INSERT != 0) & (_union(blockers) == 0)
        kept = list(state)
        if self.drag:
            count = sum(jax.lax.population_count(blocker) for blocker in blockers)
            pinned = _union([blockers[word] & ~self.movable[word] for word in words])
            dragged = due & (proposal & _DRAG != 0) & (count == 1) & (pinned == 0)
            kept = [kept[word] ^ jnp.where(dragged, blockers[word], _NONE) for word in words]
            inserted |= dragged
        bits = [unsigned(due) << (site - np.uint32(32 * word)) for word in words]
        return tuple(
            jnp.where(inserted, kept[word] | bits[word], kept[word] & ~bits[word]) for word in words
        )
