"""The built-in graph families."""

import math

import numpy as np

from lifted_jax.errors import InputError, require_count
from lifted_jax.models.graph import Graph, from_edges, require_room

__all__ = [
    "Graph",
    "bipartite",
    "complete",
    "connected_cliques",
    "cycle",
    "from_edges",
    "grid",
    "hypercube",
    "path",
    "regular",
    "torus",
    "tree",
]


def grid(k: int, *sides: int) -> Graph:
    """The k × k grid, or with further sides a lattice of that shape, in row-major order."""
    return _lattice((k, *sides) if sides else (k, k), periodic=False)


def torus(k: int, *sides: int) -> Graph:
    """The grid with its opposite sides joined."""
    return _lattice((k, *sides) if sides else (k, k), periodic=True)


def path(size: int) -> Graph:
    """`size` vertices in a row."""
    return _lattice((size,), periodic=False)


def cycle(size: int) -> Graph:
    """`size` vertices in a ring."""
    return _lattice((size,), periodic=True)


def hypercube(dimension: int) -> Graph:
    """Two vertices are joined if their numbers differ in one bit."""
    return _lattice((2,) * require_count("the dimension", dimension, most=30), periodic=False)


def bipartite(first: int, second: int) -> Graph:
    """Each of the `first` vertices is joined to each of the `second` that follow."""
    first, second = require_count("a side", first), require_count("a side", second)
    require_room(first + second, first * second)
    left, right = np.indices((first, second))
    return _joining(first + second, (left, first + right))


def tree(children: int, depth: int) -> Graph:
    """The full tree with `depth` levels below its root, vertex 0, numbered level by level."""
    children = require_count("the number of children", children)
    depth = require_count("the depth", depth, least=0, most=2**31 if children == 1 else 64)
    size = depth + 1 if children == 1 else (children ** (depth + 1) - 1) // (children - 1)
    require_room(size, size)
    return _joining(size, (np.arange(size - 1) // children, np.arange(1, size)))


def regular(size: int, degree: int, seed: int = 0) -> Graph:
    """A random graph whose vertices all have `degree` neighbours, as networkx draws it."""
    import networkx

    size, degree = require_count("the size", size), require_count("the degree", degree, least=0)
    if degree >= size or size * degree % 2:
        raise InputError(
            f"no graph on {size} vertices has degree {degree}: it must be smaller, and one of the "
            "two must be even"
        )
    require_room(size, size * degree)
    # Pairing half-edges at random hardly ever succeeds on a dense graph.
    is_dense, seed = 2 * degree > size, require_count("the seed", seed, least=0)
    drawn = networkx.random_regular_graph(size - 1 - degree if is_dense else degree, size, seed)
    return from_edges(size, list((networkx.complement(drawn) if is_dense else drawn).edges))


def connected_cliques(k: int) -> Graph:
    """k + 1 cliques of k - 1 vertices, each joined by one edge to vertex 0."""
    k = require_count("k", k)
    require_room(k * k, k**3 // 2)
    cliques = np.arange(1, k * k).reshape(k + 1, k - 1)
    first, second = np.triu_indices(k - 1, 1)
    spokes = cliques[:, :1]
    return _joining(k * k, (cliques[:, first], cliques[:, second]), (0 * spokes, spokes))


def complete(k: int) -> Graph:
    """The complete graph on k² vertices."""
    size = require_count("k", k) ** 2
    require_room(size, size * size // 2)
    first, second = np.triu_indices(size, 1)
    return _joining(size, (first, second))


def _lattice(sides: tuple[int, ...], periodic: bool) -> Graph:
    sides = tuple(require_count("a side", each) for each in sides)
    require_count("the number of sides", len(sides), most=30)
    require_room(math.prod(sides), len(sides) * math.prod(sides))
    cells, pairs = np.arange(math.prod(sides)).reshape(sides), []
    for axis, side in enumerate(sides):
        firsts = np.arange(side if periodic and side > 1 else side - 1)
        pairs.append((cells.take(firsts, axis), cells.take((firsts + 1) % side, axis)))
    return _joining(cells.size, *pairs)


def _joining(size: int, *pairs: tuple[np.ndarray, np.ndarray]) -> Graph:
    edges = [np.stack([first.ravel(), second.ravel()], axis=1) for first, second in pairs]
    return from_edges(size, np.sort(np.concatenate(edges), axis=1))
