"""Variable elimination, and sampling of a cutset, against brute force and closed forms."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import lifted_jax as lj
from lifted_jax.elimination import buckets
from lifted_jax.elimination.exact import eliminate
from lifted_jax.elimination.network import network_of
from lifted_jax.elimination.proposal import Proposal
from lifted_jax.models.model import factors_of
from tests.support.oracle import Oracle

KEY = jax.random.key(0)


def random_tables(seed, size=7, zeros=0.15, fewest_values=1):
    """A model with mixed numbers of values, zeros and evidence, and its oracle."""
    random = np.random.default_rng(seed)
    counts, factors = random.integers(fewest_values, 4, size).tolist(), []
    kept = random.integers(counts)  # a state that stays allowed
    for _ in range(2 * size):
        scope = random.permutation(size)[: random.integers(1, 4)]
        table = random.normal(0, 1.5, [counts[x] for x in scope])
        table[random.random(table.shape) < zeros] = -np.inf
        table[tuple(kept[scope])] = 0
        factors.append((scope, table))
    evidence = {0: int(kept[0])}
    oracle = Oracle(counts, lambda x: sum(t[tuple(np.take(x, s))] for s, t in factors), evidence)
    return lj.factor_graph(counts, factors, log=True, evidence=evidence), oracle


@pytest.mark.quick
@given(seed=st.integers(0, 10**6), row_entries=st.sampled_from([1, 8, 2**16]))
def test_random_tables(seed, row_entries):
    model, oracle = random_tables(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(buckets, "_ROW_ENTRIES", row_entries)
        marginals, log_partition, _ = eliminate(model)
    assert marginals == pytest.approx(oracle.marginals, abs=1e-12)
    assert log_partition == pytest.approx(special.logsumexp(oracle.log_weights))


@pytest.mark.quick
def test_long_formulas_and_repeated_atoms():
    formulas = [
        (" v ".join("abcdefghijk"), 2.5),
        ("(a v b v !c v d) ^ (e v !f v g) ^ (h v i v j v !a)", -1.5),
        (" v ".join(f"!{each}" for each in "abcdefghij"), None),
        ("a ^ b => k", 0.7),
    ]
    for model in (lj.weighted_clauses(formulas), lj.load("smokers:3", {"Smokes(P0)": 1})):
        listed, (marginals, log_partition, _) = lj.exact(model), eliminate(model)
        assert marginals == pytest.approx(listed.marginals, abs=1e-12)
        assert log_partition == pytest.approx(listed.log_partition)


def test_exact_eliminates_where_it_cannot_list(cli):
    report = cli("exact", "grid:12")
    # The independent sets of the 12 × 12 grid: sequence A006506 in the OEIS.
    assert report["log_partition"] == pytest.approx(np.log(162481813349792588536582997.0))
    assert (report["num_states"], report["mixing_time"]) == (None, None)
    assert "variable elimination" in report["warnings"][0]
    assert "infer" in cli.refusal("exact", "torus:30", "--family", "ising", "--beta", "0.3")


def test_huge_weights_do_not_overflow():
    result = lj.infer(KEY, lj.ising(lj.graphs.path(50), 400.0, field=-1e-2))
    assert (result.method, result.converged, result.stderr.max()) == ("elimination", True, 0)
    assert result.log_partition == pytest.approx(49 * 400 + np.log(2 * np.cosh(0.5)))
    assert result.marginals[:, 1] == pytest.approx(special.expit(-1))


@pytest.mark.parametrize("seed", range(3))
def test_draws_of_a_capped_proposal_have_the_right_weights(seed):
    model, oracle = random_tables(seed, size=8, fewest_values=2)
    network = network_of(factors_of(model), lambda: None)
    order = [variable for variable, size in enumerate(network.sizes) if size > 1]
    values, log_weights = Proposal(network, order, 3, lambda: None).draw(
        np.random.default_rng(0), 10**5
    )
    weights = np.exp(log_weights + network.constant - special.logsumexp(oracle.log_weights))
    assert weights.std() > 0.05, "no table was split"
    for observed, expected in [(1, 1), *zip(values == 0, oracle.marginals[:, 0], strict=True)]:
        terms = weights * observed
        assert abs(terms.mean() - expected) <= 4.5 * terms.std() / np.sqrt(len(terms)) + 1e-4


def test_a_cutset_is_sampled_where_the_tables_do_not_fit(monkeypatch):
    random = np.random.default_rng(0)
    model = lj.ising(
        lj.graphs.grid(16), 0.5, random.normal(0, 0.3, 256), couplings=random.normal(size=480)
    )
    truth = lj.infer(KEY, model, method="elimination")
    monkeypatch.setenv("LIFTED_JAX_MEMORY_LIMIT", "4M")
    with pytest.raises(lj.TooLargeError, match="memory"):
        lj.infer(KEY, model, method="elimination", seconds=1)
    result = lj.infer(KEY, model, method="cutset", seconds=3)
    assert result.details["log2_largest_table"] < truth.details["log2_largest_table"]
    assert (np.abs(result.marginals - truth.marginals) < 5 * result.stderr).all()
    assert abs(result.log_partition - truth.log_partition) < 5 * result.log_partition_stderr


def test_the_command_writes_the_competitions_files(cli, public, tmp_path):
    path = public / "uai" / "Promedus_24.uai"
    report = cli("infer", path, "--evidence", f"{path}.evid", "--output", tmp_path / "z.PR")
    assert (report["method"], report["converged"]) == ("elimination", True)
    assert float((tmp_path / "z.PR").read_text().split()[1]) == pytest.approx(-5.86181, abs=1e-5)
    published = np.array(path.with_suffix(".uai.MAR").read_text().split()[2:], float)
    assert np.array(report["marginals"]) == pytest.approx(published.reshape(-1, 3)[:, 1:], abs=1e-5)


@pytest.mark.quick
def test_refusals(cli, write):
    assert "unsatisfiable" in cli.refusal(
        "infer", write("m.cnf", "p cnf 2 4\n1 2 0 1 -2 0 -1 2 0 -1 -2 0")
    )
    assert "positive" in cli.refusal("infer", "grid:3", "--seconds", "0")
    assert "no partition" in cli.refusal("infer", "grid:3", "--method", "gibbs", "--output", "z.PR")


def test_a_study_infers(cli, write, tmp_path):
    config = write("s.toml", 'task = "infer"\nmodel = "path:3"\nfugacity = [1, 2]\nseconds = 5')
    table = cli("run", config, "--output", tmp_path / "out")["table"]
    assert [row["log_partition"] for row in table] == pytest.approx(np.log([5, 11]))


@pytest.mark.parametrize("method", ["elimination", "cutset", "listing"])
def test_a_huge_weight_does_not_swamp_the_others(method):
    def marginals(model):
        if method == "listing":
            return lj.exact(model).marginals
        return lj.infer(KEY, model, method=method, seconds=1).marginals

    small = [("a", 0.5), ("b v c", 1.0)]
    hard, huge = (lj.weighted_clauses([("a v b", each), *small]) for each in (None, 1e20))
    np.testing.assert_allclose(marginals(huge), lj.exact(hard).marginals, atol=0.01)
    with pytest.warns(lj.LiftedWarning, match="64 bits may lose"):
        marginals(lj.weighted_clauses([("a <=> b", 1e20), ("!a <=> b", 1e20), *small]))
