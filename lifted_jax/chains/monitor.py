"""What a long computation reports to: a progress bar, and for studies a checkpoint."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

# All that a phase needs in order to go on. The phase changes it in place.
State = dict[str, np.ndarray]
_SECONDS_BEFORE_BAR = 2.0


class Monitor:
    def __init__(self, progress: bool = True) -> None:
        self.progress = progress
        self.states: dict[str, State] = {}
        self._bar: Any = None
        self._label, self._started = "", 0.0

    @contextlib.contextmanager
    def phase(self, name: str) -> Iterator[State]:
        """The phase's state: empty, unless an earlier attempt got this far."""
        self._label, self._started = name, time.monotonic()
        try:
            yield self.states.setdefault(name, {})
        finally:
            if self._bar is not None:
                self._bar.close()
                self._bar = None

    def array(self, name: str, shape: tuple[int, ...], dtype: type) -> np.ndarray:
        """Room for results that phases fill in, kept along with their states."""
        return self.states.setdefault("results", {}).setdefault(name, np.zeros(shape, dtype))

    def report(self, fraction: float) -> None:
        """Call only where the phase could go on from its state."""
        elapsed = time.monotonic() - self._started
        if self._bar is not None:
            self._bar.update(fraction - self._bar.n)
        elif self.progress and fraction < 1 and elapsed > _SECONDS_BEFORE_BAR:
            self._bar = progress_bar(self._label, 1.0, 0.0, leave=False, seconds_ago=elapsed)
            self._bar.update(fraction)


def progress_bar(
    label: str,
    total: float,
    done: float,
    *,
    leave: bool,
    shown: bool = True,
    seconds_ago: float = 0,
) -> Any:
    """Nothing is drawn before the first update, from which the time left can be told."""
    from tqdm import tqdm

    bar = tqdm(
        desc=label,
        total=total,
        initial=done,
        leave=leave,
        disable=not shown,
        file=sys.stderr,
        delay=1e-9,
        miniters=0,
        smoothing=0,
        mininterval=0.2 if sys.stderr.isatty() else 10,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {remaining} left",
    )
    if shown:
        bar.start_t -= seconds_ago
        bar.last_print_t -= seconds_ago + bar.mininterval
    return bar
