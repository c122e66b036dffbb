"""What is measured at a recorded step, from values [variable, chain]."""

from typing import Protocol

import jax
import jax.numpy as jnp

from lifted_kernels.arrays import Array, count_set, one_hot, pytree, static, take
from lifted_kernels.factors import Block, Formulas, entries_of_all


class Summaries(Protocol):
    def __call__(self, values: Array) -> Array:
        """A few numbers [statistic, chain] that describe each state as a whole."""


@pytree
class SetSize:
    """The size of an independent set, to which its log density is proportional."""

    def __call__(self, values: Array) -> Array:
        return count_set(values)[None].astype(jnp.float32)


@pytree
class EdgeAgreement:
    """The log density of an Ising or Potts model, by counting instead of through tables."""

    ends: Array  # [2, edge]
    per_equal_edge: Array
    per_unit_value: Array  # zero unless the values are binary
    constant: Array

    def __call__(self, values: Array) -> Array:
        equal = take(values, self.ends[0]) == take(values, self.ends[1])
        log_density = self.per_equal_edge * SetSize()(equal) + self.constant
        return log_density + self.per_unit_value * SetSize()(values)


@pytree
class FactorLogDensity:
    blocks: tuple[Block, ...]
    table: Array

    def __call__(self, values: Array) -> Array:
        total = jnp.zeros(values.shape[-1], self.table.dtype)
        for block in self.blocks:
            entries = entries_of_all(block, values)
            if isinstance(block, Formulas):  # a choice of two needs no gather for each chain
                false, true = (take(self.table, block.offsets + at)[:, None] for at in (0, 1))
                total += jnp.where(entries == block.offsets[:, None], false, true).sum(axis=0)
            else:
                total += take(self.table, entries).sum(axis=0)
        return total[None]


@pytree
class FunctionValues:
    """A user's function of one position, with its result flattened."""

    function: jax.tree_util.Partial

    def __call__(self, values: Array) -> Array:
        results = jax.vmap(self.function, in_axes=1)(values.astype(jnp.int32))
        return jnp.asarray(results).astype(jnp.float32).reshape(values.shape[-1], -1).T


@pytree
class Observer:
    """Counts of (variable, value) pairs, pooled over orbits where the run is orbital."""

    summaries: Summaries
    orbits: Array | None  # [indicator]; None keeps every indicator apart
    num_orbits: int = static()
    # 1 where the values are their own indicators: binary, and never swapped by the group.
    num_values: int = static()

    def counts(self, values: Array) -> Array:
        indicators = one_hot(values, self.num_values) if self.num_values > 1 else values
        if self.orbits is None:
            return indicators
        amounts = indicators.astype(jnp.float32)
        return jax.ops.segment_sum(amounts, self.orbits, self.num_orbits, mode="promise_in_bounds")
