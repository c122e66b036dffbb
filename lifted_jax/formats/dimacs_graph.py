"""DIMACS graphs: `p edge` or `p col`, then `e` lines with vertices numbered from 1."""

import numpy as np

from lifted_jax.formats.text import Source, fields
from lifted_jax.models.graph import Graph, from_edges, require_room, warn_of_edge_weights


def read_dimacs_graph(source: Source, *, ignore_vertex_lines: bool = False) -> Graph:
    header: tuple[int, int] | None = None
    edges, weights = [], []
    for number, line in source.lines():
        kind, *rest = fields(line) or ["c"]
        kind = kind.lower()
        if kind[0] in "c#%" or (kind == "n" and ignore_vertex_lines):
            continue
        if kind == "p":
            if header is not None or len(rest) != 3:
                raise source.error(number, "expected one header, 'p edge VERTICES EDGES'")
            header = (
                source.integer(number, rest[1], "the number of vertices", least=1),
                source.integer(number, rest[2], "the number of edges", least=0),
            )
            with source.at(number):
                require_room(header[0], 0)
        elif kind == "n":
            raise source.error(
                number,
                "'n' lines are vertex weights in some files and colours in others, and neither is "
                "supported; the format dimacs-plain ignores them",
            )
        elif kind not in ("e", "a"):
            raise source.error(number, f"expected a 'c', 'p' or 'e' line, not {line[:40]!r}")
        elif header is None:
            raise source.error(number, "an edge comes before the 'p edge' header")
        else:
            edges.append(read_ends(source, number, rest, header[0]))
            weights += [source.real(number, each, "an edge weight") or np.inf for each in rest[2:]]
    if header is None:
        raise source.error(source.last_line, "there is no 'p edge' header")
    warn_of_edge_weights(np.array(weights))
    return counted_graph(source, header[0], edges, len(edges), header[1])


def read_ends(source: Source, number: int, tokens: list[str], size: int) -> tuple[int, int]:
    """The first two tokens as vertices from 1, returned from 0."""
    if len(tokens) < 2:
        raise source.error(number, "an edge needs two vertices; is the file truncated?")
    first, second = (source.integer(number, token, "a vertex") for token in tokens[:2])
    for vertex in (first, second):
        if not 1 <= vertex <= size:
            raise source.error(number, f"vertex {vertex} is out of range 1 to {size}")
    return first - 1, second - 1


def counted_graph(
    source: Source, size: int, edges: list[tuple[int, int]], listed: int, declared: int
) -> Graph:
    """The graph, if the file's count bears out its header. Repeated edges need not be counted."""
    if listed < declared:
        raise source.truncated(f"the header declares {declared} edges, but there are {listed}")
    graph = from_edges(size, edges, range(1, size + 1))
    if graph.num_edges > declared:
        cause = (
            f"the header declares {declared} edges, but there are {graph.num_edges} distinct ones"
        )
        raise source.error(source.last_line, cause)
    return graph
