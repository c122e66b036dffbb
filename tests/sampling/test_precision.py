"""Rounding, NaN, and values that no chain has seen."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lifted_jax as lj

KEY = jax.random.key(0)


def sample(model, **settings):
    return lj.sample(KEY, lj.gibbs(model), num_chains=64, num_steps=400, **settings)


def test_an_offset_that_swamps_32_bits_voids_every_claim():
    model = lj.from_log_density(lambda x: -1e7 + 0.3 * x[0], [2])
    with pytest.warns(lj.LiftedWarning, match="32 bits cannot tell apart"):
        assert not sample(model).converged
    with pytest.warns(lj.LiftedWarning, match="32 bits cannot tell apart"):
        assert lj.meeting_times(KEY, lj.gibbs(model), num_pairs=64).mixing_time_upper() is None


@pytest.mark.filterwarnings("error::lifted_jax.LiftedWarning")
def test_64_bit_mode_tells_those_states_apart():
    with jax.enable_x64():
        run = sample(lj.from_log_density(lambda x: -1e7 + 0.3 * x[0], [2]))
    assert abs(run.marginals[0, 1] - 0.5744) < 5 * run.stderr[0, 1] < 0.02


@pytest.mark.parametrize("start", [None, [0, 0, 0]])
def test_a_nan_is_named_with_its_position(start):
    model = lj.from_log_density(lambda x: jnp.sqrt(2.5 - x.sum()), [2] * 3)
    with pytest.raises(lj.InputError, match=r"NaN at the position \[1, 1, 1\]"):
        sample(model, start=start)
    with pytest.raises(lj.InputError, match=r"NaN at the position \[1, 1, 1\]"):
        lj.meeting_times(KEY, lj.gibbs(model), num_pairs=32, start=start)


def test_an_unseen_value_has_an_error_bar_and_an_observed_one_has_none():
    tables = [([0], [1, 1e-7]), ([1], [1, 1]), ([2], [1, 1])]
    model = lj.factor_graph([2, 2, 2], tables, evidence={2: 1})
    run = sample(model)
    assert run.marginals[0, 1] == 0
    assert 1e-7 < run.stderr[0, 1] < 0.02
    np.testing.assert_array_equal(run.stderr[2], 0)
    estimate = lj.unbiased_estimate(KEY, lj.gibbs(model), lambda x: x[0], num_pairs=64)
    assert estimate.interval[0] <= 1e-7 <= estimate.interval[1]
