"""For each variable, the terms of its conditional law, before an engine lays them out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifted_jax.models.tracing import library_for
from lifted_kernels.arrays import Array
from lifted_kernels.conditionals import Rule, Terms


class Placement(NamedTuple):
    """Where an engine keeps each variable. Its last place is always zero."""

    variables: np.ndarray  # [place]; the number of variables where there is none
    places: np.ndarray  # [variable]

    def arranged(self, per_variable: Array, filler: float) -> Array:
        library = library_for(per_variable)
        padding = library.full_like(per_variable[:1], filler)
        return library.concatenate([per_variable, padding])[self.variables]


class TermList(NamedTuple):
    owners: np.ndarray  # the variable of each term
    # Builds the device's terms from [row, width] numbers of terms, where -1 is padding.
    build: Callable[[np.ndarray, Placement], Terms]


class Conditionals(NamedTuple):
    term_lists: list[TermList]
    rule: Callable[[Placement], Rule]
