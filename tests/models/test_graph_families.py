"""Built-in graphs, proper colourings and matchings."""

import math

import jax
import networkx
import numpy as np
import pytest
from scipy import special

import lifted_jax as lj
from tests.support import zoo
from tests.support.backends import EVERY_KERNEL, running_on
from tests.support.oracle import Oracle, after

pytestmark = pytest.mark.filterwarnings("ignore::lifted_jax.LiftedWarning")
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("name", "graph"),
    [
        ("path:5", networkx.path_graph(5)),
        ("cycle:6", networkx.cycle_graph(6)),
        ("hypercube:3", networkx.hypercube_graph(3)),
        ("grid:2x4", networkx.grid_2d_graph(2, 4)),
        ("torus:3x4x5", networkx.grid_graph([5, 4, 3], periodic=True)),
        ("bipartite:2x3", networkx.complete_bipartite_graph(2, 3)),
        ("tree:3x2", networkx.balanced_tree(3, 2)),
    ],
)
def test_built_in_graphs(name, graph):
    numbered = networkx.convert_node_labels_to_integers(graph, ordering="sorted")
    assert lj.load(name).graph.edges.tolist() == sorted(map(sorted, numbered.edges))


def test_regular_graphs_and_bad_sizes(cli):
    for degree in (3, 17):
        assert set(np.bincount(lj.load(f"regular:20x{degree}").graph.edges.ravel())) == {degree}
    assert lj.graphs.regular(20, 3) == lj.graphs.regular(20, 3) != lj.graphs.regular(20, 3, seed=1)
    assert "even" in cli.refusal("symmetries", "regular:5x3")
    assert "tree:2x3" in cli.refusal("symmetries", "tree:4")
    assert "too large" in cli.refusal("symmetries", "tree:10x30")


@pytest.mark.parametrize(("size", "colours"), [(5, 3), (6, 2), (7, 4)])
def test_counts_on_cycles(size, colours):
    graph = lj.graphs.cycle(size)
    proper = (colours - 1) ** size + (-1) ** size * (colours - 1)
    assert lj.exact(lj.coloring(graph, colours)).num_states == proper
    assert lj.symmetries(lj.coloring(graph, colours)).order == 2 * size * math.factorial(colours)
    assert lj.exact(lj.matchings(graph)).num_states == round(((1 + 5**0.5) / 2) ** size)


@pytest.mark.parametrize(("a", "b"), [(2, 3), (4, 4), (3, 9)])
def test_counts_on_complete_bipartite_graphs(cli, a, b):
    name, sizes = f"bipartite:{a}x{b}", range(a + 1)
    proper = sum(
        special.stirling2(a, k, exact=True) * math.perm(4, k) * (4 - k) ** b for k in sizes
    )
    assert lj.exact(lj.load(name, family="coloring", colors=4)).num_states == proper
    partition = sum(math.comb(a, k) * math.perm(b, k) * 2**k for k in sizes)
    report = cli("exact", name, "--family", "matching", "--fugacity", 2)
    assert report["log_partition"] == pytest.approx(math.log(partition))


@pytest.mark.parametrize("kernels", EVERY_KERNEL)
def test_colourings_follow_the_exact_law(kernels):
    graph = zoo.grid(2, 3)
    oracle = Oracle(
        [4] * 6, lambda x: -np.inf if any(x[a] == x[b] for a, b in graph.edges) else 0, {0: 1}
    )
    model, start = lj.coloring(graph, 4, evidence={0: 1}), oracle.states[7]
    with running_on(kernels):
        run = lj.sample(
            KEY, lj.gibbs(model), num_chains=50_000, num_steps=5, burn_in=0, start=start
        )
        oracle.assert_law(
            run.final_positions, after(oracle.point_mass(start), oracle.random_scan(), 5)
        )
        run = lj.sample(KEY, lj.gibbs(model, "chromatic"), num_chains=8192, num_steps=60)
    oracle.assert_law(run.final_positions)


def test_matchings_keep_the_order_of_the_edges_and_both_are_saved(tmp_path):
    model = lj.matchings(networkx.Graph([("a", "c"), ("b", "c"), ("a", "b"), ("b", "d")]))
    assert model.variables == ["a-c", "a-b", "c-b", "b-d"]
    for each in (model, lj.coloring(lj.graphs.cycle(5), 3)):
        lj.save(each, tmp_path / "model.json")
        assert lj.exact(lj.load(tmp_path / "model.json")).num_states == lj.exact(each).num_states
    with pytest.raises(lj.InputError, match="unsatisfiable"):
        lj.sample(KEY, lj.gibbs(lj.coloring(lj.graphs.cycle(5), 2)), num_chains=2, num_steps=2)
