"""The automorphism group of a coloured graph, from nauty where it is small and else from bliss."""

import sys

import numpy as np

from lifted_jax.ragged import classes_of, members_of
from lifted_jax.symmetry.reduction import ColouredGraph, Reduction
from lifted_jax.symmetry.structure import PermutationGroup

# nauty keeps a dense matrix, but spares small runs the import of igraph.
_MOST_NAUTY_NODES = 128
Found = tuple[list[np.ndarray], int]


def automorphisms(graph: ColouredGraph) -> PermutationGroup:
    reduction = Reduction(graph)
    colours, edges = classes_of(reduction.colours), reduction.edges
    found: Found | None = None
    if colours.max() + 1 == len(colours):
        found = [], 1
    elif len(colours) <= _MOST_NAUTY_NODES:
        found = nauty(colours, edges)
    generators, order = found or bliss(colours, edges)
    return PermutationGroup(graph.num_points, reduction.shuffles, reduction.lift(generators), order)


def nauty(colours: np.ndarray, edges: np.ndarray) -> Found | None:
    """None where the order is so large that nauty's float may have rounded it."""
    import pynauty

    neighbours: dict[int, list[int]] = {}
    for first, second in edges.tolist():
        neighbours.setdefault(first, []).append(second)
    classes = [set(members.tolist()) for members in members_of(colours)]
    graph = pynauty.Graph(len(colours), adjacency_dict=neighbours, vertex_coloring=classes)
    generators, mantissa, exponent, *_ = pynauty.autgrp(graph)
    return None if exponent else ([np.array(each) for each in generators], round(mantissa))


def bliss(colours: np.ndarray, edges: np.ndarray) -> Found:
    """`edges` must be distinct: igraph gives a wrong group for a multigraph."""
    import igraph

    graph = igraph.Graph(n=len(colours), edges=edges.tolist())
    options = {"sh": "fsm", "color": colours.tolist()}
    generators = [np.array(each, np.int32) for each in graph.automorphism_group(**options)]
    if len(generators) == 0:
        return [], 1
    # igraph parses the order from decimal digits, of which Python allows only 4,300 by default.
    digits = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        return generators, graph.count_automorphisms(**options)
    finally:
        sys.set_int_max_str_digits(digits)
