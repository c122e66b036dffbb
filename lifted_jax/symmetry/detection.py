"""Find a model's symmetries by the cheapest construction that fits it."""

import dataclasses
import math
from functools import partial

import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.models.factor_model import FactorModel
from lifted_jax.models.fingerprint import fingerprint_of
from lifted_jax.models.graph_models import GraphModel, HardCore, Ising
from lifted_jax.models.grounding import Grounding, MarkovLogicModel
from lifted_jax.models.model import Model, is_traced, require_model
from lifted_jax.models.variables import FREE
from lifted_jax.ragged import components
from lifted_jax.symmetry.coloured_graphs import constants_graph, ground_graph
from lifted_jax.symmetry.constants import ground_formula_orbits
from lifted_jax.symmetry.group import Group
from lifted_jax.symmetry.permutations import Permutation, Shuffle
from lifted_jax.symmetry.reduction import ColouredGraph
from lifted_jax.symmetry.search import automorphisms
from lifted_jax.symmetry.structure import PermutationGroup
from lifted_jax.symmetry.terms import feature_orbits, orbits_of_term_sets


def symmetries(model: Model, values: bool = True, *, ground: bool = False) -> Group:
    """The group of permutations that keep a model's factors, weights and evidence.

    With `values`, an element may also relabel values, as the Ising flip does; without, this is the
    paper's definition. For Markov logic the result is the permutations of the constants, unless
    `ground` asks for a search of the ground model, which is slower and may find more.
    """
    require_model(model)
    if is_traced(model) and not isinstance(model, HardCore):
        raise InputError("symmetries depend on the weights: find them outside jit and vmap")
    if isinstance(model, GraphModel):
        group = _of_graph_model(model, values)
    elif isinstance(model, MarkovLogicModel) and model._grounding.domains and not ground:
        group = _of_constants(model)
    else:
        group = of_factors(model._factors(), values)
    return dataclasses.replace(group, _origin=origin_of(model))


def origin_of(model: Model) -> str:
    """Equal for models that are sure to have the same symmetries."""
    if isinstance(model, GraphModel):
        zeros = () if isinstance(model, HardCore) else model.weights == 0
        return fingerprint_of(type(model).__name__, model.graph, model._variables, zeros)
    return fingerprint_of(model._factors()._structure, np.asarray(model.weights))


def of_factors(model: FactorModel, values: bool, keep_flat_tables: bool = False) -> Group:
    width = model._variables.num_values
    base = automorphisms(ground_graph(model, values, keep_flat_tables))
    relabels = any((points % width != images % width).any() for points, images in base.generators)
    return Group(
        model.num_variables,
        "permutations of the variables" + " and their values" * relabels,
        base if relabels else _on_variables(base, width),
        _base_values=width if relabels else 1,
        _find_feature_orbits=partial(_factor_orbits, model),
    )


def _factor_orbits(model: FactorModel, group: Group) -> np.ndarray:
    return feature_orbits(model, group._on_points(model._variables.num_values))


def _on_variables(group: PermutationGroup, width: int) -> PermutationGroup:
    """A group that relabels nothing is known from what it does to each variable's value 0."""
    shuffles = [
        Shuffle(blocks[blocks % width == 0].reshape(*blocks.shape[:2], -1) // width, depth)
        for blocks, depth in group.shuffles
    ]
    core = [
        Permutation(*(side[side % width == 0] // width for side in each)) for each in group.core
    ]
    return PermutationGroup(group.size // width, shuffles, core, group.core_order)


def _of_graph_model(model: GraphModel, values: bool) -> Group:
    variables, edges = model._variables, model.graph.edges
    recolours = values and not isinstance(model, HardCore)
    recolours = bool(recolours and not (isinstance(model, Ising) and model.field != 0))
    if recolours and (variables.evidence != FREE).any():
        # A reflection may then be a symmetry only together with a flip.
        group = of_factors(model._factors(), values)
    else:
        if not isinstance(model, HardCore) and model.weights[0] == 0:
            edges = edges[:0]
        size = len(variables)
        group = Group(
            size,
            "automorphisms of the graph" + ", and permutations of the values" * recolours,
            automorphisms(ColouredGraph(variables.evidence, edges, size)),
            _recolouring=(variables.num_values, components(size, *edges.T)) if recolours else None,
        )
    return dataclasses.replace(group, _find_feature_orbits=partial(_edge_orbits, model.graph.edges))


def _edge_orbits(edges: np.ndarray, group: Group) -> np.ndarray:
    width = group._width
    generators = [
        Permutation.between(*(side[each.points % width == 0] // width for side in each))
        for each in group._generators
    ]
    numbers = np.arange(len(edges))
    return orbits_of_term_sets([edges.T], numbers, 0 * numbers, group.num_variables, generators)


def _of_constants(model: MarkovLogicModel) -> Group:
    grounding, distinct_types, first = model._grounding, set(), 0
    for rule in grounding.network.rules:
        if rule.weight != math.inf:
            count = len(grounding.weight_bindings(rule))
            if np.ptp(model.weights[first : first + count]) > 0:
                distinct_types |= {rule.variables[name] for name in rule.per_constant}
            first += count
    return Group(
        model.num_variables,
        "permutations of the constants, which may be a subgroup of the ground model's symmetries",
        automorphisms(constants_graph(model, distinct_types)),
        _grounding=grounding,
        _find_feature_orbits=partial(_formula_orbits, grounding),
    )


def _formula_orbits(grounding: Grounding, group: Group) -> np.ndarray:
    return ground_formula_orbits(grounding, group._base.generators)
