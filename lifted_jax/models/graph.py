"""Simple undirected graphs, and the other libraries' graphs that become one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lifted_jax.errors import InputError, require_count, warn
from lifted_jax.memory import require_memory
from lifted_jax.models.fingerprint import Fingerprinted


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Graph(Fingerprinted):
    """`edges` is [edge, 2]: sorted, without loops or repeats, the lower vertex first."""

    labels: Sequence[Any]
    edges: np.ndarray

    @property
    def num_vertices(self) -> int:
        return len(self.labels)

    @property
    def num_edges(self) -> int:
        return len(self.edges)

    def __repr__(self) -> str:
        return f"Graph({self.num_vertices} vertices, {self.num_edges} edges)"


def require_room(num_vertices: int, num_edges: int) -> None:
    work = f"a graph with {num_vertices:,} vertices and {num_edges:,} edges"
    require_memory(400 * num_vertices + 200 * num_edges, work)


def from_edges(num_vertices: int, edges: Any, labels: Sequence[Any] | None = None) -> Graph:
    """The graph with these pairs of vertex numbers as edges. Repeats merge; loops are dropped."""
    num_vertices = require_count("the number of vertices", num_vertices)
    pairs = np.asarray(edges) if len(edges) else np.zeros((0, 2), np.int64)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise InputError("edges must be pairs of whole vertex numbers")
    require_room(num_vertices, len(pairs))
    outside = (pairs < 0) | (pairs >= num_vertices)
    if outside.any():
        raise InputError(f"vertex {pairs[outside][0]} is out of range 0 to {num_vertices - 1}")
    if labels is not None and len(labels) != num_vertices:
        raise InputError(f"there are {len(labels)} labels for {num_vertices} vertices")
    lower, upper = np.sort(pairs.astype(np.int64), axis=1).T
    if loops := int(np.count_nonzero(lower == upper)):
        warn(f"dropped {loops} loop{'s' * (loops > 1)} (edges from a vertex to itself)")
    codes = np.unique((lower * num_vertices + upper)[lower != upper])
    distinct = np.stack(np.divmod(codes, num_vertices), axis=1).astype(np.int32)
    return Graph(range(num_vertices) if labels is None else labels, distinct)


def as_graph(graph: Any) -> Graph:
    """Our graph from ours, a networkx graph or a SciPy sparse adjacency matrix."""
    if isinstance(graph, Graph):
        return graph
    if sparse.issparse(graph):
        if graph.ndim != 2 or graph.shape[0] != graph.shape[1]:
            raise InputError(f"an adjacency matrix must be square, not of shape {graph.shape}")
        entries = sparse.coo_array(graph)
        warn_of_edge_weights(entries.data)
        return from_edges(graph.shape[0], np.stack(entries.coords, axis=1)[entries.data != 0])
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        numbers = {node: number for number, node in enumerate(graph.nodes)}
        edges = [(numbers[first], numbers[second]) for first, second in graph.edges()]
        return from_edges(len(numbers), edges, [str(node) for node in numbers])
    raise InputError(
        "expected a graph from lj.graphs, a networkx graph or a SciPy sparse matrix, "
        f"not {type(graph).__name__}"
    )


def line_graph(graph: Any) -> Graph:
    """A vertex for each edge, in the order of the given graph's own `edges`."""
    simple = as_graph(graph)
    edges = simple.edges
    if not isinstance(graph, Graph) and hasattr(graph, "nodes"):
        numbers = {node: number for number, node in enumerate(graph.nodes)}
        pairs = (sorted((numbers[first], numbers[second])) for first, second in graph.edges())
        edges = np.array([*dict.fromkeys((a, b) for a, b in pairs if a != b)], int).reshape(-1, 2)
    if len(edges) == 0:
        raise InputError("the graph has no edges, so there is nothing to match")
    require_room(len(edges), int((degrees_of(simple) ** 2).sum()) // 2)
    ends = sparse.csr_array((np.ones(edges.size), (np.arange(edges.size) // 2, edges.ravel())))
    labels = [f"{simple.labels[first]}-{simple.labels[second]}" for first, second in edges.tolist()]
    return from_edges(len(edges), np.stack(sparse.triu(ends @ ends.T, 1).coords, axis=1), labels)


def warn_of_edge_weights(weights: np.ndarray) -> None:
    if ((weights != 0) & (weights != 1)).any():
        warn("edge weights are ignored: every entry that is not zero is an edge")


def degrees_of(graph: Graph) -> np.ndarray:
    return np.bincount(graph.edges.ravel(), minlength=graph.num_vertices)
