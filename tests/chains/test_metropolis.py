"""Orbit moves by a group that evidence or a field has broken."""

import itertools

import jax
import numpy as np
import pytest

import lifted_jax as lj
from tests.support.backends import VARIANTS, running_on
from tests.support.oracle import Oracle, after

KEY = jax.random.key(0)
FIELDS = np.array([0.9, -0.5, 0.2, 0.4, 0.0])
KERNELS = [*VARIANTS[:1], *VARIANTS[-1:], "xla"]


def ring():
    """An orbital chain on a ring of five spins, its oracle, and its matrix from the definition."""
    model = lj.ising(lj.graphs.cycle(5), 0.8, FIELDS, evidence={"4": 1})

    def log_weight(state):
        spins = 2 * np.array(state) - 1
        return 0.8 * spins @ np.roll(spins, 1) + spins @ FIELDS

    oracle = Oracle([2] * 5, log_weight, {4: 1})
    moves = np.zeros((16, 16))
    for (row, state), turn, way, flip in itertools.product(
        enumerate(oracle.states), range(5), (1, -1), (0, 1)
    ):
        column = oracle.number.get(tuple(np.roll(state, turn)[::way] ^ flip), row)
        chance = min(1, oracle.law[column] / oracle.law[row])
        moves[row, column] += chance / 20
        moves[row, row] += (1 - chance) / 20
    chain = lj.orbital(lj.gibbs(model), lj.symmetries(model, approximate=True), "metropolis")
    return chain, oracle, oracle.random_scan() @ moves


def test_the_exact_matrix_and_the_definition():
    chain, oracle, matrix = ring()
    assert lj.exact(chain).transition_matrix.toarray() == pytest.approx(matrix)
    step = jax.vmap(lambda key: chain.step(key, chain.init(np.array(oracle.states[0])))[0].position)
    oracle.assert_law(step(jax.random.split(KEY, 20_000)), matrix[0])


@pytest.mark.sanitized
@pytest.mark.parametrize("kernels", KERNELS)
def test_the_kernels_have_its_law(kernels):
    chain, oracle, matrix = ring()
    with running_on(kernels):
        positions = lj.advance(KEY, chain, np.tile(oracle.states[0], (30_000, 1)), 3)
    oracle.assert_law(positions, after(oracle.point_mass(oracle.states[0]), matrix, 3))


@pytest.mark.parametrize("backend", ["auto", "xla"])
def test_its_coupling_is_faithful(backend):
    lj.check_chain(KEY, ring()[0], backend=backend)


def test_the_bounds_hold():
    chain = ring()[0]
    meetings = lj.meeting_times(KEY, chain, num_pairs=4096, start="zeros")
    distances = lj.exact(chain).distance(t := np.arange(40), "zeros")
    assert (meetings.tv_lower(t) <= distances).all()
    assert (distances <= meetings.tv_upper(t, 0.99)).all()


def test_curie_weiss_with_a_field(cli):
    model = "complete:10 --family ising --beta 0.016 --field 0.004 --start zeros --chains 256"
    report = cli("sample", *model.split(), "--orbit", "metropolis")
    assert report["converged"]
    assert 0.5 < report["orbit_acceptance"] < 1
    errors = np.array(report["marginals"])[:, 1] - 0.6506
    assert (np.abs(errors) < 5 * np.array(report["stderr"])[:, 1]).all()


@pytest.mark.quick
def test_only_metropolis_takes_such_a_group(cli):
    chain = ring()[0]
    with pytest.raises(lj.InputError, match="not a symmetry"):
        lj.orbital(chain.chain, chain.group)
    assert "Metropolis" in cli.refusal(
        "mixing", "grid:3", "--orbit", "metropolis", "--start", "worst"
    )
