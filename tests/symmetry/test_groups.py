"""Orders, orbits, and the uniformity of both ways of drawing an element."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import igraph
import jax
import networkx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lifted_jax as lj
from lifted_jax.symmetry import stabiliser_chain
from tests.support.oracle import assert_counts


def elements_of(generators):
    found = [tuple(range(len(generators[0])))]
    known = set(found)
    for element in found:
        fresh = {tuple(each[at] for at in element) for each in generators} - known
        found += fresh
        known |= fresh
    return sorted(known)


class State(NamedTuple):
    position: Any


def draw_elements(group, method, chains=6000, draws=1):
    """[draw, chain, point]: what each jump of a chain does to the identity."""
    resetting = SimpleNamespace(
        init=lambda position, key=None: State(position),
        step=lambda key, state: (State(jax.numpy.arange(group.num_variables)), None),
    )
    chain = lj.orbital(resetting, group, method)

    def run(key):
        def step(state, key):
            state, _ = chain.step(key, state)
            return state, state.position

        init_key, key = jax.random.split(key)
        state = chain.init(jax.numpy.arange(group.num_variables), init_key)
        return jax.lax.scan(step, state, jax.random.split(key, draws))[1]

    keys = jax.random.split(jax.random.key(0), chains)
    return np.asarray(jax.jit(jax.vmap(run, out_axes=1))(keys))


def of_graph(graph):
    return lj.symmetries(lj.hard_core(graph))


SMALL = {
    "dihedral": lambda: of_graph(lj.graphs.grid(3)),
    "wreath": lambda: of_graph(networkx.disjoint_union_all([networkx.path_graph(3)] * 3)),
    "petersen": lambda: of_graph(networkx.petersen_graph()),
    "swaps": lambda: lj.product_group(*[lj.symmetric_group(2)] * 7),
    "product": lambda: lj.product_group(
        lj.cyclic_group(5), lj.symmetric_group(3), lj.cyclic_group(3)
    ),
    "long cycle": lambda: lj.cyclic_group(101),
    "alternating": lambda: lj.group([[1, 2, 0, 3, 4], [1, 2, 3, 4, 0]]),
}


@pytest.mark.parametrize("method", ["auto", "product-replacement"])
@pytest.mark.parametrize("name", SMALL)
def test_elements_are_uniform(name, method):
    group = SMALL[name]()
    number = {
        each: at for at, each in enumerate(elements_of([g.tolist() for g in group.generators]))
    }
    assert len(number) == group.order
    for drawn in draw_elements(group, method, draws=8)[::7]:
        counts = np.bincount(
            [number[tuple(each)] for each in drawn.tolist()], minlength=len(number)
        )
        assert_counts(counts, np.full(len(number), 1 / len(number)))


@pytest.mark.parametrize(
    ("size", "method"), [(25, "auto"), (25, "product-replacement"), (50, "auto")]
)
def test_symmetric_group_is_uniform(size, method):
    (drawn,) = draw_elements(lj.symmetric_group(size), method, chains=12_000)
    for first, second in ((0, 1), (3, size - 1)):
        counts = np.bincount(drawn[:, first] * size + drawn[:, second], minlength=size * size)
        assert_counts(counts, (1 - np.eye(size)).ravel() / (size * (size - 1)))
    inversions = np.triu(drawn[:, :, None] > drawn[:, None, :]).sum(axis=(1, 2))
    assert_counts(np.bincount(inversions % 2), np.array([0.5, 0.5]))


def test_product_replacement_with_many_slots_is_uniform():
    swaps = [[*range(at), at + 1, at, *range(at + 2, 26)] for at in range(25)]
    (drawn,) = draw_elements(lj.group(swaps), "product-replacement", chains=1500)
    assert_counts(np.bincount(drawn[:, 0], minlength=26), np.full(26, 1 / 26))


def test_stabiliser_chain_is_uniform():
    group = of_graph(networkx.line_graph(networkx.complete_graph(8)))
    assert group.order == math.factorial(8)
    model = lj.hard_core(networkx.line_graph(networkx.complete_graph(8)))
    assert lj.orbital(lj.gibbs(model), group).method_used == "stabiliser chain"
    (drawn,) = draw_elements(group, "auto", chains=40_000)
    number = {
        each: at for at, each in enumerate(elements_of([g.tolist() for g in group.generators]))
    }
    counts = np.bincount([number[tuple(each)] for each in drawn.tolist()], minlength=group.order)
    assert_counts(counts, np.full(group.order, 1 / group.order))
    # Pooled cells would hide missing elements, which show as too few distinct ones.
    assert abs(np.count_nonzero(counts) - group.order * (1 - np.exp(-40_000 / group.order))) < 400


def test_auto_falls_back_and_says_so(monkeypatch):
    monkeypatch.setattr(stabiliser_chain, "MOST_ENTRIES", 10)
    model = lj.hard_core(networkx.petersen_graph())
    assert lj.orbital(lj.gibbs(model), lj.symmetries(model)).method_used == "product replacement"


@given(
    st.integers(2, 7).flatmap(lambda n: st.lists(st.permutations(range(n)), min_size=1, max_size=3))
)
def test_order_of_any_generators(generators):
    assert lj.group(generators).order == len(elements_of(generators))


@pytest.mark.quick
@given(st.integers(1, 9), st.integers(1, 3), st.floats(0, 1), st.integers(0, 1000))
def test_graph_groups_agree_with_an_unreduced_search(size, copies, density, seed):
    graph = networkx.disjoint_union_all([networkx.gnp_random_graph(size, density, seed)] * copies)
    group = of_graph(graph)
    assert group.order == igraph.Graph(len(graph), list(graph.edges)).count_automorphisms()
    for generator in group.generators:
        assert all(graph.has_edge(generator[a], generator[b]) for a, b in graph.edges)
    assert lj.group(group.generators, size=len(graph)).order == group.order


@pytest.mark.parametrize(
    ("generators", "cause"),
    [
        ([[0, 0, 1]], "generator 0 is not a permutation"),
        ([[0, 1], [0, 2, 1]], "generator 1"),
        ([[0.5, 1]], "whole"),
        ([], "at least one"),
    ],
)
def test_bad_generators(generators, cause):
    with pytest.raises(lj.InputError, match=cause):
        lj.group(generators)
