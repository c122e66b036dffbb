"""Adjacency matrices as text, as NumPy, pandas and R write them, with or without names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from lifted_jax.formats.delimited import Row, is_real
from lifted_jax.formats.text import Source
from lifted_jax.models.graph import Graph, matrix_graph


def read_matrix(source: Source, rows: list[Row]) -> Graph:
    labels, entries = matrix_entries(source, rows)
    return matrix_graph(labels, sparse.coo_array(entries))


def has_names(rows: list[Row]) -> bool:
    """Whether the first row and the first column name the same vertices."""
    size, titles = len(rows) - 1, rows[0][1]
    is_square = size > 1 and len(titles) in (size, size + 1) and len(rows[1][1]) == size + 1
    return (
        is_square
        and titles[-size:] == [cells[0] for _, cells in rows[1:]]
        and len(set(titles[-size:])) == size
        and (len(titles) == size or not titles[0][-1:].isdecimal())
    )


def matrix_entries(source: Source, rows: list[Row]) -> tuple[Sequence[Any], np.ndarray]:
    labels: Sequence[Any] = range(len(rows))
    if has_names(rows):
        labels, rows = [row[0] for _, row in rows[1:]], [(at, row[1:]) for at, row in rows[1:]]
    elif len(rows[0][1]) == len(rows) - 1 and not any(map(is_real, rows[0][1])):
        labels, rows = rows[0][1], rows[1:]
    for number, cells in (row for row in rows if len(row[1]) != len(rows)):
        cause = (
            f"a matrix of {len(rows)} rows must be square, but this row has {len(cells)} entries"
        )
        raise source.error(number, f"{cause}; is the file truncated?")
    entries = [source.reals([at] * len(cells), cells, "an entry") for at, cells in rows]
    return labels, np.array(entries)
