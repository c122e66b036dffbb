"""The built-in graph families: the paper's three, and the torus."""

import numpy as np

from lifted_jax.errors import require_count
from lifted_jax.models.graph import Graph, from_edges, require_room

__all__ = ["Graph", "complete", "connected_cliques", "from_edges", "grid", "torus"]


def grid(k: int) -> Graph:
    """The k × k grid. Vertex `i * k + j` is row i, column j."""
    cells = _cells(k)
    return _joining(cells.size, (cells[:, :-1], cells[:, 1:]), (cells[:-1], cells[1:]))


def torus(k: int) -> Graph:
    """The k × k grid with its opposite sides joined."""
    cells = _cells(k)
    if k <= 2:  # the joins would be loops or repeats
        return grid(k)
    return _joining(cells.size, (cells, np.roll(cells, 1, 0)), (cells, np.roll(cells, 1, 1)))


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


def _cells(k: int) -> np.ndarray:
    k = require_count("k", k)
    require_room(k * k, 2 * k * k)
    return np.arange(k * k).reshape(k, k)


def _joining(size: int, *pairs: tuple[np.ndarray, np.ndarray]) -> Graph:
    edges = [np.stack([first.ravel(), second.ravel()], axis=1) for first, second in pairs]
    return from_edges(size, np.concatenate(edges))
