"""All the feasible states of a small model, and their orbits."""

import functools
import math
from typing import NoReturn

import numpy as np
from scipy import special

from lifted_jax.errors import InputError, TooLargeError
from lifted_jax.memory import require_memory
from lifted_jax.models.density import DensityModel
from lifted_jax.models.factor_model import FactorModel, scope_matrix, subset
from lifted_jax.models.feasibility import Constraints, require_satisfiable
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model
from lifted_jax.models.variables import FREE
from lifted_jax.ragged import components, members_of
from lifted_jax.symmetry.group import Group
from lifted_kernels.factors import Block

MOST_STATES = 2**24
_MOST_SOLVER_STATES, _MOST_SOLVER_VALUES = 20_000, 4_000_000


class StateSpace:
    """`values` is [variable, state], in the order of the states' 64-bit keys."""

    def __init__(self, model: Model, limit: int = MOST_STATES) -> None:
        self.variables = variables = model._variables
        self.values, self.log_weights = _enumerate(model, limit)
        self.multipliers = np.zeros(len(variables), np.uint64)
        radices = variables.cardinalities[variables.free].astype(np.uint64)
        if np.log2(radices).sum() < 63:
            self.multipliers[variables.free] = np.cumprod(radices[::-1])[::-1] // radices
        else:  # a hash, whose chance of any collision here is below one in a million
            self.multipliers[variables.free] = np.random.default_rng(0).integers(
                2**64, size=len(radices), dtype=np.uint64
            )
        self.keys = self.keys_of(self.values)
        if (self.keys[1:] <= self.keys[:-1]).any():
            order = np.argsort(self.keys)
            self.keys, self.values, self.log_weights = (
                self.keys[order],
                self.values[:, order],
                self.log_weights[order],
            )
        self.log_partition = float(special.logsumexp(self.log_weights))

    def __len__(self) -> int:
        return len(self.keys)

    @functools.cached_property
    def probabilities(self) -> np.ndarray:
        return np.asarray(special.softmax(self.log_weights))

    def keys_of(self, values: np.ndarray) -> np.ndarray:
        """`values` has the variables as its first axis."""
        keys = np.zeros(values.shape[1:], np.uint64)
        for variable in self.variables.free:
            keys += values[variable].astype(np.uint64) * self.multipliers[variable]
        return keys

    def find(self, keys: np.ndarray) -> np.ndarray:
        """The state with each key, or -1 where that is infeasible."""
        places = np.minimum(np.searchsorted(self.keys, keys), len(self) - 1)
        return np.where(self.keys[places] == keys, places, -1)

    def with_values(self, states: np.ndarray, changes: dict[int, int]) -> np.ndarray:
        """The states that result from giving some variables new values."""
        keys = self.keys[states]
        for variable, value in changes.items():
            steps = value - self.values[variable, states].astype(np.int64)
            keys += steps.view(np.uint64) * self.multipliers[variable]
        return self.find(keys)

    def orbits(self, group: Group) -> np.ndarray:
        """A label for each state, numbered by the orbits' first states."""
        width = self.variables.num_values
        point_keys = np.outer(self.multipliers, np.arange(width, dtype=np.uint64)).ravel()
        labels = np.arange(len(self), dtype=np.int32)
        for generator in group._on_points(width):
            changes = (point_keys[generator.dense(len(point_keys))] - point_keys).reshape(-1, width)
            keys = self.keys.copy()
            for variable in np.unique(generator.points // width):
                keys += changes[variable][self.values[variable]]
            images = self.find(keys)
            if (images < 0).any():
                raise InputError(
                    "the group is not a symmetry: it takes a feasible state to an infeasible one"
                )
            joins = np.flatnonzero(labels != labels[images])
            labels = components(labels.max() + 1, labels[joins], labels[images[joins]])[labels]
        return labels


def _refuse(limit: int) -> NoReturn:
    raise TooLargeError(
        "the model is too large for exact analysis: enumerating it passes the limit of "
        f"{limit:,} states"
    )


def _enumerate(model: Model, limit: int) -> tuple[np.ndarray, np.ndarray]:
    variables = model._variables
    constrained = (
        not isinstance(model, DensityModel) and model._factors()._structure.has_constraints
    )
    if not constrained and np.log2(variables.cardinalities[variables.free]).sum() > math.log2(
        limit
    ):
        _refuse(limit)
    if isinstance(model, DensityModel):
        shape = np.where(variables.evidence == FREE, variables.cardinalities, 1)
        require_memory(5 * len(shape) * math.prod(shape.tolist()), "enumerating the states")
        values = np.repeat(
            np.maximum(variables.evidence, 0)[:, None].astype(variables.dtype), shape.prod(), axis=1
        )
        values[shape > 1] = np.indices(shape[shape > 1].tolist(), variables.dtype).reshape(
            -1, shape.prod()
        )
        log_weights = model._log_weights(values)
        if not np.isfinite(log_weights).any():
            raise InputError("the model is unsatisfiable: its log density is -inf everywhere")
        return values[:, np.isfinite(log_weights)], log_weights[np.isfinite(log_weights)]
    factors = model._factors()
    require_satisfiable(factors._structure)
    if found := _extend(factors, limit):
        return found
    if isinstance(model, HardCore):  # every partial independent set extends, so there are no fewer
        _refuse(limit)
    # Partial states may abound though few of them extend to whole ones.
    most = min(limit, _MOST_SOLVER_STATES, _MOST_SOLVER_VALUES // len(variables))
    states = Constraints(factors._structure).all_states(most + 1)
    if len(states) > most:
        _refuse(limit)
    return np.stack(states, axis=1), factors._log_weights(np.stack(states, axis=1))


def _extend(model: FactorModel, limit: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Assign the variables in turn, dropping a partial state as soon as a factor forbids it."""
    variables, table = model._variables, model._table()
    observed = variables.evidence != FREE
    # Partial states have a row for each free variable; observed ones are constants.
    rows = np.where(observed, -1, np.cumsum(~observed) - 1)
    due: dict[int, list[Block]] = {}
    for block in model._structure.blocks:
        last = rows[scope_matrix(block)].max(axis=0)
        for members in members_of(last):
            due.setdefault(int(last[members[0]]), []).append(subset(block, members))
    partial = np.zeros((0, 1), variables.dtype)

    def completed_weights(row: int, value: int) -> np.ndarray:
        def read(scope: np.ndarray) -> np.ndarray:
            known = np.where(
                rows[scope] == row,
                np.where(observed[scope], variables.evidence[scope], value),
                variables.evidence[scope],
            )
            earlier = (rows[scope] >= 0) & (rows[scope] < row)
            if not earlier.any():
                return known
            return np.where(
                earlier,
                partial[np.where(earlier, rows[scope], 0)[..., 0]],
                known.astype(partial.dtype),
            )

        total = np.zeros(partial.shape[1])
        for block in due.get(row, []):
            batch = max(1, 2**20 // partial.shape[1])
            for start in range(0, len(block.offsets), batch):
                factors = np.arange(start, min(start + batch, len(block.offsets)))
                total += table[subset(block, factors[:, None]).entries(read)].sum(axis=0)
        return total

    log_weights = completed_weights(-1, 0)
    for row, variable in enumerate(variables.free):
        count = int(variables.cardinalities[variable])
        if len(log_weights) * count > 4 * limit:
            return None
        extended = np.stack(
            [log_weights + completed_weights(row, value) for value in range(count)], axis=1
        )
        feasible = np.isfinite(extended)
        if (size := int(np.count_nonzero(feasible))) > limit:
            return None
        require_memory(size * (3 * row + 100), "enumerating the states")
        parents, chosen = np.nonzero(feasible)
        grown = np.empty((row + 1, size), variables.dtype)
        np.take(partial, parents, axis=1, out=grown[:-1], mode="clip")
        grown[-1], partial, log_weights = chosen, grown, extended[feasible]
    if not observed.any():
        return partial, log_weights
    require_memory(len(log_weights) * len(variables), "enumerating the states")
    values = np.repeat(
        variables.evidence[:, None].astype(variables.dtype), len(log_weights), axis=1
    )
    values[variables.free] = partial
    return values, log_weights
