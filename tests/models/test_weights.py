"""A coupling for each edge, and a field or fugacity for each vertex."""

import warnings

import jax
import jax.numpy as jnp
import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

import lifted_jax as lj
from tests.support.backends import VARIANTS, running_on
from tests.support.oracle import Oracle, after, images

KEY = jax.random.key(0)
# Not in sorted order, so that a mix-up of the edges shows.
EDGES, COUPLINGS = [(3, 1), (0, 3), (2, 1), (0, 1), (4, 2)], np.array([0.9, -1.2, 0.4, 1.0, -0.5])
FIELDS = np.array([0.3, -0.4, 0.0, 0.6, 0.1])


def weighted_graph():
    graph = networkx.empty_graph(5)
    graph.add_weighted_edges_from(((*e, j) for e, j in zip(EDGES, COUPLINGS, strict=True)), "J")
    networkx.set_node_attributes(graph, dict(enumerate(FIELDS)), "h")
    return graph


def spin_oracle(beta, edges=EDGES, couplings=COUPLINGS, fields=FIELDS):
    def log_weight(state):
        s = 2 * np.array(state) - 1
        return (
            beta * sum(j * s[a] * s[b] for (a, b), j in zip(edges, couplings, strict=True))
            + s @ fields
        )

    return Oracle([2] * len(fields), log_weight)


def families():
    graph = weighted_graph()
    yield lj.ising(graph, 0.7, "h", couplings="J"), spin_oracle(0.7)
    yield lj.ising(graph, 0.7, FIELDS), spin_oracle(0.7, couplings=np.ones(5))
    yield (
        lj.potts(graph, 3, 0.7, couplings="J"),
        Oracle([3] * 5, lambda x: 0.7 * COUPLINGS @ [x[a] == x[b] for a, b in EDGES]),
    )
    yield (
        lj.hard_core(graph, np.exp(3 * FIELDS)),
        Oracle(
            [2] * 5, lambda x: -np.inf if any(x[a] & x[b] for a, b in EDGES) else 3 * FIELDS @ x
        ),
    )


@pytest.mark.parametrize("backend", ["auto", "xla"])
@pytest.mark.parametrize("family", range(4))
def test_the_kernels_follow_the_weights(family, backend):
    model, oracle = list(families())[family]
    assert lj.exact(model).log_partition == pytest.approx(special.logsumexp(oracle.log_weights))
    zeros = np.zeros((20_000, 5), int)
    law = after(oracle.point_mass(zeros[0]), oracle.random_scan(), 6)
    oracle.assert_law(lj.advance(KEY, lj.gibbs(model), zeros, 6, backend=backend), law)
    oracle.assert_law(lj.advance(KEY, lj.gibbs(model, "chromatic"), zeros, 60, backend=backend))


@pytest.mark.sanitized
@pytest.mark.parametrize("kernels", VARIANTS)
@pytest.mark.parametrize("degree", [3, 4, 6])
def test_sweeps_by_patterns_on_every_build(kernels, degree):
    random, graph = np.random.default_rng(0), lj.graphs.bipartite(2, degree)
    couplings, fields = random.normal(size=2 * degree), random.normal(size=2 + degree)
    chain = lj.gibbs(lj.ising(graph, 0.4, fields, couplings=couplings), "chromatic")
    with running_on(kernels):
        positions = lj.advance(KEY, chain, np.zeros((8192, 2 + degree), int), 20)
    spin_oracle(0.4, graph.edges, couplings, fields).assert_law(positions)


def test_the_definition_of_insert_delete_follows_each_fugacity():
    model, oracle = list(families())[3]
    chain = lj.insert_delete(model)
    step = jax.vmap(lambda key: chain.step(key, chain.init(jnp.zeros(5, int)))[0].position)
    law = oracle.point_mass([0] * 5) @ oracle.random_scan()
    oracle.assert_law(step(jax.random.split(KEY, 20_000)), law)
    with pytest.raises(lj.InputError, match="one fugacity"):
        lj.insert_delete_drag(model)


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_every_way_to_give_couplings():
    graph = weighted_graph()
    matrix = networkx.to_scipy_sparse_array(graph, weight="J")
    in_order = [coupling for *_, coupling in graph.edges(data="J")]
    ours = lj.hard_core(graph).graph
    for given_graph, couplings in [
        (graph, in_order),
        (graph, matrix),
        (graph, matrix.toarray()),
        (matrix, "weight"),
        (sparse.tril(matrix), "weight"),
        (ours, [graph.edges[a, b]["J"] for a, b in ours.edges]),
    ]:
        model = lj.ising(given_graph, 0.7, FIELDS, couplings=couplings)
        assert lj.exact(model).marginals == pytest.approx(spin_oracle(0.7).marginals)


@pytest.mark.parametrize("kernels", ["auto", "xla"])
def test_weights_may_be_traced(kernels):
    graph = weighted_graph()
    in_order = np.array([coupling for *_, coupling in graph.edges(data="J")])

    @jax.jit
    def draws(couplings, fields):
        chain = lj.gibbs(lj.ising(graph, 0.7, fields, couplings=couplings), "chromatic")
        return lj.advance(KEY, chain, jnp.zeros((20_000, 5), int), 60, backend=kernels)

    spin_oracle(0.7).assert_law(draws(in_order, FIELDS))


def test_weights_are_saved_and_fitted(tmp_path):
    for model, oracle in families():
        lj.save(model, tmp_path / "m.json")
        assert lj.exact(lj.load(tmp_path / "m.json")).marginals == pytest.approx(oracle.marginals)
    oracle, truth = spin_oracle(0.7), next(families())[0]
    data = np.random.default_rng(0).choice(oracle.states, 40_000, p=oracle.law)
    fitted = lj.fit(KEY, truth.with_weights(np.zeros(10)), data, num_iterations=400)
    assert fitted.weight_names[0] == "coupling 0-1"
    # Each weight's error from 40,000 examples is below 0.01.
    assert fitted.model.weights == pytest.approx(truth.weights, abs=0.05)


@given(st.lists(st.sampled_from([-1, 0, 1, 1, 2]), min_size=10, max_size=10), st.booleans())
def test_symmetries_keep_the_weights(numbers, has_field):
    graph, fields = lj.graphs.cycle(5), np.array(numbers[5:]) * has_field
    oracle = spin_oracle(1, graph.edges, numbers[:5], fields)
    group = lj.symmetries(lj.ising(graph, 1, fields, couplings=numbers[:5]))
    for state, log_weight in zip(oracle.states, oracle.log_weights, strict=True):
        assert all(oracle.log_weights[oracle.number[x]] == log_weight for x in images(group, state))


@pytest.mark.quick
def test_weights_leave_the_symmetries_that_they_should():
    ring, alternating = networkx.cycle_graph(6), [1, 2, 2, 1, 2, 1]
    assert lj.symmetries(lj.ising(ring, 1, couplings=np.ones(6))).order == 24
    assert lj.symmetries(lj.ising(ring, 1, couplings=alternating)).order == 12
    assert lj.symmetries(lj.potts(ring, 3, 1, couplings=alternating)).order == 36
    assert lj.symmetries(lj.hard_core(ring, [2, 1, 1, 1, 1, 1])).order == 2
    # Flips carry the one negative coupling anywhere.
    assert lj.symmetries(lj.ising(ring, 1, couplings=[-1, 1, 1, 1, 1, 1])).order == 24
    with pytest.raises(lj.InputError, match="not a symmetry"):
        lj.orbital(
            lj.gibbs(lj.hard_core(ring, [2, 1, 1, 1, 1, 1])), lj.symmetries(lj.hard_core(ring))
        )


def log_partition(model):
    return lj.exact(model).log_partition


@pytest.mark.quick
def test_what_is_dropped_gets_one_warning():
    triangle = networkx.Graph(
        [(0, 1, {"weight": 1}), (1, 2, {"weight": 1}), (0, 2, {"weight": -1})]
    )
    doubled = networkx.MultiGraph([(0, 1), (0, 1), (1, 2)])
    for graph, words in [
        (triangle, 'couplings="weight"'),
        (doubled, "merged 1 repeated edge"),
        (lj.graphs.torus(2), "merged 4 repeated edges"),
        (networkx.DiGraph(triangle), "weights are ignored.*directions"),
    ]:
        with pytest.warns(lj.LiftedWarning, match=words) as caught:
            lj.ising(graph, 1)
        assert len(caught) == 1
        with warnings.catch_warnings(action="error"):
            lj.hard_core(graph)
    with warnings.catch_warnings(action="error"):
        models = [
            lj.ising(x, 1, couplings="weight") for x in (triangle, lj.graphs.torus(2), doubled)
        ]
    by_hand = np.log(8 * np.cosh(2) * np.cosh(1))
    assert list(map(log_partition, models)) == pytest.approx([2.7978, 8.6952, by_hand], abs=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"couplings": "K"}, "no edge attribute 'K'"),
        ({"couplings": [1, 2]}, r"one for each edge \(5\)"),
        ({"couplings": [1, 2, 3, 4, np.nan]}, "finite"),
        ({"couplings": np.ones((5, 5))}, "no edge"),
        ({"field": [1, 2]}, r"one for each vertex \(5\)"),
        ({"field": "partial"}, "vertex 1 has no number"),
    ],
)
def test_bad_weights(options, cause):
    graph = weighted_graph()
    graph.nodes[0]["partial"] = 1
    with pytest.raises(lj.InputError, match=cause):
        lj.ising(graph, 1, **options)


def test_a_fugacity_for_each_edge_of_a_matching():
    path = networkx.Graph([(2, 1, {"weight": 2}), (0, 1, {"weight": 3}), (2, 3, {"weight": 5})])
    analysis = lj.exact(lj.matchings(path, "weight"))
    assert analysis.marginals[:, 1] == pytest.approx(np.array([2, 20, 18]) / 26)
