"""Where chains begin: the zero state, random feasible states, a maximal set, or given ones."""

from typing import Any

import numpy as np

from lifted_jax.chains.insert_delete import require_hard_core
from lifted_jax.errors import InputError, require_choice
from lifted_jax.models.density import DensityModel
from lifted_jax.models.feasibility import Constraints, require_satisfiable
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model
from lifted_jax.models.positions import checked_positions
from lifted_jax.models.variables import FREE
from lifted_jax.options import STARTS
from lifted_jax.ragged import adjacency

_POOL_SIZE, _POOL_VALUES = 256, 2**21
_BLOCK_VALUES = 2**20
_REJECTION_TRIALS = 4096


class Starts:
    """The start of each chain depends on the seed and the chain's number alone."""

    def __init__(self, model: Model, start: Any, num_chains: int, seed: np.ndarray) -> None:
        self._model, self._seed = model, seed.tolist()
        self._given: np.ndarray | None = None
        self._pool: np.ndarray | None = None
        if start is None:
            start = default_start(model)
        self.kind = start if isinstance(start, str) else "given"
        if isinstance(start, str):
            require_choice("the start", start, STARTS)
        if not isinstance(model, DensityModel) and not _is_unconstrained_hard_core(model):
            require_satisfiable(model._factors()._structure)
        if self.kind == "random":
            self._pool = _feasible_pool(model, np.random.default_rng(self._seed))
        elif self.kind == "zeros":
            self._given = checked_positions(
                model, np.maximum(model._variables.evidence, 0), "the zeros start"
            )
        elif self.kind == "greedy":
            self._given = _greedy_set(model)[:, None]
        else:
            self._given = checked_positions(model, start, "the start")
            if self._given.shape[1] not in (1, num_chains):
                raise InputError(
                    f"the start has {self._given.shape[1]} rows for {num_chains} chains"
                )

    def values(self, first: int, count: int, side: int = 0) -> np.ndarray:
        """[variable, chain]. Random starts of different `side`s are independent."""
        if self._given is not None:
            chains = np.minimum(np.arange(first, first + count), self._given.shape[1] - 1)
            return np.take(self._given, chains, axis=1)
        size = self._model.num_variables
        if isinstance(self._model, HardCore):
            size += 2 * self._model.graph.num_edges
        width = int(np.clip(_BLOCK_VALUES // size, 1, 1024))
        blocks = range(first // width, -(-(first + count) // width))
        drawn = [
            self._draw(np.random.default_rng([*self._seed, 1 + side, each]), width)
            for each in blocks
        ]
        return np.concatenate(drawn, axis=1)[:, first % width : first % width + count]

    def _draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        if self._pool is not None:
            return self._pool[:, random.integers(self._pool.shape[1], size=count)]
        if isinstance(self._model, HardCore):
            return _random_independent_sets(self._model, random, count)
        return _uniform(self._model, random, count)


def default_start(model: Model) -> str:
    return "zeros" if isinstance(model, HardCore) else "random"


def _is_unconstrained_hard_core(model: Model) -> bool:
    return isinstance(model, HardCore) and not (model._variables.evidence == 1).any()


def _greedy_set(model: Model) -> np.ndarray:
    """The maximal independent set that takes vertices in order: on a grid, a checkerboard."""
    require_hard_core(model, "the greedy start")
    assert isinstance(model, HardCore)
    matrix = adjacency(model.num_variables, model.graph.edges)
    values = (model._variables.evidence == 1).astype(np.int8)
    for vertex in model._variables.free.tolist():
        neighbours = matrix.indices[matrix.indptr[vertex] : matrix.indptr[vertex + 1]]
        values[vertex] = not values[neighbours].any()
    return values


def _uniform(model: Model, random: np.random.Generator, count: int) -> np.ndarray:
    variables = model._variables
    if (variables.cardinalities == variables.num_values).all():
        values = random.integers(
            variables.num_values, size=(len(variables), count), dtype=variables.dtype
        )
    else:
        values = random.integers(variables.cardinalities[:, None], size=(len(variables), count))
    observed = variables.evidence != FREE
    values[observed] = variables.evidence[observed, None]
    return values.astype(variables.dtype, copy=False)


def _feasible_pool(model: Model, random: np.random.Generator) -> np.ndarray | None:
    """States to draw starts from, or None where any assignment will do."""
    if isinstance(model, DensityModel):
        trials = _uniform(model, random, _REJECTION_TRIALS)
        feasible = np.isfinite(model._log_weights(trials))
        if not feasible.any():
            raise InputError(
                f"none of {_REJECTION_TRIALS} random positions has a finite log density: "
                "give a start"
            )
        return np.asarray(trials[:, feasible])
    if isinstance(model, HardCore) or not model._factors()._structure.has_constraints:
        return None
    count = int(np.clip(_POOL_VALUES // model._variables.existing.size, 16, _POOL_SIZE))
    return Constraints(model._factors()._structure).varied_states(count, random)


def _random_independent_sets(
    model: HardCore, random: np.random.Generator, count: int
) -> np.ndarray:
    """Candidates at a random density, of which those that outrank their neighbours stay."""
    evidence = model._variables.evidence[:, None]
    ranks = random.random((len(evidence), count), np.float32)
    ranks = np.where(evidence == FREE, ranks * (ranks > random.random(count) ** 2), 2 * evidence)
    matrix = adjacency(len(evidence), model.graph.edges)
    rivals, linked = np.zeros_like(ranks), np.diff(matrix.indptr) > 0
    if linked.any():
        rivals[linked] = np.maximum.reduceat(ranks[matrix.indices], matrix.indptr[:-1][linked])
    return np.asarray(ranks > rivals).astype(np.int8)
