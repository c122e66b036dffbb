"""Bounding chains: bounds for the worst start, and perfect samples."""

import jax
import networkx
import numpy as np
import pytest

import lifted_jax as lj
from tests.support import zoo

pytestmark = pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
KEY = jax.random.key(0)
MONOTONE = {name: zoo.HARD_CORE[name] for name in ("grid-4", "observed")} | {
    "ising": zoo.GENERAL["ising"],
    "antiferromagnet": lambda: zoo.ising(zoo.grid(2, 3), -0.4, 0.2),
}
OTHERS = {name: zoo.GENERAL[name] for name in ("ising-field", "binary-tables", "smokers")} | {
    "odd cycle": lambda: zoo.hard_core(networkx.cycle_graph(5), 1.5),
    "long clause": lambda: zoo.clauses(
        6, [([1, -2, 3, 4, -5, 6], 2.0), ([-1, -2, -3, 4, 5], None), ([2, 3], -0.7), ([1], 0.5)]
    ),
}


@pytest.mark.parametrize("name", MONOTONE | OTHERS)
def test_perfect_samples_follow_the_target(name):
    model, oracle, _ = (MONOTONE | OTHERS)[name]()
    result = lj.perfect_sample(KEY, model, num_samples=40_000)
    oracle.assert_law(result.samples)
    assert (np.abs(result.marginals - oracle.marginals) <= 5 * result.stderr + 1e-12).all()
    assert result.backend == "xla" or name in MONOTONE


@pytest.mark.parametrize(
    ("name", "scan", "orbit"),
    [
        ("grid-4", "random", False),
        ("ising", "chromatic", True),
        ("antiferromagnet", "random", True),
        ("odd cycle", "chromatic", True),
        ("long clause", "random", False),
    ],
)
def test_bounds_hold_for_every_start(name, scan, orbit):
    model = (MONOTONE | OTHERS)[name]().model
    chain = lj.gibbs(model, scan)
    chain = lj.orbital(chain, lj.symmetries(model)) if orbit else chain
    meetings, analysis = (
        lj.meeting_times(KEY, chain, num_pairs=4096, start="worst"),
        lj.exact(chain),
    )
    matrix = analysis.transition_matrix.toarray()
    t = np.unique(np.linspace(0, meetings.mixing_time_upper(0.02), 30).astype(int))
    powers = np.array([np.linalg.matrix_power(matrix, each) for each in t])
    worst = np.abs(powers - analysis.probabilities).sum(axis=2).max(axis=1) / 2
    assert (worst <= meetings.tv_upper(t, 0.9999)).all()
    assert (meetings.tv_lower(t) <= worst).all()
    assert analysis.mixing_time() / 4 <= meetings.mixing_time_lower() <= analysis.mixing_time()


def test_a_bounding_chain_closes_when_coupons_are_collected():
    """On two lone vertices, it is open at t with the chance that one has not been chosen."""
    chain = lj.gibbs(lj.hard_core(networkx.empty_graph(2)))
    meetings = lj.meeting_times(KEY, chain, num_pairs=20_000, start="worst", max_steps=3)
    np.testing.assert_allclose(meetings.tv_upper([1, 2, 3, 9]), [1, 0.5, 0.25, 0.25], atol=0.018)


@pytest.mark.quick
def test_open_draws_leave_no_biased_remainder(cli, tmp_path):
    result = lj.perfect_sample(KEY, lj.load("grid:3", fugacity=4), num_samples=500, max_steps=8)
    assert (result.samples.shape, result.converged) == ((0, 9), False)
    assert np.isnan(result.marginals).all()
    assert "still open" in result.warnings[0]
    assert "converged" in cli.text("sample", "grid:3", "--perfect", "--max-steps", 1)
    report = cli("sample", "grid:3", "--perfect", "--chains", 4000, "--output", tmp_path / "x.npz")
    assert report.keys() == cli("sample", "grid:3").keys()
    assert abs(report["marginals"][4][1] - 16 / 63) < 5 * report["stderr"][4][1]
    assert np.load(tmp_path / "x.npz")["samples"].shape == (4000, 1, 9)


def test_the_limit_does_not_change_a_draw():
    model = lj.load("grid:3")
    first, second = (lj.perfect_sample(KEY, model, num_samples=n, max_steps=n) for n in (77, 999))
    np.testing.assert_array_equal(first.samples, second.samples[:77])


def test_other_models_are_refused():
    with pytest.raises(lj.InputError, match="two values"):
        lj.perfect_sample(KEY, zoo.example("potts").model, num_samples=5)


def test_mixing_from_the_worst_start(cli):
    samplers = cli("mixing", "grid:4", "--start", "worst", "--pairs", 2048)["samplers"]
    for each, time in zip(samplers.values(), (108, 53), strict=True):
        assert time / 2 <= each["mixing_time_lower"] <= time <= each["mixing_time_upper"]


def test_a_lucky_draw_is_not_called_perfect():
    model = lj.hard_core(lj.graphs.path(3), 3.0)
    draws = [
        lj.perfect_sample(jax.random.key(x), model, num_samples=1, max_steps=2) for x in range(20)
    ]
    assert any(len(each.samples) for each in draws)
    assert all(each.warnings for each in draws)
