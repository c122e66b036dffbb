"""Insert/delete as one would first write it in JAX: `vmap` of a `scan`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import lifted_jax as lj
from experiments.work import Answer, Sampler, Work


def program(work: Work) -> Any:
    """From a key to the marginals and the final states."""
    assert work.fugacity is not None
    neighbours, probability = work.neighbours(), work.fugacity / (1 + work.fugacity)
    size, records = len(neighbours), work.steps // work.thin

    def step(carry: tuple, _: None) -> tuple:
        key, state = carry
        key, site_key, coin_key = jax.random.split(key, 3)
        site = jax.random.randint(site_key, (), 0, size)
        free = ~state[jnp.asarray(neighbours)[site]].any()
        return (key, state.at[site].set(jax.random.bernoulli(coin_key, probability) & free)), None

    def record(carry: tuple, _: None) -> tuple:
        inner, _ = jax.lax.scan(step, carry[0], length=work.thin)
        return (inner, carry[1] + inner[1]), None

    def chain(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        start = (key, jnp.zeros(size + 1, bool)), jnp.zeros(size + 1, jnp.int32)
        ((_, state), counts), _ = jax.lax.scan(record, start, length=records)
        return counts[:-1], state[:-1]

    def chains(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        counts, states = jax.vmap(chain)(jax.random.split(key, work.chains))
        return counts.mean(axis=0) / records, states

    return chains


def insert_delete(work: Work) -> Sampler:
    chains = jax.jit(program(work))
    return lambda seed: Answer(*map(np.asarray, chains(jax.random.key(seed))))


def chain_steps(work: Work) -> Sampler:
    """What a user would write without `lj.advance`."""
    chain = lj.gibbs(work.load())

    def one_chain(key: Any, position: Any) -> Any:
        def step(state: Any, key: Any) -> tuple[Any, None]:
            return chain.step(key, state)[0], None

        keys = jax.random.split(key, work.steps)
        return jax.lax.scan(step, chain.init(position), keys)[0].position

    run = jax.jit(
        lambda key, starts: jax.vmap(one_chain)(jax.random.split(key, work.chains), starts)
    )
    empty = jnp.zeros((work.chains, chain.model.num_variables), jnp.int32)
    return lambda seed: Answer(None, np.asarray(run(jax.random.key(seed), empty)))
