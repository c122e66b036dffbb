"""Quadratic binary energies: qbsolv's files, and bare lines of `i j value`."""

import re
from typing import NamedTuple

import numpy as np

from lifted_jax.errors import warn
from lifted_jax.formats.delimited import Row
from lifted_jax.formats.numbered_edges import read_ends, read_weights
from lifted_jax.formats.text import Source, fields
from lifted_jax.models.factor_model import FactorBuilder, FactorModel
from lifted_jax.models.given_graphs import checked_values
from lifted_jax.models.variables import make_variables


class Qubo(NamedTuple):
    """The energy is the sum of value × xᵢ × xⱼ over the terms, or value × xᵢ where i is j."""

    labels: list[int]
    pairs: np.ndarray
    values: np.ndarray
    levels: np.ndarray  # x at the values 0 and 1

    def model(self, beta: float) -> FactorModel:
        """Its weights are the terms' values."""
        builder = FactorBuilder(make_variables(self.labels, 2))
        scale, weights = -checked_values("beta", beta), builder.add_weights(self.values)[:, None]
        is_own = self.pairs[:, 0] == self.pairs[:, 1]
        products = np.outer(self.levels, self.levels).ravel()
        for chosen, width, table in ((is_own, 1, self.levels), (~is_own, 2, products)):
            offsets = builder.add_entries(0.0, scale * table, weights[chosen])
            builder.add_tables(self.pairs[chosen, :width], offsets)
        return builder.build()


def read_qubo(source: Source) -> Qubo:
    lines = ((at, fields(line)) for at, line in source.lines() if line[0] not in "cC#%")
    rows, size = [row for row in lines if row[1]], None
    if rows and rows[0][1][0].lower() == "p":
        size, rows = _size(source, rows[0], rows[1:]), rows[1:]
    elif rows and all(each.isalpha() for each in rows[0][1]):  # the titles of the columns
        rows = rows[1:]
    if not rows:
        raise source.error(None, "the QUBO has no terms")
    for number, cells in (row for row in rows if len(row[1]) != 3):
        cause = f"a term is 'i j value', not {' '.join(cells)[:40]!r}; is the file truncated?"
        raise source.error(number, cause)
    labels, pairs = np.unique(read_ends(source, rows, size or 10**18, 0), return_inverse=True)
    if size and len(labels) < size:
        warn(f"{source.name}: only the {len(labels)} of its {size} nodes that have a term are used")
    values = read_weights(source, rows)
    assert values is not None
    has_spins = re.search(r"(?im)^\s*#.*vartype\s*[=:]\s*spin", source.text)  # dimod's mark
    return Qubo(labels.tolist(), pairs.reshape(-1, 2), values, np.array([-bool(has_spins), 1.0]))


def _size(source: Source, header: Row, rows: list[Row]) -> int:
    number, cells = header
    if len(cells) != 6 or cells[1].lower() != "qubo":
        raise source.error(number, "expected 'p qubo TOPOLOGY MOST_NODES NODES COUPLERS'")
    size, nodes, couplers = (source.integer(number, x, "a count", least=0) for x in cells[3:])
    if len(rows) != nodes + couplers:
        cause = f"the header declares {nodes + couplers} terms, but there are {len(rows)}"
        raise (
            source.truncated(cause) if len(rows) < nodes + couplers else source.error(number, cause)
        )
    return size
