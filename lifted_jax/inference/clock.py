"""A budget of seconds, and parts of it."""

import math
import numbers
import time
from typing import Any

from lifted_jax.errors import InputError, TooLargeError, as_python


class OutOfTimeError(TooLargeError):
    pass


def require_seconds(seconds: Any) -> float:
    if not isinstance(value := as_python(seconds), numbers.Real) or not 0 < float(value) < math.inf:
        raise InputError(f"seconds must be a positive number, not {seconds!r}")
    return float(value)


class Clock:
    def __init__(self, seconds: float, started: float | None = None) -> None:
        self.seconds, self._started = seconds, time.monotonic() if started is None else started

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._started

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def part(self, share: float) -> "Clock":
        """A share of what is left, from now."""
        return Clock(share * self.left)

    def tick(self) -> None:
        if self.left < 0:
            raise OutOfTimeError("the time ran out")
