"""Exact transition matrices, built from the states' weights and not from the kernels."""

import jax
import numpy as np
from scipy import sparse, special

from lifted_jax.chains.chain import SiteChain
from lifted_jax.chains.custom import Custom
from lifted_jax.chains.drag import Drag
from lifted_jax.chains.insert_delete import insertion_probability
from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.errors import InputError, TooLargeError
from lifted_jax.lowering.probing import require_feasible_steps
from lifted_jax.models.colouring import colours_of

_MOST_ENTRIES = 2 * 10**7


def step_matrices(
    chain: SiteChain, space: StateSpace, states: np.ndarray | None = None
) -> list[sparse.csr_array]:
    """Matrices whose product is one step. A random scan's one may be cut to some rows."""
    free = space.variables.free
    states = np.arange(len(space)) if states is None else states
    if isinstance(chain, Custom):
        return [_given_matrix(chain, space)]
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


def _given_matrix(chain: Custom, space: StateSpace) -> sparse.csr_array:
    """From the user's `transitions`, which must keep π."""
    if (transitions := chain.functions.transitions) is None:
        raise TooLargeError("a custom chain needs transitions= for exact matrices")
    positions = space.values.T.astype(np.int32)
    width = len(jax.eval_shape(transitions, positions[0])[1])
    if len(space) * width > _MOST_ENTRIES:
        raise TooLargeError(f"the transition matrix passes the limit of {_MOST_ENTRIES:,} entries")
    batch = int(np.clip(_MOST_ENTRIES // (width * positions.shape[1]), 1, len(space)))
    listed, parts = jax.jit(jax.vmap(transitions)), []
    for first in range(0, len(space), batch):
        given = positions.take(range(first, first + batch), 0, mode="clip")
        targets, chances = (np.asarray(each)[: len(space) - first] for each in listed(given))
        totals = chances.sum(axis=1, dtype=float)
        for at in np.flatnonzero(~(np.abs(totals - 1) < 1e-4) | (chances < -1e-6).any(axis=1))[:1]:
            raise InputError(
                f"transitions must give probabilities that sum to 1, but at {given[at].tolist()} "
                f"they sum to {totals[at]:.6g}, and the least is {chances[at].min():.3g}"
            )
        rows, columns = np.nonzero(chances > 0)
        require_feasible_steps(chain, targets[rows, columns].T)
        found = space.find(space.keys_of(targets[rows, columns].T))
        entries = chances[rows, columns] / totals[rows], (rows, found)
        parts.append(sparse.csr_array(entries, shape=(len(chances), len(space))))
    matrix = sparse.csr_array(sparse.vstack(parts))
    _require_stationary(space, matrix)
    return matrix


def _require_stationary(space: StateSpace, matrix: sparse.csr_array) -> None:
    before, after = space.probabilities, space.probabilities @ matrix
    # The probabilities come in 32 bits, as may the log densities behind them.
    tolerance = 1e-5 + 1e-6 * np.abs(space.log_weights).max()
    worst = int(np.argmax(np.abs(after - before) - tolerance * before))
    if abs(after[worst] - before[worst]) > tolerance * before[worst] + 1e-9:
        raise InputError(
            f"the transitions do not keep π: one step from π gives the position "
            f"{space.values[:, worst].tolist()} the probability {after[worst]:.6g}, not "
            f"{before[worst]:.6g}"
        )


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
