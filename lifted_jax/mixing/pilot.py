"""A short trial run, which chooses the lag and the step limit that the user leaves out."""

from typing import Any

import numpy as np

from lifted_jax.mixing.pair_runner import NOT_MET, PairRunner
from lifted_jax.runtime.seeds import seed_of
from lifted_jax.sampling.starts import Starts

_PILOT = 16
_PILOT_PAIRS = 128
# The pilot stops lengthening the lag where the run would pass about this many CPU nanoseconds.
_PILOT_COST = 4e10
_LEAST_STEP_COST = 5e4  # of all pairs together, however few and small they are
_FEWEST_PILOT_SWEEPS = 256


def pilot(
    key: Any,
    runner: PairRunner,
    starts: tuple[Starts, Starts],
    num_pairs: int,
    lag: int | None,
    max_steps: int | None,
) -> tuple[int, int]:
    """Lengthen a trial lag until nearly all trial pairs meet within it, for a tight bound."""
    plan = runner.plan
    cost = runner.step_cost
    longest = int(
        max(
            _FEWEST_PILOT_SWEEPS * plan.sweep,
            _PILOT_COST / (4 * max(cost * max(num_pairs, _PILOT_PAIRS), _LEAST_STEP_COST)),
        )
    )
    longest = min(longest, max_steps or longest)
    length, attempt = min(4 * plan.sweep, longest), 0
    while True:
        trial_lag = length if lag is None else lag
        seed = seed_of(key, _PILOT + attempt)
        times, _ = runner.run(f"pilot {attempt + 1}", seed, starts, _PILOT_PAIRS, trial_lag, length)
        apart = np.mean(times == NOT_MET)
        if apart <= 0.02:
            return trial_lag, max_steps or 20 * length
        if length == longest:
            return trial_lag, max_steps or (2 if apart > 0.3 else 10) * length
        length, attempt = min(length * (4 if apart > 0.3 else 2), longest), attempt + 1
