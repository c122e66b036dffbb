"""Exact analysis and the paper's theory."""

import math

import jax
import networkx
import numpy as np
import pytest

import lifted_jax as lj
from tests.support import zoo
from tests.support.oracle import after

# Order, sets, orbits, gaps and mixing times (standard, orbital), mean and worst rho.
REFERENCE = {
    "grid:3": (8, 63, 20, (0.023537, 0.023537), (51, 51), (1, 1)),
    "grid:4": (8, 1234, 193, (0.010754, 0.028840), (108, 53), (0.984701, 1)),
    "grid:5": (8, 55447, 7471, None, None, (1, 1)),
    "grid:6": (8, 5598861, 704126, None, None, None),
    "cliques:3": (24, 97, 20, (0.034444, 0.034444), (36, 36), (1, 1)),
    "cliques:4": (3840, 1267, 27, (0.018954, 0.018954), (68, 68), (0.637634, 1)),
    "cliques:5": (33592320, 19721, 35, None, (None, 119), (0.455178, 1)),
    "complete:3": (math.factorial(9), 10, 2, (0.055556, 0.555556), (23, 2), (0, 0)),
    "complete:5": (math.factorial(25), 26, 2, (0.02, 0.52), (67, 2), (0, 0)),
}


@pytest.mark.parametrize("name", REFERENCE)
def test_reference_figures(name):
    order, states, orbits, gaps, times, rho = REFERENCE[name]
    model = lj.load(name)
    group, chain = lj.symmetries(model), lj.insert_delete(model)
    orbital = lj.exact(lj.orbital(chain, group))
    assert (group.order, orbital.num_states, orbital.num_orbits) == (order, states, orbits)
    assert orbital.log_partition == pytest.approx(math.log(states))
    if gaps:
        standard = lj.exact(chain)
        assert (standard.spectral_gap, orbital.spectral_gap) == pytest.approx(gaps, abs=1e-6)
        assert standard.mixing_time() == times[0]
    if times:
        assert orbital.mixing_time() == times[1]
    if rho:
        assert (orbital.rho_mean, orbital.rho_worst) == pytest.approx(rho, abs=1e-6)


@pytest.mark.quick
@pytest.mark.parametrize(("fugacity", "steps"), [(10, 1314), (100, 16682)])
def test_the_mean_rho_promises_nothing(cli, fugacity, steps):
    report = cli("exact", "cliques:5", "--fugacity", fugacity)
    assert (report["mixing_time"], report["path_coupling_bound"]) == (steps, None)


@pytest.mark.parametrize("orbit", ["none", "auto"])
@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        *((name, "random") for name in ("grid-4", "ising", "potts", "smokers", "function")),
        ("observed", "drag"),
    ],
)
def test_matrices_are_reversible_and_match_brute_force(name, kernel, orbit):
    example, (chain, expected) = zoo.example(name), zoo.chain_and_matrix(name, kernel, orbit)
    oracle, analysis, expected = example.oracle, lj.exact(chain), expected.toarray()
    order = np.argsort([oracle.number[tuple(each)] for each in analysis.states.tolist()])
    matrix = analysis.transition_matrix.toarray()[np.ix_(order, order)]
    np.testing.assert_allclose(matrix, expected, atol=1e-6)
    flow = analysis.probabilities[order, None] * matrix
    np.testing.assert_allclose(flow, flow.T, atol=1e-14)  # Theorem 4.2
    gap = 1 - np.sort(np.abs(np.linalg.eigvals(expected)))[-2]
    assert analysis.spectral_gap == pytest.approx(gap, abs=1e-6)
    start, steps = example.asymmetric_start, analysis.mixing_time(0.1)
    distances = [
        np.abs(after(oracle.point_mass(start), expected, t) - oracle.law).sum() / 2
        for t in (0, 1, 9)
    ]
    np.testing.assert_allclose(analysis.distance([0, 1, 9], start), distances, atol=1e-6)
    worst = [
        np.abs(np.linalg.matrix_power(expected, t) - oracle.law).sum(axis=1).max() / 2
        for t in (steps - 1, steps)
    ]
    assert worst[0] > 0.1 >= worst[1]


@pytest.mark.parametrize("orbit", ["none", "auto"])
def test_sweeps_match_their_dense_matrix(orbit):
    analysis = lj.exact(zoo.chain_and_matrix("ising", "chromatic", orbit)[0])
    matrix, steps = analysis.transition_matrix.toarray(), analysis.mixing_time(0.01)
    assert analysis.spectral_gap == pytest.approx(
        1 - np.sort(np.abs(np.linalg.eigvals(matrix)))[-2]
    )
    worst = [
        np.abs(np.linalg.matrix_power(matrix, t) - analysis.probabilities).sum(axis=1).max() / 2
        for t in (steps - 1, steps)
    ]
    assert worst[0] > 0.01 >= worst[1]


def test_a_reducible_chain_has_no_mixing_time():
    model = lj.weighted_clauses([("a <=> b", None)])
    with pytest.warns(lj.LiftedWarning, match="reducible"):
        analysis = lj.exact(model)
        assert (analysis.spectral_gap, analysis.mixing_time()) == (0, None)
    assert lj.exact(lj.orbital(lj.gibbs(model), lj.symmetries(model))).mixing_time() == 1


def test_only_feasible_states_are_enumerated(cli):
    assert cli("exact", "complete:12")["num_states"] == 145
    assert "limit" in cli.refusal("exact", "torus:24", "--family", "ising", "--beta", 0.1)


def test_a_part_that_is_too_large_is_left_out(cli):
    report = cli("exact", "grid:5", "--orbit", "none")
    assert (report["num_states"], report["mixing_time"]) == (55447, None)
    assert "mixing time is left out" in report["warnings"][0]


@pytest.mark.parametrize(
    ("name", "fugacity"), [("complete:3", 50), ("grid:3", 0.2), ("cliques:3", 0.1)]
)
def test_path_coupling_bounds_hold(cli, name, fugacity):
    report = cli("exact", name, "--fugacity", fugacity)
    assert report["mixing_time"] <= report["path_coupling_bound"]
    if name == "complete:3":  # Corollary 4.7
        assert report["path_coupling_bound"] == pytest.approx(9 * math.log(9 / 0.25))


def test_theorem_4_5():
    assert lj.path_coupling_bound(0.9, 10) == pytest.approx(10 * math.log(40))
    assert lj.path_coupling_bound(1, 10, alpha=0.5) == 544 * 2
    assert lj.path_coupling_bound(0, 1, 0.4) == 1
    assert lj.path_coupling_bound(1, 10) is None
    assert lj.path_coupling_bound(1.01, 10, alpha=0.5) is None


def test_sampled_path_coupling_agrees_with_enumeration():
    model = lj.hard_core(lj.graphs.connected_cliques(4), 2.0)
    estimate, analysis = lj.estimate_path_coupling(jax.random.key(0), model), lj.exact(model)
    assert abs(estimate.rho_estimate - 0.637634) < 5 * estimate.rho_stderr < 0.06
    assert (
        abs(estimate.contraction_estimate - analysis.contraction[0])
        < 5 * estimate.contraction_stderr
        < 0.05
    )


def test_contraction_on_one_edge():
    """Choosing v merges the pair; choosing w brings them into one orbit with probability 1/2."""
    assert lj.exact(lj.hard_core(networkx.path_graph(2))).contraction == (0.25, 0.25)


@pytest.mark.parametrize(
    ("name", "expected", "deviation"),
    [
        ("grid:5", (0.697, 0.659, 0.405), (0.002,) * 3),
        ("cliques:5", (0.545, 0.453, 0.178), (0.003, 0.003, 0.002)),
        ("complete:5", (0.061, 0.022, 0.0065), (0.008, 0.004, 0.0009)),
    ],
)
def test_accumulated_distances(name, expected, deviation):
    model = lj.load(name)
    standard = lj.insert_delete(model)
    chains = standard, lj.insert_delete_drag(model), lj.orbital(standard, lj.symmetries(model))
    for chain, mean, spread in zip(chains, expected, deviation, strict=True):
        distances = lj.accumulated_distance(
            jax.random.key(0), chain, num_chains=32, steps=[100_000]
        )
        # The published means are rounded, and have an error of their own.
        assert abs(distances.mean() - mean) < 5 * spread * np.sqrt(1 / 32 + 1 / 200) + spread / 4
