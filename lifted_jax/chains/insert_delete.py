"""The insert/delete chain on independent sets (paper, section 4.1)."""

import jax
import jax.numpy as jnp

from lifted_jax.chains.chain import Chain, row_of
from lifted_jax.errors import InputError, require_choice
from lifted_jax.models.graph_models import HardCore
from lifted_jax.options import SCANS
from lifted_jax.ragged import adjacency
from lifted_kernels.arrays import Array, pytree


@pytree
class InsertDelete(Chain):
    model: HardCore

    @property
    def _insertion_probability(self) -> Array:
        return self.model.fugacity / (1 + self.model.fugacity)

    def _update_site(self, rng_key: Array, position: Array, site: Array) -> Array:
        _, occupied = self._neighbours(position, site)
        inserted = jax.random.bernoulli(rng_key, self._insertion_probability) & ~occupied.any()
        return position.at[site].set(inserted.astype(position.dtype))

    def _redraw_all(self, rng_key: Array, position: Array) -> Array:
        edges = self.model.graph.edges
        blocked = jnp.zeros_like(position).at[edges].max(position[edges[:, ::-1]]) == 1
        return jax.random.bernoulli(rng_key, self._insertion_probability, position.shape) & ~blocked

    def _neighbours(self, position: Array, site: Array) -> tuple[Array, Array]:
        """The site's neighbours, padded, and which of them are in the set."""
        matrix = adjacency(len(position), self.model.graph.edges)
        neighbours, real = row_of(matrix.indptr, matrix.indices, site)
        return neighbours, real & (position[neighbours] == 1)


def insert_delete(model: HardCore, scan: str = "random") -> InsertDelete:
    """A vertex with no neighbour in the set is put in with probability λ/(1+λ), else taken out.

    A step updates one random vertex, or with `scan="chromatic"` every vertex once.
    """
    require_choice("scan", scan, SCANS)
    require_hard_core(model, "insert/delete")
    return InsertDelete(model, scan)


def require_hard_core(model: object, user: str) -> None:
    if not isinstance(model, HardCore):
        raise InputError(f"{user} needs a hard-core model, not {type(model).__name__}")
