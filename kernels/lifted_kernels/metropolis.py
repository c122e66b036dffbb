"""An orbit move that need not keep the density, and is accepted by the density's ratio."""

from typing import TypeAlias

import jax.numpy as jnp

from lifted_kernels.arrays import Array, pytree
from lifted_kernels.orbit_moves import OrbitMove
from lifted_kernels.product_replacement import ProductReplacement
from lifted_kernels.statistics import Summaries
from lifted_kernels.streams import Purpose, Stream


@pytree
class Metropolis:
    proposal: OrbitMove
    terms: tuple[Summaries, ...]  # of the log density, which the proposal may change

    @property
    def replacement(self) -> ProductReplacement | None:
        return self.proposal.replacement

    def init(self, stream: Stream) -> Array | None:
        return self.proposal.init(stream)

    def __call__(self, values: Array, state: Array | None, stream: Stream) -> tuple[Array, Array]:
        proposed, state = self.proposal(values, state, stream)
        return self.judged(values, proposed, stream), state

    def judged(self, values: Array, proposed: Array, stream: Stream) -> Array:
        gain = sum((each(proposed) - each(values))[0] for each in self.terms)
        uniform = (stream.fork(Purpose.ACCEPTANCE).words()[0].astype(jnp.float32) + 0.5) * 2.0**-32
        return jnp.where((uniform <= jnp.exp(gain))[None], proposed, values)


Move: TypeAlias = OrbitMove | Metropolis
