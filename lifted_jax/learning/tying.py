"""Which weights share a parameter, and the symmetries that hold at all the parameters' values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifted_jax.errors import InputError, nearest
from lifted_jax.models.factors import Factors
from lifted_jax.models.graph_models import is_uniform
from lifted_jax.models.grounding import MarkovLogicModel
from lifted_jax.models.model import Model, factors_of
from lifted_jax.models.tracing import library_for
from lifted_jax.ragged import classes_of, joined
from lifted_jax.symmetry.detection import of_factors, symmetries
from lifted_jax.symmetry.group import Group, representation_of
from lifted_jax.symmetry.terms import orbits_of_term_sets, terms_of, weight_colours
from lifted_kernels.arrays import Array, constant


class Tying(NamedTuple):
    parameters: np.ndarray  # for each weight; -1 where it is fixed
    start: np.ndarray  # the model's own weights
    group: Group | None

    @property
    def size(self) -> int:
        return len(self.initial)

    @property
    def initial(self) -> np.ndarray:
        distinct, firsts = np.unique(self.parameters, return_index=True)
        return np.asarray(self.start[firsts[distinct >= 0]])

    def weights(self, parameters: Array) -> Array:
        library = library_for(parameters)
        places, start = (
            each if library is np else constant(each) for each in (self.parameters, self.start)
        )
        return library.where(places < 0, start, parameters[places])


def tie_weights(
    model: Model, tie: str, fixed: Sequence[str], *, with_group: bool, values: bool
) -> Tying:
    factors = factors_of(model)
    names = [str(label) for label in factors.structure.weight_labels]
    for name in fixed:
        if name not in names:
            raise InputError(f"the model has no weight named {name!r}{nearest(name, names)}")
    learned = ~np.isin(names, list(fixed))
    if not learned.any():
        raise InputError("the model has no weight to learn")
    classes = np.arange(len(names))
    # The weights of a uniform graph model or a network already stand for whole orbits of features.
    if tie == "orbit" and not is_uniform(model) and not isinstance(model, MarkovLogicModel):
        classes = _weight_orbits(factors)
    parameters = np.full(len(names), -1)
    parameters[learned] = classes_of(classes[learned])
    tying = Tying(parameters, np.asarray(model.weights, float), None)
    if not with_group:
        return tying
    # Unrelated values of the parameters have no symmetry by accident.
    generic = tying.weights(np.random.default_rng(0).uniform(1, 2, tying.size))
    return tying._replace(group=symmetries(model.with_weights(generic), values))


def _weight_orbits(factors: Factors) -> np.ndarray:
    """Under the permutations of variables that take each factor to one with equal weights."""
    colours = weight_colours(np.asarray(factors.weights))
    # A weight of zero would make its factor vanish, so each distinct weight gets a stand-in.
    stand_ins = np.random.default_rng(0).uniform(1, 2, colours.max() + 1)
    distinct = factors._replace(weights=stand_ins[colours])
    group = of_factors(distinct, values=False, keep_flat_tables=True)
    structure, terms = factors.structure, list(terms_of(distinct, keep_flat_tables=True))
    entries = joined([each.entries for each in terms])
    shades = weight_colours(joined([each.log_weights for each in terms], float))
    width = factors.variables.num_values
    labels = orbits_of_term_sets(
        [each.points for each in terms],
        structure.weight_indices[entries],
        shades,
        len(factors.variables) * width,
        representation_of(group).on_points(width),
    )
    unused = len(labels) + np.arange(len(colours))
    return np.concatenate([labels, unused])[: len(colours)]
