"""Meeting times of coupled chains, and the bounds on the distance from π that they give."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from lifted_jax.errors import InputError, require_fraction, warn

_CURVE_POINTS = 200


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class MeetingTimes:
    """Every bound is on the chain from the given start, and is estimated from the pairs."""

    times: np.ndarray  # steps after the lag; infinite for a pair that did not meet
    lag: int
    max_steps: int
    warnings: list[str]
    orbit_test: str  # how it was decided that a pair has met
    seconds: float  # without compilation
    compile_seconds: float
    _trapped: bool  # chains from other starts did not meet these
    _find_lower_curve: Callable[["MeetingTimes"], tuple[np.ndarray, np.ndarray]]

    @property
    def censored(self) -> np.ndarray:
        """For each pair, whether it had not met after `max_steps`."""
        return np.isinf(self.times)

    def survival(self, t: Any) -> Any:
        """The share of pairs still apart after t steps; NaN where censoring hides it."""
        t = _times(t)
        apart = 1 - np.searchsorted(np.sort(self.times), t, side="right") / len(self.times)
        return np.where(self.censored.any() & (t > self.max_steps), np.nan, apart)[()]

    def tv_upper(self, t: Any, confidence: float | None = None) -> Any:
        """The lagged bound on the total variation distance from π after t steps.

        With `confidence`, the upper end of a one-sided interval at that level. Where pairs are
        censored the mean is no bound, so the result is the trivial 1.
        """
        if confidence is not None:
            return self._band(t, require_fraction("confidence", confidence))[1]
        return self._map(t, lambda counts: min(counts.mean(), 1.0), 1.0)

    def tv_upper_band(self, t: Any, confidence: float = 0.95) -> tuple[Any, Any]:
        """A two-sided interval, at each t, for the expectation that `tv_upper` estimates."""
        return self._band(t, (1 + require_fraction("confidence", confidence)) / 2)

    def mixing_time_upper(
        self, epsilon: float = 0.25, confidence: float | None = None
    ) -> int | None:
        """The first t with `tv_upper(t) <= epsilon`; None where no bound can be claimed."""
        require_fraction("epsilon", epsilon)
        if not self._bounds:
            return None
        low, high = -1, int(self.times.max())
        # The mean is zero after the last meeting, though few pairs cannot show a small distance.
        if (least := self.tv_upper(high, confidence or 0.95)) > epsilon:
            warn(
                f"{len(self.times)} pairs cannot bound the distance below {least:.2g}, so no upper "
                f"bound is claimed for {epsilon:g}; run more pairs"
            )
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (low, middle) if self.tv_upper(middle, confidence) <= epsilon else (middle, high)
            )
        return high

    def tv_lower(self, t: Any) -> Any:
        """A lower bound on that distance, which holds at all t at once with 95% confidence.

        The first call runs further chains, to compare statistics at t with their late law.
        """
        grid, bounds = self._lower_curve
        return np.append(bounds, 0.0)[np.searchsorted(grid, _times(t))][()]

    def mixing_time_lower(self, epsilon: float = 0.25) -> int:
        """No smaller t has a distance of `epsilon` or less, with 95% confidence."""
        grid, bounds = self._lower_curve
        return int(grid[bounds > require_fraction("epsilon", epsilon)].max(initial=-1)) + 1

    @property
    def _bounds(self) -> bool:
        return self.lag > 0 and not self.censored.any() and not self._trapped

    @property
    def _horizon(self) -> int:
        return int(min(self.times.max(), self.max_steps)) + 1

    @functools.cached_property
    def _lower_curve(self) -> tuple[np.ndarray, np.ndarray]:
        self._require_lag()
        return self._find_lower_curve(self)

    def _require_lag(self) -> None:
        if self.lag == 0:
            raise InputError("pairs without a lag say nothing of the distance from π; use survival")

    def _map(self, t: Any, summary: Callable[[np.ndarray], float], otherwise: float) -> Any:
        self._require_lag()
        t = _times(t)
        if not self._bounds:
            return np.full(t.shape, otherwise)[()]
        values = [
            summary(np.maximum(0, np.ceil((self.times - each) / self.lag))) for each in t.ravel()
        ]
        return np.reshape(values, t.shape)[()]

    def _band(self, t: Any, level: float) -> tuple[Any, Any]:
        """Clopper-Pearson for the share of pairs that count, widened for those that count twice."""

        def end(counts: np.ndarray, upper: bool) -> float:
            size, apart, beyond = len(counts), np.count_nonzero(counts), np.maximum(counts - 1, 0)
            margin = special.ndtri(level) * beyond.std() / np.sqrt(size)
            if upper:
                share = special.betaincinv(apart + 1, size - apart, level) if apart < size else 1.0
                return float(min(1, share + beyond.mean() + margin))
            share = special.betaincinv(apart, size - apart + 1, 1 - level) if apart else 0.0
            return float(min(1, share + max(0, beyond.mean() - margin)))

        return self._map(t, lambda c: end(c, False), 0.0), self._map(t, lambda c: end(c, True), 1.0)

    def _report(self, epsilon: float) -> dict[str, Any]:
        steps = (
            np.geomspace(1, self._horizon, _CURVE_POINTS // 2),
            np.linspace(0, self._horizon, _CURVE_POINTS // 2),
        )
        t = np.unique(
            np.concatenate([*steps, [self.mixing_time_upper(epsilon) or 0]]).round()
        ).astype(int)
        report: dict[str, Any] = {
            "num_pairs": len(self.times),
            "lag": self.lag,
            "max_steps": self.max_steps,
            "epsilon": epsilon,
            "meeting_times": [None if np.isinf(each) else int(each) for each in self.times],
            "censored": int(self.censored.sum()),
            "survival": {"t": t, "value": self.survival(t)},
            "orbit_test": self.orbit_test,
            "seconds": self.seconds,
            "compile_seconds": self.compile_seconds,
            **dict.fromkeys(
                (
                    "tv_upper",
                    "tv_lower",
                    "mixing_time_upper",
                    "mixing_time_upper_95",
                    "mixing_time_lower",
                )
            ),
        }
        if self.lag > 0:
            low, high = self.tv_upper_band(t)
            report["tv_upper"] = {"t": t, "value": self.tv_upper(t), "low": low, "high": high}
            report["tv_lower"] = dict(zip(("t", "value"), self._lower_curve, strict=True))
            report["mixing_time_upper"] = self.mixing_time_upper(epsilon)
            report["mixing_time_upper_95"] = self.mixing_time_upper(epsilon, 0.95)
            report["mixing_time_lower"] = self.mixing_time_lower(epsilon)
        return report

    def __repr__(self) -> str:
        return (
            f"MeetingTimes({len(self.times)} pairs, lag={self.lag}, {self.censored.sum()} censored)"
        )


def _times(t: Any) -> np.ndarray:
    times = np.asarray(t, dtype=float)
    if not (times >= 0).all():
        raise InputError("t must not be negative")
    return times
