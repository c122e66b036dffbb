"""Exact transition matrices, built from the states' weights and not from the kernels."""

import numpy as np
from scipy import sparse, special

from lifted_jax.chains.chain import SiteChain
from lifted_jax.chains.drag import Drag
from lifted_jax.chains.insert_delete import insertion_probability
from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.errors import TooLargeError
from lifted_jax.models.colouring import colours_of

_MOST_ENTRIES = 2 * 10**7


def step_matrices(
    chain: SiteChain, space: StateSpace, states: np.ndarray | None = None
) -> list[sparse.csr_array]:
    """Matrices whose product is one step. A random scan's one may be cut to some rows."""
    free = space.variables.free
    states = np.arange(len(space)) if states is None else states
    if len(states) * len(free) * space.variables.num_values > _MOST_ENTRIES:
        raise TooLargeError(f"the transition matrix passes the limit of {_MOST_ENTRIES:,} entries")
    if len(free) == 0:
        return [sparse.eye_array(1, format="csr")]
    if chain.scan == "chromatic":
        order = free[np.argsort(colours_of(chain.model)[free], kind="stable")]
        return [_heat_bath(space, states, site) for site in order]
    parts = [_heat_bath(space, states, site) for site in free]
    if isinstance(chain, Drag):
        parts.append(_drags(chain, space, states))
    entries = sparse.vstack(parts).tocoo()
    rows = entries.row % len(states)
    return [sparse.csr_array((entries.data / len(free), (rows, entries.col)), parts[0].shape)]


def _heat_bath(space: StateSpace, states: np.ndarray, site: int) -> sparse.csr_array:
    values = range(space.variables.cardinalities[site])
    targets = np.stack([space.with_values(states, {site: value}) for value in values], axis=1)
    probabilities = special.softmax(
        np.where(targets >= 0, space.log_weights[targets], -np.inf), axis=1
    )
    rows, columns = np.nonzero(targets >= 0)
    entries = probabilities[rows, columns], (rows, targets[rows, columns])
    return sparse.csr_array(entries, shape=(len(states), len(space)))


def swaps(space: StateSpace, states: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each way to move a vertex of an independent set along an edge: (row, vertex, new state)."""
    found = [(np.zeros(0, int),) * 3]
    free = np.isin(edges, space.variables.free).all(axis=1)
    for vertex, neighbour in np.concatenate([edges[free], edges[free, ::-1]]).tolist():
        rows = np.flatnonzero(space.values[vertex, states])
        targets = space.with_values(states[rows], {vertex: 0, neighbour: 1})
        found.append(
            (rows[targets >= 0], np.full((targets >= 0).sum(), vertex), targets[targets >= 0])
        )
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _drags(chain: Drag, space: StateSpace, states: np.ndarray) -> sparse.csr_array:
    """What dragging adds to insert/delete, which would have stayed put."""
    rows, _, targets = swaps(space, states, chain.model.graph.edges)
    amounts = np.repeat([1, -1], len(rows)) * float(insertion_probability(chain.model)) / 4
    places = np.tile(rows, 2), np.concatenate([targets, states[rows]])
    return sparse.csr_array((amounts, places), shape=(len(states), len(space)))
