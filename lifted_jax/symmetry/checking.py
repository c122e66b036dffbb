"""Test a claimed symmetry against the density. A pass is strong evidence, not a proof."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.models.density import DensityModel
from lifted_jax.models.feasibility import Constraints
from lifted_jax.models.graph_models import HardCore, has_one_fugacity
from lifted_jax.models.model import Model, factors_of, log_weights_of, variables_of
from lifted_jax.models.variables import FREE
from lifted_jax.ragged import adjacency
from lifted_jax.symmetry.actions import Action
from lifted_jax.symmetry.detection import origin_of
from lifted_jax.symmetry.group import Group, representation_of
from lifted_jax.symmetry.representation import Representation
from lifted_jax.symmetry.terms import terms_of

_NUM_STATES, _NUM_PERTURBATIONS, _TERMS_PER_BLOCK = 32, 8, 256


def check_symmetry(
    target: Model | Callable[[Any], Any],
    group: Group,
    position: Any = None,
    *,
    axes: Any = 0,
    labels: Any = False,
) -> None:
    """Raise an error that names the first generator that changes the density.

    `target` is a model, or a log-density function with a `position` around which to try it.
    `axes` and `labels` are as in `orbital`.
    """
    if isinstance(target, Model):
        require_same_size(target, group)
        _check_model(target, representation_of(group))
    elif position is None:
        raise InputError("a log-density function needs a position to be checked at")
    else:
        _check_function(target, group, action_of(group, axes, labels), position)


def action_of(group: Group, axes: Any, labels: Any) -> Action:
    if representation_of(group).width > 1:
        raise InputError("this group relabels a model's values; find it with values=False instead")
    return Action(group.num_variables, axes, labels)


def require_same_size(model: Model, group: Group) -> None:
    if group.num_variables != model.num_variables:
        raise InputError(
            f"the group permutes {group.num_variables} variables, but the model has "
            f"{model.num_variables}"
        )
    if (width := representation_of(group).width) not in (1, variables_of(model).num_values):
        raise InputError(f"the group relabels {width} values, which the model does not have")


def require_like_variables(model: Model, group: Group) -> None:
    existing = variables_of(model).existing
    for generator in representation_of(group).on_points(existing.shape[1]):
        if (existing.ravel()[generator.points] != existing.ravel()[generator.images]).any():
            raise InputError("the group mixes variables that have different numbers of values")


def _failure(number: int, effect: str) -> InputError:
    return InputError(f"generator {number} is not a symmetry: it {effect}")


def _check_model(model: Model, group: Representation) -> None:
    is_function = isinstance(model, DensityModel)
    if group.is_trivial or (not is_function and group.origin == origin_of(model)):
        return
    variables = variables_of(model)
    allowed, width = variables.allowed.ravel(), variables.num_values
    for number, generator in enumerate(group.on_points(width)):
        if (allowed[generator.points] != allowed[generator.images]).any():
            raise _failure(number, "changes the evidence, or mixes variables with unlike values")
    if has_one_fugacity(model) and group.width == 1 and (variables.evidence == FREE).all():
        _check_edges(model, group)
        return
    states = _trial_states(model)
    before = log_weights_of(model, states)
    precision = np.finfo(jnp.result_type(float) if is_function else float).eps
    for number, generator in enumerate(group.on_points(width)):
        images = generator.dense(allowed.size)[np.arange(len(states))[:, None] * width + states]
        moved = np.empty_like(states)
        np.put_along_axis(moved, images // width, images % width, axis=0)
        _require_equal(number, before, log_weights_of(model, moved), precision)


def _check_edges(model: HardCore, group: Representation) -> None:
    matrix = adjacency(model.num_variables, model.graph.edges)
    for number, generator in enumerate(group.generators):
        images = generator.dense(model.num_variables)
        if (matrix[generator.points] != matrix[generator.images][:, images]).nnz:
            raise _failure(number, "takes an edge of the graph to a pair that is no edge")


def _trial_states(model: Model) -> np.ndarray:
    """Random and feasible states, and ones in which a rare term, such as a long clause's, holds."""
    variables, random = variables_of(model), np.random.default_rng(0)
    counts = variables.cardinalities[:, None]
    uniform = random.integers(counts, size=(len(variables), _NUM_STATES))
    states = [
        uniform,
        uniform * (random.random(uniform.shape) < np.geomspace(1e-3, 1, _NUM_STATES)),
    ]
    if not isinstance(model, DensityModel):
        factors = factors_of(model)
        backgrounds = uniform
        if factors.structure.has_constraints and (
            feasible := Constraints(factors.structure).varied_states(_NUM_STATES, random)
        ):
            backgrounds = np.stack(feasible, axis=1)
            states.append(backgrounds)
        for terms in terms_of(factors, keep_flat_tables=False):
            points = terms.points[:, random.permutation(len(terms.features))[:_TERMS_PER_BLOCK]]
            targeted = backgrounds[:, random.integers(backgrounds.shape[1], size=points.shape[1])]
            np.put_along_axis(targeted, *np.divmod(points, variables.num_values), axis=0)
            states.append(targeted)
    evidence = variables.evidence[:, None]
    return np.where(evidence == FREE, np.concatenate(states, axis=1), evidence).astype(
        variables.dtype
    )


def _check_function(
    log_density: Callable[[Any], Any], group: Group, action: Action, position: Any
) -> None:
    position = jax.tree.map(jnp.asarray, position)
    action.require_fits(position)
    random = np.random.default_rng(0)

    def perturb(leaf: Any) -> Any:
        """A start is often symmetric itself, and would then pass under any group."""
        if jnp.issubdtype(leaf.dtype, jnp.floating):
            scales = np.geomspace(0.03, 1, _NUM_PERTURBATIONS).reshape((-1,) + (1,) * leaf.ndim)
            others = np.asarray(leaf) + scales * random.standard_normal(
                (_NUM_PERTURBATIONS, *leaf.shape)
            )
        else:
            highest = max(int(leaf.max(initial=0)), 1)
            others = random.integers(
                int(leaf.min(initial=0)), highest + 1, (_NUM_PERTURBATIONS, *leaf.shape)
            )
        return jnp.concatenate([leaf[None], jnp.asarray(others, leaf.dtype)])

    trials = jax.tree.map(perturb, position)
    evaluate = jax.jit(
        lambda images: jax.vmap(lambda x: log_density(action.apply(images, x)))(trials)
    )
    before = np.asarray(evaluate(np.arange(action.size, dtype=np.int32)))
    if not np.isfinite(before).any():
        raise InputError(
            "the log density is not finite at or near this position, so nothing can be checked"
        )
    for number, images in enumerate(group.generators):
        _require_equal(number, before, np.asarray(evaluate(images)), np.finfo(before.dtype).eps)


def _require_equal(number: int, before: np.ndarray, after: np.ndarray, precision: float) -> None:
    finite = np.abs(before[np.isfinite(before)])
    slack = 64 * precision * (1 + (np.median(finite) if len(finite) else 0))
    equal = np.isclose(before, after, rtol=64 * precision, atol=slack, equal_nan=True)
    if not equal.all():
        at = np.argmin(equal)
        raise _failure(number, f"changes a log density from {before[at]:.9g} to {after[at]:.9g}")
