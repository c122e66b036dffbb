"""The exact matrix of a Metropolis move, whose orbits also hold states that are forbidden."""

import numpy as np
from scipy import sparse

from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.errors import TooLargeError
from lifted_jax.ragged import components, joined
from lifted_jax.symmetry.representation import Representation

_MOST_ENTRIES = 2 * 10**7


def metropolis_matrix(space: StateSpace, group: Representation) -> sparse.csr_array:
    orbits = _orbits(space, group)
    sizes, orbits = np.bincount(orbits), orbits[: len(space)]
    _require_few((np.bincount(orbits) ** 2).sum())
    members = sparse.csr_array((np.ones(len(space)), (np.arange(len(space)), orbits)))
    rows, columns = (members @ members.T).tocoo().coords
    gains = np.minimum(space.log_weights[columns] - space.log_weights[rows], 0)
    moves = sparse.csr_array((np.exp(gains) / sizes[orbits[rows]], (rows, columns)))
    return sparse.csr_array(moves + sparse.diags_array(np.maximum(1 - moves.sum(axis=1), 0)))


def _orbits(space: StateSpace, group: Representation) -> np.ndarray:
    """Labels of the feasible states, and then of all others that the group takes them to."""
    count, width = space.variables.existing.shape
    generators = [each.dense(count * width) for each in group.on_points(width)]
    states = np.ascontiguousarray(space.values.T)
    numbers, sources, targets = {x.tobytes(): at for at, x in enumerate(states)}, [], []
    while len(states):
        first, found = len(numbers) - len(states), []
        for generator in generators:
            images, moved = generator[np.arange(count) * width + states], np.empty_like(states)
            np.put_along_axis(moved, images // width, images % width, axis=1)
            known = len(numbers)
            places = np.array([numbers.setdefault(x.tobytes(), len(numbers)) for x in moved])
            sources.append(first + np.arange(len(states)))
            targets.append(places)
            found.append(moved[places >= known])
            _require_few(len(numbers) * len(generators))
        states = np.concatenate([states[:0], *found])
    return components(len(numbers), joined(sources), joined(targets))


def _require_few(count: int) -> None:
    if count > _MOST_ENTRIES:
        raise TooLargeError(f"the Metropolis move passes the limit of {_MOST_ENTRIES:,} entries")
