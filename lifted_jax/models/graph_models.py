"""Models of a graph: hard-core, Ising, Potts, proper colourings and matchings."""

import dataclasses
import functools
from typing import Any, Self

import numpy as np

from lifted_jax.errors import InputError, require_count
from lifted_jax.models.factor_model import FactorBuilder
from lifted_jax.models.factors import Factors, FactorStructure
from lifted_jax.models.graph import Graph, as_graph, line_graph
from lifted_jax.models.model import Model, checked_weights, factors_of
from lifted_jax.models.tracing import is_traced, library_for
from lifted_jax.models.variables import Evidence, Variables, make_variables
from lifted_kernels.arrays import Array, pytree, static

# Beyond this, sums of parameters overflow the kernels' 32-bit floats.
_LARGEST_PARAMETER = 1e30
_FREEZING = -1000.0


@pytree
class GraphModel(Model):
    graph: Graph = static()
    _vertices: Variables = static()

    @property
    def _variables(self) -> Variables:
        return self._vertices

    def _with_variables(self, variables: Variables) -> Self:
        return dataclasses.replace(self, _vertices=variables)

    def _factors(self) -> Factors:
        family: type = type(self)
        return Factors(self.weights, _structure(family, self.graph, self._vertices))


@pytree
class HardCore(GraphModel):
    """Its one weight is the log of the fugacity."""

    fugacity: Array

    @property
    def weights(self) -> Array:
        library = library_for(self.fugacity)
        return library.log(library.asarray(self.fugacity, dtype=float))[None]

    def with_weights(self, weights: Array) -> Self:
        fugacity = library_for(weights).exp(checked_weights(weights, 1)[0])
        return dataclasses.replace(self, fugacity=fugacity)


@pytree
class Ising(GraphModel):
    beta: Array
    field: Array

    @property
    def weights(self) -> Array:
        return library_for(self.beta, self.field).asarray([self.beta, self.field], dtype=float)

    def with_weights(self, weights: Array) -> Self:
        beta, field = checked_weights(weights, 2)
        return dataclasses.replace(self, beta=beta, field=field)


@pytree
class Potts(GraphModel):
    beta: Array

    @property
    def weights(self) -> Array:
        return library_for(self.beta).asarray([self.beta], dtype=float)

    def with_weights(self, weights: Array) -> Self:
        return dataclasses.replace(self, beta=checked_weights(weights, 1)[0])


@pytree
class Coloring(Potts):
    """To the kernels it is a Potts model so cold that a conflict's weight rounds to zero."""

    @property
    def weights(self) -> Array:
        return np.zeros(0)

    def with_weights(self, weights: Array) -> Self:
        checked_weights(weights, 0)
        return self


def hard_core(graph: Any, fugacity: Array = 1.0, *, evidence: Evidence | None = None) -> HardCore:
    """Independent sets of a graph, with weight `fugacity ** size`. Value 1 is "in the set"."""
    fugacity = _parameter("the fugacity", fugacity)
    if not is_traced(fugacity) and fugacity <= 0:
        raise InputError(f"the fugacity must be positive, not {fugacity:g}")
    return HardCore(*_on_vertices(graph, 2, evidence), fugacity)


def ising(graph: Any, beta: Array, field: Array = 0, *, evidence: Evidence | None = None) -> Ising:
    """Weight exp(beta Σ sᵢsⱼ + field Σ sᵢ). Value 0 is spin -1, value 1 is spin +1."""
    parameters = _parameter("beta", beta), _parameter("the field", field)
    return Ising(*_on_vertices(graph, 2, evidence), *parameters)


def potts(graph: Any, num_colors: int, beta: Array, *, evidence: Evidence | None = None) -> Potts:
    """Weight exp(beta × the number of edges whose ends have one colour)."""
    num_colors = require_count("the number of colors", num_colors, least=2, most=1024)
    return Potts(*_on_vertices(graph, num_colors, evidence), _parameter("beta", beta))


def coloring(graph: Any, num_colors: int, *, evidence: Evidence | None = None) -> Coloring:
    """The uniform distribution on the colourings in which no edge's ends have one colour."""
    num_colors = require_count("the number of colors", num_colors, least=2, most=1024)
    return Coloring(*_on_vertices(graph, num_colors, evidence), _FREEZING)


def matchings(graph: Any, fugacity: Array = 1.0, *, evidence: Evidence | None = None) -> HardCore:
    """Sets of edges that share no vertex, with weight `fugacity ** size`: the monomer-dimer model.

    It is the hard-core model of the line graph. Variables are in the order of `graph.edges`, and
    the edge from a to b has the name "a-b".
    """
    return hard_core(line_graph(graph), fugacity, evidence=evidence)


def _on_vertices(graph: Any, num_values: int, evidence: Evidence | None) -> tuple[Graph, Variables]:
    graph = as_graph(graph)
    return graph, make_variables(graph.labels, num_values).observing(evidence)


def _parameter(name: str, value: Any) -> Array:
    if np.ndim(value) != 0:
        raise InputError(f"{name} must be one number; use jax.vmap for several")
    if is_traced(value):
        return value
    if np.asarray(value).dtype.kind not in "iuf" or not abs(float(value)) <= _LARGEST_PARAMETER:
        raise InputError(f"{name} must be a finite number within ±1e30, not {value!r}")
    return float(value)


@functools.lru_cache(maxsize=4)
def _structure(family: type, graph: Graph, variables: Variables) -> FactorStructure:
    builder = FactorBuilder(variables)
    vertices = np.arange(len(variables))[:, None]
    if family is HardCore:
        labels = ["log_fugacity"]
        builder.add_tables(vertices, builder.add_entries(0.0, [0, 1], 0))
        builder.add_tables(graph.edges, builder.add_entries([0, 0, 0, -np.inf], 0, 0))
    elif family is Ising:
        labels = ["beta", "field"]
        builder.add_tables(vertices, builder.add_entries(0.0, [-1, 1], 1))
        builder.add_tables(graph.edges, builder.add_entries(0.0, [1, -1, -1, 1], 0))
    elif family is Coloring:
        labels, conflicts = [], np.where(np.eye(variables.num_values), -np.inf, 0)
        builder.add_tables(graph.edges, builder.add_entries(conflicts.ravel(), 0, 0))
    else:
        labels = ["beta"]
        equal = np.eye(variables.num_values).ravel()
        builder.add_tables(graph.edges, builder.add_entries(0.0, equal, 0))
    builder.add_weights(np.zeros(len(labels)))
    return factors_of(builder.build(labels)).structure
