"""A latent field with an unknown parameter, against enumeration and quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions
from numpyro.infer import MCMC, NUTS, HMCGibbs
from scipy import stats

import lifted_jax as lj
from tests.support import zoo

GRAPH, DATA = zoo.grid(2, 3), np.array([1.2, 0.3, 0.9, -0.8, 1.1, 1.4])


def model():
    beta = numpyro.sample("beta", distributions.Uniform(0, 1))
    field = numpyro.sample("field", lj.numpyro_field(lj.ising(GRAPH, beta)))
    numpyro.sample("data", distributions.Normal(2 * field - 1, 1.0).to_event(1), obs=DATA)


def exact_posterior_means():
    betas = (np.arange(100) + 0.5) / 100
    oracles = [zoo.ising(GRAPH, beta).oracle for beta in betas]
    states = np.array(oracles[0].states)
    joint = np.array([each.law for each in oracles]) * stats.norm.pdf(DATA, 2 * states - 1).prod(
        axis=1
    )
    joint /= joint.sum()
    return np.append(betas @ joint.sum(axis=1), joint.sum(axis=0) @ states)


def separate_likelihoods(sites):
    return distributions.Normal(jnp.array([-1.0, 1.0]), 1.0).log_prob(DATA[:, None])


@pytest.mark.parametrize("log_likelihood", [None, separate_likelihoods])
def test_hmc_gibbs_matches_the_exact_posterior(log_likelihood):
    """The data break every symmetry of the prior, so most orbit moves must be rejected."""
    group = lj.symmetries(lj.ising(GRAPH, 0.5))
    gibbs_fn = lj.numpyro_gibbs_fn(model, "field", group=group, log_likelihood=log_likelihood)
    kernel = HMCGibbs(NUTS(model), gibbs_fn=gibbs_fn, gibbs_sites=["field"])
    mcmc = MCMC(
        kernel,
        num_warmup=200,
        num_samples=600,
        num_chains=32,
        chain_method=jax.vmap,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    draws = mcmc.get_samples(group_by_chain=True)
    means = np.column_stack([draws["beta"].mean(axis=1), draws["field"].mean(axis=1)])
    errors = stats.sem(means)
    assert (np.abs(means.mean(axis=0) - exact_posterior_means()) < 5 * errors).all()
    assert errors.max() < 0.01


@pytest.mark.quick
def test_a_small_field_is_normalised_and_sampled_exactly():
    example = zoo.example("grid-4")
    field = lj.numpyro_field(example.model)
    log_probabilities = field.log_prob(np.array(example.oracle.states))
    np.testing.assert_allclose(np.exp(log_probabilities), example.oracle.law, rtol=1e-4)
    example.oracle.assert_law(field.sample(jax.random.key(0), (5000,)))


def test_a_large_field_with_traced_weights_needs_its_partition_function():
    def log_probability(beta):
        return lj.numpyro_field(lj.ising(lj.graphs.torus(8), beta)).log_prob(jnp.zeros(64, int))

    with pytest.raises(lj.InputError, match="log_partition"):
        jax.grad(log_probability)(0.3)
