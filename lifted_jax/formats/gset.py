"""Gset, the format of the max-cut benchmarks: a line of sizes, then a weighted edge a line."""

from lifted_jax.formats.delimited import Row
from lifted_jax.formats.numbered_edges import read_ends, read_weights, require_declared_edges
from lifted_jax.formats.text import Source
from lifted_jax.models.graph import Graph, listed_graph, require_room


def read_gset(source: Source, rows: list[Row]) -> Graph:
    (number, sizes), rows = rows[0], rows[1:]
    if len(sizes) != 2:
        raise source.error(number, "expected the numbers of vertices and of edges")
    size = source.integer(number, sizes[0], "the number of vertices", least=1)
    declared = source.integer(number, sizes[1], "the number of edges", least=0)
    with source.at(number):
        require_room(size, 0)
    width = 2 if rows and len(rows[0][1]) == 2 else 3
    for number, cells in (row for row in rows if len(row[1]) != width):
        cause = f"a Gset edge has {width} numbers here, not {len(cells)}; is the file truncated?"
        raise source.error(number, cause)
    first = 0 if any("0" in cells[:2] for _, cells in rows) else 1
    pairs = read_ends(source, rows, size, first)
    graph = listed_graph(range(first, first + size), pairs, read_weights(source, rows))
    require_declared_edges(source, graph, len(rows), declared)
    return graph


def may_state_sizes(rows: list[Row]) -> bool:
    """Whether the first row is two whole numbers, and no later vertex is beyond the first."""
    sizes = rows[0][1]
    if len(rows) < 2 or len(sizes) != 2 or not all(x.isdecimal() and len(x) < 19 for x in sizes):
        return False
    size = int(sizes[0])
    return all(
        x.isdecimal() and len(x) < 19 and int(x) <= size for _, row in rows[1:] for x in row[:2]
    )
