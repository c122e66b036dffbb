"""Sums over records and chains, in 64 bits, from which every estimate and diagnostic follows."""

from typing import NamedTuple

import numpy as np

from lifted_jax.chains.monitor import State
from lifted_kernels.sampling import Sums


class Totals(NamedTuple):
    """For each quantity, with A and B a chain's sums over its first and second half of records.

    All are of differences from `reference`, and summed over chains.
    """

    reference: np.ndarray
    first: np.ndarray  # A
    second: np.ndarray  # B
    first_squared: np.ndarray  # A²
    second_squared: np.ndarray  # B²
    product: np.ndarray  # AB
    squares: np.ndarray  # of single records


class Tally:
    """Keeps its sums in a phase's state under `name`; only the current wave's are per chain."""

    def __init__(self, state: State, name: str) -> None:
        self._state, self._name = state, name

    @property
    def totals(self) -> Totals:
        return Totals(*self._state[self._name])

    def add(self, half: int, records: int, sums: Sums | np.ndarray, num_chains: int) -> None:
        """`sums` is the device's, or plain counts of indicators. Further chains are padding."""
        key = f"{self._name}.{half}"
        if self._name not in self._state:
            rows = len(sums.first) if isinstance(sums, Sums) else len(sums)
            self._state[self._name] = np.zeros((len(Totals._fields), rows))
            if isinstance(sums, Sums):
                self.totals.reference[:] = sums.first[:, 0]
        if isinstance(sums, Sums):
            first, total, squares = (each[:, :num_chains] for each in sums)
            shift = first - self.totals.reference[:, None]
            added = total + records * shift
            self.totals.squares[:] += squares.sum(axis=1, dtype=float) + _dot(shift, total + added)
        else:
            added = sums[:, :num_chains]
            self.totals.squares[:] += added.sum(axis=1, dtype=np.int64)
        if key in self._state:
            self._state[key] += added
        else:
            self._state[key] = added.astype(float, copy=False)

    def close_wave(self) -> None:
        second = self._state.pop(f"{self._name}.1")
        first = self._state.pop(f"{self._name}.0", np.zeros_like(second))
        sums = [first.sum(axis=1), second.sum(axis=1), _dot(first, first), _dot(second, second)]
        self._state[self._name][1:6] += [*sums, _dot(first, second)]


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.asarray(np.einsum("rc,rc->r", first, second))
