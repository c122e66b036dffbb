"""A site's conditional law: terms that add up to a score, and a rule that draws from the score.

A site's terms lie in rows of fixed width, and a site with many terms has several rows. Memory so
follows the number of terms, not the number of sites times the largest degree.
"""

from typing import Protocol

import jax
import jax.numpy as jnp

from lifted_kernels import draws
from lifted_kernels.arrays import Array, fold, pytree, static, take
from lifted_kernels.factors import Block, Reader, select, substituting
from lifted_kernels.streams import Stream


class Terms(Protocol):
    def score(self, rows: Array, sites: Array, read: Reader) -> Array:
        """The sum of the terms in `rows`, which belong to `sites`; the chain axis is last."""


class Rule(Protocol):
    def draw(
        self, scores: list[Array], sites: Array, word: Array, stream: Stream, lane: Array
    ) -> list[Array]:
        """A new value for each copy of the chain, from its score and the shared `word`."""


def row_entries(table: Array, rows: Array) -> Array:
    """The given rows of `table` [row, width], with the width as the leading axis."""
    width = table.shape[1]
    places = jnp.arange(width, dtype=jnp.int32).reshape((-1,) + (1,) * rows.ndim)
    return take(table.reshape(-1), rows[None] * width + places)


@pytree
class OccupiedNeighbours:
    """How many neighbours are in the set; for drag, also the sum of their numbers."""

    neighbours: Array  # [row, width]; padded with a site that is always empty
    identify: bool = static()

    def score(self, rows: Array, sites: Array, read: Reader) -> Array:
        neighbours = row_entries(self.neighbours, rows)
        count = fold("add", lambda each: read(each).astype(jnp.int32), neighbours)
        if not self.identify:
            return count
        numbers = fold("add", lambda each: read(each).astype(jnp.int32) * each, neighbours)
        return jnp.stack([count, numbers])


@pytree
class PairwiseField:
    """The log odds that neighbours contribute in a binary pairwise model."""

    neighbours: Array  # [row, width]
    couplings: Array  # [row, width]

    def score(self, rows: Array, sites: Array, read: Reader) -> Array:
        return fold(
            "add",
            lambda neighbour, coupling: read(neighbour).astype(jnp.float32) * coupling,
            row_entries(self.neighbours, rows),
            row_entries(self.couplings, rows),
        )


@pytree
class FactorTerms:
    """Log weights of each value from a block of factors; log odds where all are binary."""

    block: Block
    factors: Array  # [row, width]; padded with a factor that is zero everywhere
    table: Array
    cardinalities: Array  # [site]
    num_values: int = static()

    def score(self, rows: Array, sites: Array, read: Reader) -> Array:
        factors = row_entries(self.factors, rows)

        def log_weight(value: Array) -> Array:
            supposing = substituting(read, sites, value)
            return fold(
                "add",
                lambda each: take(self.table, select(self.block, each).entries(supposing)),
                factors,
            )

        if self.num_values == 2:
            return log_weight(jnp.int32(1)) - log_weight(jnp.int32(0))
        # Values that a variable lacks must stay inside its tables; the rule's bias excludes them.
        highest = take(self.cardinalities, sites) - 1
        values = jnp.arange(self.num_values, dtype=jnp.int32)
        return jax.vmap(lambda value: log_weight(jnp.minimum(value, highest)))(values)


@pytree
class InsertionRule:
    """Hard-core: in the set with probability threshold / 2^32, if no neighbour is."""

    threshold: Array

    def draw(
        self, scores: list[Array], sites: Array, word: Array, stream: Stream, lane: Array
    ) -> list[Array]:
        return [(word < self.threshold) & (count == 0) for count in scores]


@pytree
class BinaryRule:
    bias: Array  # [site]: log odds

    def draw(
        self, scores: list[Array], sites: Array, word: Array, stream: Stream, lane: Array
    ) -> list[Array]:
        return [draws.bernoulli(take(self.bias, sites) + score, word) for score in scores]


@pytree
class CategoricalRule:
    bias: Array  # [site, value]: log weights

    def draw(
        self, scores: list[Array], sites: Array, word: Array, stream: Stream, lane: Array
    ) -> list[Array]:
        bias = row_entries(self.bias, sites)
        return draws.categorical([bias + score for score in scores], word, stream, lane)
