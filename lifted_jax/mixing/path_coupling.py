"""The paper's theory for the hard-core model: ρ, Appendix B's coupling, and the bounds."""

import math
from typing import Any, NamedTuple

import numpy as np

from lifted_jax.chains.insert_delete import insert_delete, require_hard_core
from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.enumeration.transitions import swaps
from lifted_jax.errors import InputError, require_count, require_fraction
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.variables import FREE
from lifted_jax.ragged import adjacency
from lifted_jax.runtime.plan import seed_of
from lifted_jax.sampling.estimation import sample

_TRIALS = 6


class Rho(NamedTuple):
    mean: float
    worst: float
    mean_contraction: float
    worst_contraction: float


class PathCouplingEstimate(NamedTuple):
    """Sampled means. They are estimates and certify nothing: the theorem needs the worst case."""

    rho_estimate: float
    rho_stderr: float
    contraction_estimate: float
    contraction_stderr: float


def path_coupling_bound(
    beta: float, diameter: int, epsilon: float = 0.25, alpha: float | None = None
) -> float | None:
    """Theorem 4.5's bound on the mixing time, or None where its conditions fail.

    One coupled step multiplies the expected distance of adjacent states by at most `beta`. At
    `beta` = 1 the theorem also needs `alpha`, the least chance that the distance changes.
    """
    require_fraction("epsilon", epsilon)
    require_count("the diameter", diameter)
    if not beta >= 0 or not (alpha is None or 0 < alpha <= 1):
        raise InputError("beta must not be negative, and alpha must be a positive probability")
    if beta < 1:
        # A mixing time is a whole number, which the formula can just fall short of.
        needed = math.ceil(math.log(diameter / epsilon) / -math.log(beta)) if beta > 0 else 1
        return max(math.log(diameter / epsilon) / (1 - beta), float(needed))
    if beta == 1 and alpha is not None:
        return float(math.ceil(math.e * diameter**2 / alpha) * math.ceil(math.log(1 / epsilon)))
    return None


def theorem_bound(model: HardCore, worst_rho: float, epsilon: float) -> float | None:
    """Theorem 4.6. At ρ = 0, as under the symmetric group, it is Corollary 4.7's n ln(n/ε)."""
    free = model._variables.free
    if len(free) == 0:
        return 0.0
    degree = np.diff(adjacency(model.num_variables, model.graph.edges)[free][:, free].indptr).max()
    growth = degree * max(0.0, 2 * worst_rho - 1) * _insertion_probability(model)
    # Rounding must not turn the boundary case into an enormous finite bound.
    return (
        path_coupling_bound(1 - (1 - growth) / len(free), len(free), epsilon)
        if growth < 1 - 1e-12
        else None
    )


def _insertion_probability(model: HardCore) -> float:
    return float(model.fugacity / (1 + model.fugacity))


def exact_rho(
    model: HardCore, space: StateSpace, orbits: np.ndarray, representatives: np.ndarray
) -> Rho:
    """Over the pairs (X ∪ {v}, X); each orbit is visited once, and weighted by its size."""
    rows, vertices, targets = swaps(space, representatives, model.graph.edges)
    sizes, free = np.bincount(orbits), model._variables.free
    apart = orbits[targets] != rows
    _, pairs = np.unique(rows * model.num_variables + vertices, return_inverse=True)
    triples, separations = np.bincount(pairs), np.bincount(pairs, apart)
    num_pairs = sizes @ space.values[:, representatives][free].sum(axis=0)
    growth = 2 * separations - triples
    if len(triples) < space.values[:, representatives][free].sum():  # some v can move nowhere
        growth = np.append(growth, 0)

    def contraction(growth: float) -> float:
        return 1 - (1 - _insertion_probability(model) * growth) / len(free) if num_pairs else 0.0

    return Rho(
        float(sizes[rows] @ apart / max(1, sizes[rows].sum())),
        float((separations / triples).max(initial=0)),
        contraction(float(sizes[rows] @ (2 * apart - 1) / max(1, num_pairs))),
        contraction(float(growth.max()) if len(growth) else 0),
    )


def estimate_path_coupling(
    key: Any, model: HardCore, *, num_pairs: int = 4096, num_sweeps: int = 200
) -> PathCouplingEstimate:
    """Run one step of Appendix B's coupling from random pairs (X ∪ {v}, X), on a graph of any size.

    The sets are drawn by `num_sweeps` sweeps at fugacity 1. The group is the graph's own.
    """
    import igraph

    require_hard_core(model, "the path coupling")
    num_pairs = require_count("the number of pairs", num_pairs, least=2)
    uniform = insert_delete(model.with_weights([0.0]), "chromatic")
    sets = sample(key, uniform, num_chains=num_pairs, num_steps=num_sweeps).final_positions
    random = np.random.default_rng(seed_of(key, _TRIALS))
    matrix = adjacency(model.num_variables, model.graph.edges).astype(np.int32)
    graph = igraph.Graph(n=model.num_variables, edges=model.graph.edges.tolist())
    is_free, free = model._variables.evidence == FREE, model._variables.free

    def share_an_orbit(first: np.ndarray, second: np.ndarray) -> bool:
        colours = [(each + 2 * ~is_free).tolist() for each in (first, second)]
        return bool(graph.isomorphic_bliss(graph, color1=colours[0], color2=colours[1]))

    def moved(larger: np.ndarray, vertex: int, site: int) -> np.ndarray:
        other = larger.copy()
        other[[vertex, site]] = 0, 1
        return other

    # A set is drawn uniformly, so it stands for as many pairs and triples as it has.
    weights, distances, separations = (
        np.zeros((2, num_pairs)),
        np.zeros(num_pairs),
        np.zeros(num_pairs),
    )
    for index, larger in enumerate(sets):
        if len(members := np.flatnonzero(larger & is_free)) == 0:
            continue
        vertex, site = random.choice(members), random.choice(free)
        neighbours = matrix.indices[matrix.indptr[vertex] : matrix.indptr[vertex + 1]]
        openings = neighbours[((matrix @ larger)[neighbours] == 1) & is_free[neighbours]]
        weights[:, index] = len(members), len(members) * len(openings)
        distances[index] = site != vertex
        if site in openings and random.random() < _insertion_probability(model):
            distances[index] = 0 if share_an_orbit(larger, moved(larger, vertex, site)) else 2
        if len(openings):
            separations[index] = not share_an_orbit(
                larger, moved(larger, vertex, random.choice(openings))
            )
    return PathCouplingEstimate(*_ratio(separations, weights[1]), *_ratio(distances, weights[0]))


def _ratio(values: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    if weights.sum() == 0:
        return math.nan, math.nan
    mean = weights @ values / weights.sum()
    return float(mean), float(np.linalg.norm(weights * (values - mean)) / weights.sum())
