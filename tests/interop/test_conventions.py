"""Where we claim another tool's convention, the answer is that tool's."""

import subprocess
import sys

import blackjax
import jax
import jax.numpy as jnp
import networkx
import numpy as np
import numpyro
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io, sparse

import lifted_jax as lj

KEY = jax.random.key(0)
ONE_THING = "t = {A}\nP(t)\nQ(t)\nR(t)\n"


def partition_function(path, **options):
    return np.exp(lj.exact(lj.load(path, **options)).log_partition)


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ("2 P(x) ^ Q(x)", [0.8075, 0.8075, 0.5]),
        ("3 P(x) ^ Q(x) ^ (R(x) v P(x))", [0.818, 0.760, 0.558]),
    ],
)
def test_alchemy_joins_unit_clauses_before_it_splits_a_weight(write, rule, expected):
    model = lj.load(write("m.mln", ONE_THING + rule), split_weights=True)
    np.testing.assert_allclose(lj.exact(model).marginals[:, 1], expected, atol=6e-4)


def test_alchemy_groups_implications_to_the_left(write, tmp_path):
    with pytest.warns(lj.LiftedWarning, match="from the left"):
        model = lj.load(write("m.mln", ONE_THING + "P(x) => Q(x) => R(x)."))
    assert lj.exact(model).num_states == 5
    lj.save(model, tmp_path / "saved.mln")
    assert "(P(x) => Q(x)) => R(x)" in (tmp_path / "saved.mln").read_text()
    assert lj.exact(lj.weighted_clauses([("p => q => r", None)])).num_states == 7


@pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
@given(st.lists(st.sampled_from(["P(x)", "!Q(x)", "R(x) ^ P(x)", "Q(x) v R(x)"]), min_size=3))
def test_any_chain_of_implications_is_read_from_the_left(tmp_path_factory, parts):
    nested = "(" * (len(parts) - 1) + parts[0] + "".join(f" => {each})" for each in parts[1:])
    path, laws = tmp_path_factory.mktemp("network") / "m.mln", []
    for formula in (" => ".join(parts), nested):
        path.write_text(f"{ONE_THING}1.5 {formula}")
        laws.append(lj.exact(lj.load(path)).probabilities)
    np.testing.assert_allclose(*laws)


def test_an_integer_constant_has_one_spelling(write):
    model = lj.load(write("m.mln", "t = {1,...,3}\nP(t)\n1 P(01)"))
    assert model.variables == ["P(1)", "P(2)", "P(3)"]
    np.testing.assert_allclose(lj.exact(model).marginals[:, 1], [0.7311, 0.5, 0.5], atol=1e-4)


def test_a_state_in_another_basis_is_rebuilt():
    kernel = blackjax.mgrad_gaussian(
        lambda x: -((x - 1) ** 2).sum() / 4, covariance=jnp.eye(3) + 0.8, step_size=1.0
    )
    chain = lj.orbital(kernel, lj.symmetric_group(3))

    def mean(key):
        _, (states, _) = blackjax.util.run_inference_algorithm(
            key, chain, 1000, initial_position=jnp.zeros(3)
        )
        return states.position[100:].mean()

    means = jax.vmap(mean)(jax.random.split(KEY, 256))
    assert abs(means.mean() - 0.6296) < 5 * means.std() / 16 < 0.02


def test_numpyros_scale_tempers_the_field():
    def model():
        with numpyro.handlers.scale(scale=0.2):
            numpyro.sample("set", lj.numpyro_field(lj.hard_core(lj.graphs.grid(2), 20.0)))

    update = lj.numpyro_gibbs_fn(model, "set", sweeps=40, log_likelihood=lambda _: np.zeros((4, 2)))
    sets = jax.vmap(lambda key: update(key, {"set": jnp.zeros(4, int)}, {})["set"])
    shares = sets(jax.random.split(KEY, 4096)).mean(axis=1)
    assert abs(shares.mean() - 0.3444) < 5 * shares.std() / 64


def test_the_counting_format_of_2020(write):
    assert partition_function(write("m.wcnf", "p wcnf 3 2\n1 2 0\n-1 3 0")) == pytest.approx(4)
    weighted = write("m.wcnf", "p wcnf 5 1\nw 5 1.1 0\n1 2 0")
    assert partition_function(weighted) == pytest.approx(3 * 4 * 2.1)


def test_a_file_with_two_readings_warns_and_names_the_other(write):
    path = write("m.wcnf", "p wcnf 3 1\n1 2 0")
    with pytest.warns(lj.LiftedWarning, match="mc2020"):
        assert partition_function(path) == pytest.approx(4 + 4 / np.e)
    assert partition_function(path, format="mc2020") == pytest.approx(6)


def test_top_is_compared_as_an_integer(write):
    text = f"p wcnf 1 2 {2**53 + 1}\n{2**53 + 1} 1 0\n{2**53} -1 0"
    assert lj.exact(lj.load(write("m.wcnf", text))).states.tolist() == [[1]]


@pytest.mark.parametrize(
    ("line", "cause"), [("c p show 1 3 0", "out of range"), ("c p weight 1 -1", "negative")]
)
def test_bad_counting_lines(write, line, cause):
    with pytest.raises(lj.InputError, match=cause):
        lj.load(write("m.cnf", f"p cnf 2 1\n{line}\n1 2 0"))


@pytest.mark.parametrize(
    "optimizer", [optax.lbfgs(), optax.polyak_sgd(), optax.lookahead(optax.sgd(0.1), 5, 0.5)]
)
def test_an_optimizer_that_needs_more_than_gradients_is_refused(optimizer):
    with pytest.raises(lj.InputError, match="optimizer"):
        lj.fit(KEY, lj.load("grid:2"), density=0.2, optimizer=optimizer)


@pytest.mark.parametrize("kind", ["threefry2x32", "philox2x32", "philox4x32", "rbg"])
def test_any_kind_of_key(kind):
    chain = lj.gibbs(lj.load("grid:2"))
    first, second = (
        lj.sample(jax.random.key(seed, impl=kind), chain, num_chains=256, num_steps=1000)
        for seed in (1, 2)
    )
    assert abs(first.marginals[0, 1] - 2 / 7) < 5 * first.stderr[0, 1]
    assert (first.final_positions != second.final_positions).any()


def test_64_bit_mode_after_a_model_was_traced():
    program = """
import jax, numpy as np, lifted_jax as lj
model = lj.load("smokers:2")
chain, position = lj.orbital(lj.gibbs(model), lj.symmetries(model)), np.zeros(8, int)
for wide in (False, True):
    jax.config.update("jax_enable_x64", wide)
    jax.jit(lambda key: chain.step(key, chain.init(position)))(jax.random.key(0))
    print(jax.jit(model.log_density)(position).dtype)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert result.stdout.split() == ["float32", "float64"], result.stderr


def test_scipys_unsigned_matrices(tmp_path):
    matrix = sparse.coo_array(networkx.to_numpy_array(networkx.path_graph(3), dtype=np.uint64))
    io.mmwrite(tmp_path / "g.mtx", matrix)
    assert "unsigned-integer" in (tmp_path / "g.mtx").read_text()
    assert lj.load(tmp_path / "g.mtx").graph.edges.tolist() == [[0, 1], [1, 2]]


def test_digraph6_is_named(write):
    with pytest.raises(lj.InputError, match="digraph6"):
        lj.load(write("g.d6", "&DI?AO?"))


def test_arviz_loses_no_variable():
    model = lj.factor_graph([2] * 3, [([0], [1, 2])], names=["chain", "chain_", "draw"])
    run = lj.sample(KEY, lj.gibbs(model), num_chains=32, num_steps=600, keep_samples=True)
    stored = [each.values for each in run.to_arviz().posterior.data_vars.values()]
    np.testing.assert_array_equal(np.stack(stored, axis=-1), run.samples)
