"""Probabilities as 32-bit words: an event happens if a uniform word lies below its threshold."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from lifted_jax.errors import InputError, warn
from lifted_jax.models.graph import degrees_of, edge_numbers
from lifted_jax.models.graph_models import HardCore, Ising, WeightedIsing
from lifted_jax.models.tracing import is_traced, library_for
from lifted_kernels.arrays import Array

_MOST_TABULATED_NEIGHBOURS, _MOST_PATTERNS = 6, 2**24


def insertion_threshold(model: HardCore) -> Array:
    if is_traced(model):
        return _of_traced(model.weights[0])
    fugacity = float(model.fugacity)
    if not 2.0**-30 <= fugacity <= 2.0**30:
        raise InputError(
            f"the fugacity {fugacity:g} is beyond the kernels' 32-bit probabilities: "
            "it must be between 2^-30 and 2^30"
        )
    if not 2.0**-20 <= fugacity <= 2.0**20:
        warn(f"probabilities have 32 bits, so the fugacity {fugacity:g} is rounded noticeably")
    return np.uint32(round(2**32 * fugacity / (1 + fugacity)))


def has_few_neighbours(model: Ising) -> bool:
    """Whether `spin_thresholds` lists every case."""
    return bool(degrees_of(model.graph).max() <= _MOST_TABULATED_NEIGHBOURS)


def spin_thresholds(model: Ising) -> Array:
    """[degree, neighbours with the value 1]: for the value 1."""
    counts = np.arange(_MOST_TABULATED_NEIGHBOURS + 1)
    log_odds = 2 * (model.weights[0] * (2 * counts - counts[:, None]) + model.weights[1])
    return _of_log_odds(log_odds)


def has_few_patterns(model: WeightedIsing) -> bool:
    """Whether `pattern_thresholds` is small enough to be quick."""
    degree = degrees_of(model.graph).max()
    is_small = model.num_variables << max(4, degree + degree % 2) <= _MOST_PATTERNS
    return bool(0 < degree <= _MOST_TABULATED_NEIGHBOURS and is_small)


def pattern_thresholds(model: WeightedIsing, sites: np.ndarray, neighbours: np.ndarray) -> Array:
    """[site, pattern], where the first of `neighbours` [site, place] gives the highest bit."""
    library, width = library_for(model), neighbours.shape[1]
    exists = neighbours < model.num_variables
    pairs = np.stack(np.broadcast_arrays(sites[:, None], neighbours), axis=-1)
    numbers = edge_numbers(model.graph, pairs.reshape(-1, 2)).reshape(neighbours.shape) * exists
    couplings = model.beta * exists
    if model.couplings is not None:
        couplings = couplings * library.asarray(model.couplings)[numbers]
    spins = 2 * np.indices((2,) * width).reshape(width, 1, -1) - 1
    fields = library.broadcast_to(model.field, model.num_variables)[sites, None]
    return _of_log_odds(2 * sum((couplings[:, [at]] * spins[at] for at in range(width)), fields))


def _of_log_odds(log_odds: Array) -> Array:
    if is_traced(log_odds):
        return _of_traced(log_odds)
    return np.minimum(np.round(2.0**32 * special.expit(log_odds)), 2**32 - 1).astype(np.uint32)


def _of_traced(log_odds: Array) -> Array:
    """From the rarer outcome, whose probability a 32-bit float holds to more places."""
    rarer = jnp.maximum(jnp.round(2.0**32 * jax.nn.sigmoid(-abs(log_odds))), 1).astype(jnp.uint32)
    return jnp.where(log_odds > 0, -rarer, rarer)
