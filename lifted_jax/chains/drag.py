"""The insert/delete/drag chain of Dyer and Greenhill."""

import jax
import jax.numpy as jnp

from lifted_jax.chains.chain import Chain
from lifted_jax.chains.insert_delete import (
    InsertDelete,
    insertion_probability,
    require_one_fugacity,
)
from lifted_jax.models.model import Model, variables_of
from lifted_jax.models.variables import FREE
from lifted_kernels.arrays import Array, pytree


@pytree
class Drag(InsertDelete):
    def _update_site(self, rng_key: Array, position: Array, site: Array) -> Array:
        neighbours, occupied = self._neighbours(position, site)
        blocker = jnp.where(occupied, neighbours, 0).max(initial=0)
        movable = jnp.asarray(variables_of(self.model).evidence == FREE)[blocker]
        uniform, probability = jax.random.uniform(rng_key), insertion_probability(self.model)
        dragged = (occupied.sum() == 1) & movable & (uniform < probability / 4)
        inserted = dragged | (~occupied.any() & (uniform < probability))
        position = position.at[blocker].add(-dragged.astype(position.dtype))
        return position.at[site].set(inserted.astype(position.dtype))


def insert_delete_drag(model: Model) -> Chain:
    """Insert/delete, where a vertex with one neighbour in the set may also take its place.

    That happens with probability λ/(4(1+λ)).
    """
    return Drag(require_one_fugacity(model, "insert/delete/drag"), "random")
