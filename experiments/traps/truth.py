"""Exact answers for models whose variables fall into blocks of interchangeable ones.

A random scan of such a model is a small chain on the counts of each value in each block. Blocks of
one variable give plain enumeration. Nothing here uses the library.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse, special


class Truth:
    """`log_weight` takes counts [state, block, value], and gives that of one such assignment."""

    def __init__(
        self, sizes: Sequence[int], num_values: int, log_weight: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._sizes, values = np.array(sizes), range(num_values)
        splits = [
            [
                np.bincount(each, minlength=num_values)
                for each in itertools.combinations_with_replacement(values, size)
            ]
            for size in sizes
        ]
        counts = np.array(list(itertools.product(*splits)))
        log_weights = log_weight(counts)
        feasible = log_weights > -np.inf
        self._counts, self._log_weights = counts[feasible], log_weights[feasible]
        self._numbers = {each.tobytes(): at for at, each in enumerate(self._counts)}
        self._log_ways = -special.gammaln(self._counts + 1).sum(axis=(1, 2))
        self._law = special.softmax(self._log_weights + self._log_ways)

    @property
    def marginals(self) -> np.ndarray:
        """[variable, value], block after block."""
        shares = np.tensordot(self._law, self._counts, 1) / self._sizes[:, None]
        return np.repeat(shares, self._sizes, axis=0)

    def distance(self, steps: int, start: Sequence[int] | None) -> float:
        """From π after so many steps. `start` has a value for each block; None is uniform."""
        if start is None:
            law = special.softmax(self._log_ways)
        else:
            counts = np.eye(self._counts.shape[2], dtype=int)[list(start)] * self._sizes[:, None]
            law = np.eye(len(self._law))[self._numbers[counts.tobytes()]]
        step = self._random_scan().T.tocsr()
        for _ in range(steps):
            law = step @ law
        return float(np.abs(law - self._law).sum() / 2)

    def _random_scan(self) -> sparse.csr_array:
        rows, columns, chances = [], [], []
        for row, counts in enumerate(self._counts):
            for block, value in np.argwhere(counts):
                options = np.repeat(counts[None], counts.shape[1], axis=0)
                options[:, block] += np.eye(counts.shape[1], dtype=int)
                options[:, block, value] -= 1
                found = [self._numbers.get(each.tobytes()) for each in options]
                reached = [each for each in found if each is not None]
                picked = counts[block, value] / self._sizes.sum()
                rows += [row] * len(reached)
                columns += reached
                chances += list(picked * special.softmax(self._log_weights[reached]))
        return sparse.csr_array((chances, (rows, columns)), shape=(len(self._law),) * 2)
