"""Starts for a few further chains, which show whether the others all sit in one trap."""

from typing import NamedTuple

import numpy as np

from lifted_jax.chains.starts import Starts
from lifted_jax.errors import InputError
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model
from lifted_jax.models.variables import FREE

NUM_SCOUTS = 128


class Scouts(NamedTuple):
    starts: Starts
    origin: str


def scouts_for(model: Model, starts: Starts, seed: np.ndarray) -> Scouts | None:
    """Random states all lie in a disordered phase, and any one state may lie in an ordered one.

    Hard-core runs from the empty set or random sets get none, so a rare dense phase can be missed.
    """
    if isinstance(model, HardCore) and starts.kind in ("zeros", "random"):
        return None
    if starts.kind != "random":
        try:
            return Scouts(Starts(model, "random", NUM_SCOUTS, seed), "random starts")
        except InputError:  # a log-density function whose support random trials miss
            return None
    evidence = model._variables.evidence[:, None]
    ordered = np.where(evidence == FREE, np.outer(model.cardinalities - 1, [0, 1]), evidence)
    feasible = ordered.T[np.isfinite(model._log_weights(ordered))]
    if len(feasible) == 0:
        return None
    positions = np.resize(feasible, (NUM_SCOUTS, model.num_variables))
    return Scouts(Starts(model, positions, NUM_SCOUTS, seed), "the lowest and highest values")
