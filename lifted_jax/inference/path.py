"""The path of laws that a ladder follows, from independent variables to the model.

At the power β, the factors of several variables are raised to β. Zeros become a finite penalty, so
that chains can pass through forbidden states. Estimates count only the states that are allowed.
"""

import contextlib
import dataclasses
from typing import Any

import numpy as np
from scipy import special

from lifted_jax.errors import TooLargeError
from lifted_jax.lowering.tables import centred_table, own_log_weights
from lifted_jax.models.factor_model import FactorModel, with_own_terms
from lifted_jax.models.factors import Factors, incidences
from lifted_jax.models.graph_models import GraphModel
from lifted_jax.models.grounding import MarkovLogicModel, grounding_of
from lifted_jax.models.model import Model, factors_of, variables_of
from lifted_jax.models.stripping import is_own
from lifted_jax.symmetry.detection import symmetries
from lifted_jax.symmetry.group import Group, representation_of
from lifted_kernels.factors import Block
from lifted_kernels.statistics import FactorLogDensity

# What a broken constraint costs beyond all that one variable's other factors could gain by it.
# It is no round number, so that it equals no sum of weights and makes no false symmetry.
_MARGIN = 2 * np.pi
# The search for symmetries cannot be stopped, so it is tried only on as much as this.
_SEARCHED_ENTRIES_PER_SECOND = 5000


class Path:
    def __init__(self, model: Model) -> None:
        self._model, factors = model, factors_of(model)
        structure, table, centred = factors.structure, factors.table(), centred_table(factors)
        self._constraints = tuple(
            block
            for block in structure.blocks
            if np.isinf(table[structure.entries_of(block)]).any()
        )
        soft = np.where(np.isinf(centred), -_penalty(factors, centred), centred)
        entries = np.arange(len(soft), dtype=np.int32)
        softened = dataclasses.replace(
            structure,
            constants=np.zeros(len(soft)),
            coefficients=np.ones(len(soft)),
            weight_indices=entries,
            weight_labels=range(len(soft)),
        )
        self.softened = FactorModel(soft, softened)
        shared = tuple(block for block in structure.blocks if not is_own(block))
        self.energy = FactorLogDensity(shared, soft.astype(np.float32))
        self.own = np.where(factors.variables.allowed, own_log_weights(softened, soft), -np.inf)
        # Centring has taken each factor's largest entry out.
        largest = [_of_each_factor(factors, block, table, np.max) for block in structure.blocks]
        self.log_partition_at_zero = float(
            special.logsumexp(self.own, axis=1).sum() + sum(each.sum() for each in largest)
        )

    def is_allowed(self, values: np.ndarray) -> np.ndarray:
        """Of states [variable, state]."""
        weights, structure = factors_of(self._model)
        hard = Factors(weights, dataclasses.replace(structure, blocks=self._constraints))
        return (
            np.isfinite(hard.log_weights(values))
            if self._constraints
            else np.ones(values.shape[1], bool)
        )

    def group(self, seconds: float) -> Group | None:
        """Symmetries of the law at every power."""
        model, structure = self._model, factors_of(self.softened).structure
        own = np.sort(self.own[variables_of(model).free], axis=1)
        has_ties = (own[:, 1:] == own[:, :-1]) & np.isfinite(own[:, 1:])
        if len(np.unique(own, axis=0)) == len(own) and not has_ties.any():
            return None  # no two values are alike, which spares the search
        if isinstance(model, MarkovLogicModel) and grounding_of(model).domains:
            size = model.num_variables // 16
        else:
            size = sum(len(x.offsets) * np.prod(structure.shape_of(x)) for x in structure.blocks)
            if not isinstance(model, GraphModel):
                # In any other proportion, only symmetries of both parts remain.
                own = np.nan_to_num(self.own, neginf=0) * (np.euler_gamma - 1)
                model = with_own_terms(self.softened, own)
        if size <= _SEARCHED_ENTRIES_PER_SECOND * seconds:
            with contextlib.suppress(TooLargeError):
                if not representation_of(group := symmetries(model)).is_trivial:
                    return group
        return None


def _of_each_factor(factors: Factors, block: Block, table: np.ndarray, reduce: Any) -> np.ndarray:
    tables = np.unique(block.offsets, return_inverse=True)[1]
    return np.asarray(reduce(table[factors.structure.entries_of(block)], axis=1)[tables])


def _penalty(factors: Factors, centred: np.ndarray) -> float:
    gains, finite = np.zeros(len(factors.variables)), np.nan_to_num(centred, neginf=0)
    for block in factors.structure.blocks:
        variables, numbers = incidences(block)
        spreads = -_of_each_factor(factors, block, finite, np.min)
        gains += np.bincount(variables, spreads[numbers], len(gains))
    count = factors.structure.num_factors * factors.variables.num_values
    return float(gains.max() + np.log1p(count) + _MARGIN)
