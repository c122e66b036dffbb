"""What a long computation reports to: a progress bar, and for studies a checkpoint."""

import contextlib
from collections.abc import Iterator

import numpy as np

from lifted_jax.progress import Progress

# All that a phase needs in order to go on. The phase changes it in place.
State = dict[str, np.ndarray]


class Monitor:
    def __init__(self, progress: bool = True) -> None:
        self.progress = progress
        self.states: dict[str, State] = {}
        self._label, self._bar, self._part = "", Progress("", shown=False), ""

    @contextlib.contextmanager
    def part(self, name: str) -> Iterator[None]:
        """Phases within are apart from those of the same name elsewhere."""
        outer, self._part = self._part, f"{self._part}{name}: "
        try:
            yield
        finally:
            self._part = outer

    @contextlib.contextmanager
    def phase(self, name: str, *, may_end_early: bool = False) -> Iterator[State]:
        """The phase's state: empty, unless an earlier attempt got this far."""
        self._label = name = self._part + name
        with Progress(name, shown=self.progress, at_most=may_end_early) as self._bar:
            yield self.states.setdefault(name, {})

    def array(self, name: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """Room for results that phases fill in, kept along with their states."""
        results = self.states.setdefault("results", {})
        if name not in results:
            results[name] = np.zeros(shape, dtype)
        return results[name]

    def report(self, fraction: float) -> None:
        """Call only where the phase could go on from its state."""
        self._bar.update(fraction)
