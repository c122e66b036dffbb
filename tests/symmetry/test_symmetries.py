"""Symmetry detection on clauses, tables and networks."""

import itertools
import math

import jax
import networkx
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import lifted_jax as lj
from lifted_jax.models.model import factors_of
from lifted_jax.symmetry import search
from lifted_jax.symmetry.coloured_graphs import ground_graph
from lifted_jax.symmetry.reduction import ColouredGraph
from tests.support import zoo
from tests.support.oracle import images

SEEDS = st.integers(0, 10_000)


def random_tables(random, size, zeros=True):
    cardinalities = random.integers(1, 4, size).tolist()
    scopes = [
        random.permutation(size)[: random.integers(1, 4)].tolist()
        for _ in range(random.integers(1, 5))
    ]
    entries = [0.0, 1, 1, 2, 2] if zeros else [1.0, 2, 3]
    return cardinalities, [
        (each, random.choice(entries, [cardinalities[at] for at in each])) for each in scopes
    ]


def random_example(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 6))
    evidence = {0: 0} if random.random() < 0.3 else None
    try:
        if seed % 2:
            return zoo.tables(*random_tables(random, size), evidence)
        literals = [*range(-size, 0), *range(1, size + 1)]
        clauses = [
            (
                random.choice(literals, random.integers(1, 7)).tolist(),
                random.choice([None, 0.5, 0.5, -1.0]),
            )
            for _ in range(random.integers(1, 6))
        ]
        return zoo.clauses(size, clauses, evidence)
    except ValueError:  # no feasible state
        assume(False)


def test_example_3_1():
    model = lj.weighted_clauses([("a v !c", 0.5), ("b v !c", 0.5)], variables=["a", "b", "c"])
    group = lj.symmetries(model)
    assert (group.order, [each.tolist() for each in group.generators]) == (2, [[1, 0, 2]])
    assert (group.variable_orbits, group.feature_orbits) == ([[0, 1], [2]], [[0, 1]])


@pytest.mark.quick
@settings(max_examples=200)
@example(288, False)  # folding leaves must not reuse a colour
@given(SEEDS, st.booleans())
def test_every_generator_keeps_the_density(seed, values):
    model, oracle, _ = random_example(seed)
    group = lj.symmetries(model, values)
    assert values or group.value_maps is None
    for state, probability in zip(oracle.states, oracle.law, strict=True):
        for image in images(group, state):
            assert oracle.law[oracle.number[image]] == pytest.approx(probability, rel=1e-12)


@settings(max_examples=100)
@given(SEEDS)
def test_exact_marginals_match_enumeration(seed):
    model, oracle, _ = random_example(seed)
    np.testing.assert_allclose(lj.exact(model).marginals, oracle.marginals, atol=1e-12)


@pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
@settings(max_examples=20)
@given(SEEDS, st.sampled_from(["random", "chromatic"]))
def test_orbital_chains_keep_the_target(seed, scan):
    """They start from it, so that constraints which cut the space apart do no harm."""
    model, oracle, _ = random_example(seed)
    assume(len(oracle.states) > 1)
    start = np.random.default_rng(0).choice(oracle.states, 8000, p=oracle.law)
    chain = lj.orbital(lj.gibbs(model, scan), lj.symmetries(model))
    run = lj.sample(jax.random.key(0), chain, num_chains=8000, num_steps=40, start=start)
    oracle.assert_law(run.final_positions)
    assert np.abs(run.marginals - oracle.marginals).max() < 5 * 0.5 / np.sqrt(8000)


def planted(seed, change=1.0):
    """Two copies of a model without symmetry, the second renamed and with transposed scopes."""
    random = np.random.default_rng(seed)
    cardinalities, scopes = random.integers(2, 4, 3), [[0, 1, 2], [2, 1], [0]]
    names, factors = random.permutation(6), []
    for scope in scopes:
        table, axes = random.uniform(0.5, 2, cardinalities[scope]), random.permutation(len(scope))
        factors.append((names[scope].tolist(), table))
        factors.append((names[3:][scope][axes].tolist(), table.transpose(axes).copy()))
    factors[1][1].flat[0] *= change
    return lj.factor_graph(np.tile(cardinalities, 2)[np.argsort(names)], factors), names


@given(SEEDS)
def test_a_planted_symmetry_is_found_and_a_tiny_change_breaks_it(seed):
    model, names = planted(seed)
    pairs = sorted(sorted(each) for each in names.reshape(2, 3).T.tolist())
    assert lj.symmetries(model).variable_orbits == pairs
    assert lj.symmetries(planted(seed, 1 + 1e-6)[0]).order == 1


@settings(max_examples=300)
@given(SEEDS)
def test_reduction_keeps_the_group_of_a_coloured_graph(seed):
    random = np.random.default_rng(seed)
    parts = [
        networkx.gnm_random_graph(*random.integers([1, 0], [7, 7]).tolist(), seed + at)
        for at in range(3)
    ]
    chosen = random.integers(3, size=random.integers(1, 5))
    graph = networkx.disjoint_union_all([parts[at] for at in chosen])
    graph = networkx.complement(graph) if seed % 3 == 0 else graph
    colours = random.integers(1 + seed % 4, size=len(graph))
    edges = np.array(graph.edges, int).reshape(-1, 2)
    group = search.automorphisms(ColouredGraph(colours, edges, len(graph)))
    assert group.order == search.bliss(colours, edges)[1]
    for generator in (each.dense(len(graph)) for each in group.generators):
        assert (colours[generator] == colours).all()
        assert all(graph.has_edge(*edge) for edge in generator[edges].tolist())


@given(SEEDS)
def test_nauty_and_bliss_agree(seed):
    model = random_example(seed).model
    colours, edges, _ = ground_graph(factors_of(model), True)
    orders = [engine(colours, edges)[1] for engine in (search.nauty, search.bliss)]
    assert orders == [lj.symmetries(model).order] * 2


@pytest.mark.parametrize(
    ("build", "with_values", "without"),
    [
        (lambda: lj.ising(lj.graphs.torus(5), 0.4), 400, 200),
        (lambda: lj.ising(lj.graphs.torus(5), 0.4, 0.1), 200, 200),
        (lambda: lj.ising(networkx.path_graph(3), 0.4, evidence={0: 0, 2: 1}), 2, 1),
        (lambda: lj.potts(lj.graphs.grid(3), 4, 0.4), 8 * 24, 8),
        (lambda: lj.potts(lj.graphs.grid(3), 4, 0.4, evidence={4: 0}), 8 * 6, 8),
        (lambda: lj.hard_core(lj.graphs.grid(3), evidence={0: 1}), 2, 2),
        (lambda: lj.weighted_clauses([("a v b", 1.0), ("!a v c", 1.0)]), 2, 1),
        (lambda: lj.weighted_clauses([("a v c", 1.0), ("b v c", 1.000001)]), 1, 1),
    ],
)
def test_value_symmetries_and_evidence(build, with_values, without):
    assert [lj.symmetries(build(), values).order for values in (True, False)] == [
        with_values,
        without,
    ]


@pytest.mark.parametrize(
    ("name", "count"), [("grid:3", 102), ("cliques:3", 70), ("complete:3", 10)]
)
def test_the_papers_orbit_counts(cli, name, count):
    assert (
        cli("exact", name, "--family", "ising", "--beta", 0.1, "--no-values")["num_orbits"] == count
    )


@pytest.mark.parametrize(("people", "vertices", "edges"), [(20, 1740, 2120), (50, 10350, 12800)])
def test_table_1(cli, people, vertices, edges):
    report = cli("symmetries", f"smokers:{people}")
    assert report["order"] == str(math.factorial(people))
    assert (report["num_variables"], len(report["variable_orbits"])) == (people**2 + 2 * people, 4)
    assert (report["num_features"], report["num_feature_orbits"]) == (2 * people**2 + 3 * people, 7)
    assert (report["paper_graph_vertices"], report["paper_graph_edges"]) == (vertices, edges)


@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(0, 3), st.booleans()),
        max_size=4,
        unique_by=lambda each: each[:2],
    )
)
def test_constants_group_is_all_that_keep_the_evidence(facts):
    known = {(a, b): int(truth) for a, b, truth in facts}
    model = lj.load("smokers:4", {f"Friends(P{a},P{b})": value for (a, b), value in known.items()})
    keeping = sum(
        {(each[a], each[b]): value for (a, b), value in known.items()} == known
        for each in itertools.permutations(range(4))
    )
    group = lj.symmetries(model)
    assert group.order == keeping
    assert lj.symmetries(model, ground=True).order % keeping == 0
    lj.check_symmetry(model, lj.group(group.generators, size=model.num_variables))


def test_an_order_of_more_than_4300_digits(cli, write):
    report = cli("symmetries", write("empty.col", "p edge 2000 0\n"))
    assert len(report["order"]) == 5736
    assert report["log10_order"] == pytest.approx(math.lgamma(2001) / math.log(10))
