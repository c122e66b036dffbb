"""A user's own step, as an engine. Its state is [chain, variable], as the user's `vmap` has it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lifted_kernels.arrays import Array, pytree, static
from lifted_kernels.engine import Copies, Engine
from lifted_kernels.streams import Stream


class Functions(NamedTuple):
    step: Callable[..., Any]
    coupled_step: Callable[..., Any] | None
    transitions: Callable[..., Any] | None


@pytree
class CustomEngine(Engine):
    functions: Functions = static()
    num_values: int = static()
    dtype: type = static()

    def pack(self, values: Array) -> Array:
        return values.T.astype(jnp.int32)

    def unpack(self, state: Array) -> Array:
        """A value out of range stays so, for the host to report."""
        return jnp.clip(state, -1, self.num_values).astype(self.dtype).T

    def step(self, copies: Copies, stream: Stream) -> tuple[Copies, Array]:
        keys = jax.random.wrap_key_data(jnp.stack(stream.words(), axis=1), impl="threefry2x32")
        step, coupled_step, _ = self.functions
        if len(copies) == 2 and coupled_step is not None:
            moved = jax.vmap(coupled_step)(keys, *copies)
        else:
            moved = [jax.vmap(step)(keys, each) for each in copies]
        first, last = (moved[at].astype(jnp.int32) for at in (0, -1))
        apart = (copies[0] != copies[-1]).any(axis=1)
        return (first, jnp.where(apart[:, None], last, first))[: len(copies)], apart
