import jax
import networkx
import numpy as np
import optax
import pytest
from scipy import optimize, special

import lifted_jax as lj
from tests.support import zoo

KEY = jax.random.key(0)


def maximum_likelihood(features, data_features):
    def loss(weights):
        return special.logsumexp(features @ weights) - data_features.mean(axis=0) @ weights

    return optimize.minimize(loss, np.zeros(features.shape[1]), tol=1e-9).x


def assert_near(result, expected):
    assert result.converged
    assert (np.abs(result.weights - expected) < 6 * result.stderr).all()
    assert result.stderr.max() < 0.02


@pytest.mark.quick
@pytest.mark.parametrize("optimizer", [None, optax.sgd(0.02)])
def test_ising_from_a_start_with_accidental_symmetries(optimizer):
    """At zero weights every permutation and flip is a symmetry; at the answer only four are."""
    graph = zoo.grid(2, 3)
    oracle = zoo.ising(graph, 0.3, 0.2).oracle
    spins = 2 * np.array(oracle.states) - 1
    features = np.column_stack(
        [sum(spins[:, a] * spins[:, b] for a, b in graph.edges), spins.sum(axis=1)]
    )
    chosen = np.random.default_rng(0).choice(len(spins), 300, p=oracle.law)
    result = lj.fit(KEY, lj.ising(graph, 0.0), np.array(oracle.states)[chosen], optimizer=optimizer)
    assert result.group_order == 4
    assert_near(result, maximum_likelihood(features, features[chosen]))


@pytest.mark.parametrize(("tie", "order"), [("formula", 1), ("orbit", 2)])
def test_tying(tie, order):
    model = lj.weighted_clauses([("a v !c", 0.0), ("b v !c", 0.0)], variables=["a", "b", "c"])
    states = np.array(list(np.ndindex(2, 2, 2)))
    features = states[:, :2] | (1 - states[:, 2:])
    chosen = np.repeat(np.arange(8), [5, 1, 4, 2, 5, 5, 3, 7])
    result = lj.fit(KEY, model, states[chosen], tie=tie)
    features = features.sum(axis=1, keepdims=True) if tie == "orbit" else features
    assert result.group_order == order
    assert_near(result, maximum_likelihood(features, features[chosen]))


def test_a_target_density_gives_a_model_that_sample_reads(cli, tmp_path):
    report = cli("fit", "grid:3", "--density", 0.4, "--output", tmp_path / "fitted.json")
    assert zoo.hard_core(zoo.grid(3), report["fugacity"]).oracle.marginals[
        :, 1
    ].mean() == pytest.approx(0.4, abs=0.003)
    size = cli("sample", tmp_path / "fitted.json")["statistics"]["set_size"]
    assert size["mean"] == pytest.approx(3.6, abs=0.03 + 5 * size["stderr"])


@pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
def test_a_fit_along_a_flat_direction_is_right_or_reported():
    model = lj.weighted_clauses([("a", 0.0), ("a ^ (b v c v d v e)", 0.0)])
    states = np.array(list(np.ndindex((2,) * 5)))
    features = np.column_stack([states[:, 0], states[:, 0] & states[:, 1:].any(axis=1)])
    chosen = np.repeat(np.arange(32), np.where(np.arange(32) == 16, 1, 20))
    assert not lj.fit(KEY, model, states[chosen], num_iterations=200).converged
    # This optimizer hardly moves, so the Newton step has to cover the last 0.07.
    near = model.with_weights([-2.93, 2.93])
    result = lj.fit(KEY, near, states[chosen], optimizer=optax.sgd(0.001), num_chains=4096)
    assert_near(result, maximum_likelihood(features, features[chosen]))


def test_a_rare_feature_is_not_called_converged():
    with pytest.warns(lj.LiftedWarning, match="further on"):
        lj.fit(KEY, lj.weighted_clauses([("a", 0.0)]), np.arange(10_000)[:, None] == 0)


def test_an_unreachable_optimum_is_reported():
    with pytest.warns(lj.LiftedWarning, match="not converged"):
        assert not lj.fit(KEY, lj.hard_core(networkx.path_graph(2)), density=0.8).converged


def test_a_network_with_a_weight_per_constant(cli, write, tmp_path):
    network = write("pets.mln", "kind = {Cat, Dog}\nOwns(person, kind)\nOwns(x, +k)\n")
    facts = "Owns(A, Cat)\nOwns(B, Cat)\nOwns(C, Cat)\nOwns(D, Dog)\n"
    report = cli(
        "fit", network, "--data", write("pets.db", facts), "--output", tmp_path / "out.mln"
    )
    assert report["weights"] == pytest.approx([np.log(3), -np.log(3)], abs=0.03)
    answer = cli(
        "exact",
        tmp_path / "out.mln",
        "--evidence",
        write("new.db", "?Owns(E, Cat)"),
        "--query",
        "Owns",
    )
    assert [row[1] for row in answer["marginals"]] == pytest.approx([0.75, 0.25], abs=0.01)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,1,0,0\n1,1,0,0\n", "not an independent set"),
        ("0,1,0,0\n1,0\n", "line 2"),
        ("0,1,0,7\n", "out of range"),
    ],
)
def test_bad_data(cli, write, content, cause):
    message = cli.refusal("fit", "grid:2", "--data", write("data.csv", content))
    assert cause in message
    assert "data.csv" in message


def test_data_columns_are_matched_by_name(cli, write):
    graph = write("graph.csv", "source,target\nann,bob\nbob,cy\n")
    report = cli(
        "fit", graph, "--data", write("data.csv", "bob,cy,ann\n0,1,1\n0,0,0\n1,0,0\n0,0,1\n0,1,0\n")
    )
    assert report["fugacity"] == pytest.approx(1, abs=0.03)
