"""The Swendsen-Wang chain of a ferromagnetic Ising model without a field or evidence."""

from typing import Any

import jax
import jax.numpy as jnp

import lifted_jax as lj


def swendsen_wang(model: Any) -> lj.Chain:
    first, second = model.graph.edges.T

    def step(key: jax.Array, spins: jax.Array) -> jax.Array:
        bond_key, spin_key = jax.random.split(key)
        kept = jax.random.bernoulli(bond_key, 1 - jnp.exp(-2 * model.beta), first.shape)
        bonds = kept & (spins[first] == spins[second])

        def spread(labels: jax.Array) -> jax.Array:
            least = jnp.where(bonds, jnp.minimum(labels[first], labels[second]), len(spins))
            labels = labels.at[first].min(least).at[second].min(least)
            return labels[labels]

        def is_split(labels: jax.Array) -> jax.Array:
            return (bonds & (labels[first] != labels[second])).any()

        # Each cluster takes the new spin of its lowest vertex.
        clusters = jax.lax.while_loop(is_split, spread, jnp.arange(len(spins)))
        return jax.random.randint(spin_key, spins.shape, 0, 2)[clusters]

    return lj.custom_chain(model, step)
