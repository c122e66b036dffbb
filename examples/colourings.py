"""One chain on proper colourings, under two couplings.

A step proposes a random colour for a random vertex, and takes it unless a neighbour has it.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import lifted_jax as lj


def same_colour(model: Any) -> lj.Chain:
    """Both halves try the same colour at the same vertex."""
    return _chain(model, exchanging=False)


def exchanged_colours(model: Any) -> lj.Chain:
    """Jerrum's coupling: where a neighbour has a in X and b in Y, X tries a when Y tries b."""
    return _chain(model, exchanging=True)


def _chain(model: Any, exchanging: bool) -> lj.Chain:
    adjacent = np.zeros((model.num_variables,) * 2, bool)
    adjacent[*model.graph.edges.T] = True
    neighbours = jnp.asarray(adjacent | adjacent.T)

    def proposal(key: jax.Array) -> jax.Array:
        return jax.random.randint(key, (2,), 0, np.array([len(adjacent), model.cardinalities[0]]))

    def attempt(x: jax.Array, vertex: jax.Array, colour: jax.Array) -> jax.Array:
        return jnp.where((neighbours[vertex] & (x == colour)).any(), x, x.at[vertex].set(colour))

    def step(key: jax.Array, x: jax.Array) -> jax.Array:
        return attempt(x, *proposal(key))

    def coupled_step(key: jax.Array, x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array]:
        vertex, colour = proposal(key)
        differs = neighbours[vertex] & (x != y)
        a, b = x[differs.argmax()], y[differs.argmax()]
        exchanged = jnp.where(colour == a, b, jnp.where(colour == b, a, colour))
        exchanges = differs.any() & (x[vertex] == y[vertex])
        return attempt(x, vertex, colour), attempt(
            y, vertex, jnp.where(exchanges, exchanged, colour)
        )

    return lj.custom_chain(model, step, coupled_step=coupled_step if exchanging else None)
