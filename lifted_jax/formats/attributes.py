"""Names and weights among the attributes that GraphML and GML give to vertices and edges."""

import math
from typing import Any

import numpy as np

# The first that a file has is the weight.
EDGE_WEIGHTS, VERTEX_WEIGHTS = ("weight", "value", "coupling"), ("weight", "field", "fugacity")


def as_weights(values: list[Any] | None) -> np.ndarray | None:
    """NaN for what is no finite number."""

    def number(value: Any) -> float:
        try:
            return float(value)
        except (TypeError, ValueError):
            return math.nan

    if not values:
        return None
    try:
        weights = np.fromiter(map(float, values), float)
    except (TypeError, ValueError):
        weights = np.fromiter(map(number, values), float)
    return np.where(np.isfinite(weights), weights, np.nan)


def distinct_names(names: list[Any] | None, identifiers: list[Any]) -> list[str]:
    """The names, if each vertex has one of its own."""
    usable = names and all(names) and len(set(names)) == len(names)
    return list(map(str, names if names and usable else identifiers))
