"""Matrix Market adjacency matrices. Every entry that is not zero is an edge."""

from collections.abc import Iterator

import numpy as np

from lifted_jax.formats.dimacs_graph import counted_graph, read_ends
from lifted_jax.formats.text import Source, fields
from lifted_jax.models.graph import Graph, from_edges, require_room, warn_of_edge_weights

_VALUES_PER_ENTRY = {
    "pattern": 0,
    **dict.fromkeys(("integer", "unsigned-integer", "real", "double"), 1),
    "complex": 2,
}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")


def read_matrix_market(source: Source) -> Graph:
    lines = source.lines()
    number, banner = next(lines, (1, ""))
    words = fields(banner.lower())
    if (
        len(words) != 5
        or (words[0].lstrip("%"), words[1]) != ("matrixmarket", "matrix")
        or words[2] not in ("coordinate", "array")
        or words[3] not in _VALUES_PER_ENTRY
        or words[4] not in _SYMMETRIES
    ):
        raise source.error(number, "expected '%%MatrixMarket matrix coordinate FIELD SYMMETRY'")
    rows = ((at, fields(line)) for at, line in lines if line[0] not in "%#" and fields(line))
    number, tokens = next(rows, (source.last_line, []))
    if len(tokens) != (3 if words[2] == "coordinate" else 2):
        raise source.error(number, "the line of sizes is missing or incomplete; is it truncated?")
    sizes = [source.integer(number, token, "a size", least=0) for token in tokens]
    if sizes[0] != sizes[1] or sizes[0] == 0:
        raise source.error(
            number, f"an adjacency matrix must be square, not {sizes[0]} by {sizes[1]}"
        )
    with source.at(number):
        require_room(sizes[0], 0)
    if words[2] == "array":
        return _read_array(source, rows, sizes[0], words[4])
    edges, weights = [], []
    for number, tokens in rows:
        ends = read_ends(source, number, tokens, sizes[0])
        if len(tokens) != 2 + _VALUES_PER_ENTRY[words[3]]:
            count = 2 + _VALUES_PER_ENTRY[words[3]]
            raise source.error(number, f"a {words[3]} entry has {count} numbers, not {len(tokens)}")
        weights.append(_magnitude(source, number, tokens[2:]))
        if weights[-1]:
            edges.append(ends)
    warn_of_edge_weights(np.array(weights))
    return counted_graph(source, sizes[0], edges, len(weights), sizes[2])


def _magnitude(source: Source, number: int, tokens: list[str]) -> float:
    return max((source.real(number, token, "an entry") for token in tokens), key=abs, default=1.0)


def _read_array(
    source: Source, rows: Iterator[tuple[int, list[str]]], size: int, symmetry: str
) -> Graph:
    weights = np.array([_magnitude(source, number, tokens) for number, tokens in rows])
    skipped = int(symmetry == "skew-symmetric")
    expected = size * size if symmetry == "general" else size * (size + 1 - 2 * skipped) // 2
    if len(weights) != expected:
        cause = f"expected {expected} entries, one a line, not {len(weights)}; is it truncated?"
        raise source.error(source.last_line, cause)
    places = np.triu_indices(size, -size if symmetry == "general" else skipped)
    warn_of_edge_weights(weights)
    return from_edges(size, np.stack(places, axis=1)[weights != 0], range(1, size + 1))
