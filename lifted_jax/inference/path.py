"""The path of laws that a ladder follows, from independent variables to the model.

At the power β, the factors of several variables are raised to β. Zeros become a finite penalty, so
that chains can pass through forbidden states. Estimates count only the states that are allowed.
"""

import contextlib
import dataclasses
import math

import numpy as np
from scipy import special

from lifted_jax.errors import TooLargeError
from lifted_jax.lowering.tables import centred_factors, own_log_weights
from lifted_jax.models.factor_model import FactorModel, with_own_terms
from lifted_jax.models.factors import Factors, incidences
from lifted_jax.models.graph_models import GraphModel
from lifted_jax.models.grounding import MarkovLogicModel, grounding_of
from lifted_jax.models.model import Model, factors_of, variables_of
from lifted_jax.models.stripping import is_own
from lifted_jax.symmetry.detection import symmetries
from lifted_jax.symmetry.group import Group, representation_of
from lifted_kernels.statistics import FactorLogDensity

# What a broken constraint costs beyond all that one variable's other factors could gain by it.
# It is no round number, so that it equals no sum of weights and makes no false symmetry.
_MARGIN = 2 * np.pi
# The search for symmetries cannot be stopped, so it is tried only on as much as this.
_SEARCHED_ENTRIES_PER_SECOND = 5000


class Path:
    def __init__(self, model: Model) -> None:
        self._model, factors = model, factors_of(model)
        structure, (centred, shift) = factors.structure, centred_factors(factors)
        table = centred.table()
        self._constraints = tuple(
            block
            for block in structure.blocks
            if np.isinf(table[structure.entries_of(block)]).any()
        )
        soft = np.where(np.isinf(table), -_penalty(factors, table), table)
        softened = factors.with_table(soft).structure
        self.softened = FactorModel(soft, softened)
        shared = tuple(block for block in structure.blocks if not is_own(block))
        self.energy = FactorLogDensity(shared, soft.astype(np.float32))
        self.own = np.where(factors.variables.allowed, own_log_weights(softened, soft), -np.inf)
        self.log_partition_at_zero = float(special.logsumexp(self.own, axis=1).sum()) + shift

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
            size = sum(len(x.offsets) * math.prod(structure.shape_of(x)) for x in structure.blocks)
            if not isinstance(model, GraphModel):
                # In any other proportion, only symmetries of both parts remain.
                own = np.nan_to_num(self.own, neginf=0) * (np.euler_gamma - 1)
                model = with_own_terms(self.softened, own)
        if size <= _SEARCHED_ENTRIES_PER_SECOND * seconds:
            with contextlib.suppress(TooLargeError):
                if not representation_of(group := symmetries(model)).is_trivial:
                    return group
        return None


def _penalty(factors: Factors, centred: np.ndarray) -> float:
    gains, finite = np.zeros(len(factors.variables)), np.nan_to_num(centred, neginf=0)
    for block in factors.structure.blocks:
        variables, numbers = incidences(block)
        spreads = factors.structure.largest_of_each(block, -finite)
        gains += np.bincount(variables, spreads[numbers], len(gains))
    count = factors.structure.num_factors * factors.variables.num_values
    return float(gains.max() + np.log1p(count) + _MARGIN)
