"""Tell apart the graph formats that are bare tables: edge lists, Gset, METIS and matrices."""

import numpy as np

from lifted_jax.errors import InputError, warn
from lifted_jax.formats.delimited import Row, is_real, read_rows, without_margin
from lifted_jax.formats.dense_matrix import has_names, matrix_entries, read_matrix
from lifted_jax.formats.edge_list import read_edge_list
from lifted_jax.formats.gset import may_state_sizes, read_gset
from lifted_jax.formats.metis import read_metis
from lifted_jax.formats.text import Source
from lifted_jax.models.graph import Graph


def table_rows(source: Source) -> list[Row]:
    if not (rows := without_margin(read_rows(source))):
        raise source.error(None, "the file is empty: it lists no edges")
    return rows


def read_bare_table(source: Source, suffix: str) -> Graph:
    """Where an edge list is one of two sound readings, it is taken, with a warning."""
    rows = table_rows(source)
    widths = {len(cells) for _, cells in rows}
    if graph := _as_metis(source, rows, widths, suffix):
        return graph
    if may_state_sizes(rows):
        if len(rows[1][1]) == 3 and widths <= {1, 2, 3}:
            return read_gset(source, rows)
        if widths == {2} and int(rows[0][1][1]) == len(rows) - 1:
            _doubt(source, "its first line counts the vertices and the edges", "gset")
    if _is_matrix(source, rows, widths):
        return read_matrix(source, rows)
    graph = read_edge_list(source, rows, is_certain=False)
    if widths == {3} and is_real(rows[0][1][2]) and any(row[0] == row[1] for _, row in rows):
        _doubt(source, "its lines are the terms of a QUBO", "qubo")
    return graph


def _doubt(source: Source, other_reading: str, format: str) -> None:
    warn(f"{source.name} was read as an edge list. If {other_reading}, give --format {format}")


def _as_metis(source: Source, rows: list[Row], widths: set[int], suffix: str) -> Graph | None:
    """Every edge stands on the lines of both its ends, which no other table does by chance."""
    sizes = rows[0][1]
    if not 2 <= len(sizes) <= 4 or not all(x.isdecimal() and len(x) < 19 for x in sizes):
        return None
    if not 2 < len(rows) <= int(sizes[0]) + 1 and (suffix != "graph" or len(widths) == 1):
        return None
    try:
        graph = read_metis(source)
    except InputError:
        if suffix == "graph" and len(widths) > 1 and widths != {2, 3}:
            raise
        return None
    if widths == {2} and suffix != "graph":
        warn(f"{source.name} was read as METIS. If it is an edge list, give --format edges")
    return graph


def _is_matrix(source: Source, rows: list[Row], widths: set[int]) -> bool:
    if has_names(rows):
        return True
    size = len(rows)
    if widths != {size} or size < 2:
        return False
    if not all(is_real(x) for _, cells in rows for x in cells):
        # A damaged matrix is still mostly its own mirror image, and its reader names the cell.
        cells = np.array([cells for _, cells in rows], object)
        return size > 3 and bool((cells == cells.T).mean() > 0.85)
    entries = matrix_entries(source, rows)[1]
    ends, has_loops = entries[:, :2], entries.diagonal().any()
    is_symmetric = np.array_equal(entries, entries.T)
    if (ends % 1 != 0).any() or ((ends < 0).any() and is_symmetric):
        return True
    if size == 2:  # then both readings have the same edge, but only a matrix has a weight
        return is_symmetric and not has_loops and not rows[0][1][1].isdecimal()
    is_triangular = not (np.tril(entries).any() and np.triu(entries).any())
    if is_triangular or np.isin(entries, (-1, 0, 1)).all():
        return True
    if is_symmetric and (size > 3 or not has_loops):
        return True
    if size > 3 or is_symmetric or not has_loops:
        _doubt(source, "it is an adjacency matrix", "matrix")
    return False
