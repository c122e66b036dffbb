"""`lj.meeting_times`: coupled pairs, and the bounds that their meeting times support."""

import math
import time
from typing import Any

import numpy as np

from lifted_jax.chains.chain import Chain
from lifted_jax.errors import InputError, require_count, warn
from lifted_jax.memory import require_memory
from lifted_jax.mixing.lower_bound import with_lower_bound
from lifted_jax.mixing.meetings import MeetingTimes
from lifted_jax.mixing.pair_runner import NOT_MET, PairRunner
from lifted_jax.mixing.pilot import pilot
from lifted_jax.mixing.tails import short_lag_fault, survey
from lifted_jax.runtime.monitor import Monitor
from lifted_jax.runtime.plan import Plan
from lifted_jax.runtime.seeds import seed_of
from lifted_jax.sampling.estimation import MOST_CHAINS
from lifted_jax.sampling.starts import Starts, starts_for

_PAIRS, _LOWER = 2, 4


def meeting_times(
    key: Any,
    chain: Chain,
    *,
    num_pairs: int,
    lag: int | None = None,
    max_steps: int | None = None,
    start: Any = None,
    other_start: Any = None,
    backend: str = "auto",
    progress: bool = True,
) -> MeetingTimes:
    """Run X for `lag` steps, then X and Y on shared random numbers for up to `max_steps` more.

    X and Y start independently from `start`. A pilot run chooses a missing lag or limit. With
    `other_start`, Y starts there instead and there is no lag. The halves of an orbital pair meet
    when they share an orbit.
    """
    options = {"lag": lag, "max_steps": max_steps, "start": start, "other_start": other_start}
    return couple_pairs(key, chain, Monitor(progress), num_pairs, backend=backend, **options)


def couple_pairs(
    key: Any,
    chain: Any,
    monitor: Monitor,
    num_pairs: int,
    *,
    lag: int | None = None,
    max_steps: int | None = None,
    start: Any = None,
    other_start: Any = None,
    backend: str = "auto",
) -> MeetingTimes:
    """`meeting_times`, reporting to `monitor`."""
    started, seed = time.perf_counter(), seed_of(key, _PAIRS)
    num_pairs = require_count("the number of pairs", num_pairs)
    plan = pair_plan(chain, num_pairs, backend)
    lag = _checked_lag(lag, start, other_start)
    starts = others = starts_for(plan.model, start, num_pairs, seed)
    if other_start is not None:
        others = starts_for(plan.model, other_start, num_pairs, seed)
    if max_steps is not None:
        max_steps = require_count("max_steps", max_steps, most=2**50)
    runner = PairRunner(plan, monitor)
    if lag is None or max_steps is None:
        lag, max_steps = pilot(key, runner, (starts, others), num_pairs, lag, max_steps)
    times, _ = runner.run("coupling", seed, (starts, others), num_pairs, lag, max_steps)
    compile_seconds = plan.executor.compile_seconds
    seconds = time.perf_counter() - started - compile_seconds
    longest, doubts = _longest_meeting(key, runner, starts, times, lag, max_steps)
    meetings = MeetingTimes(
        np.where(times == NOT_MET, np.inf, times),
        lag,
        max_steps,
        coupling_notes(runner) + doubts,
        _orbit_test(runner),
        seconds,
        compile_seconds,
        plan.backend,
    )
    if lag > 0:
        meetings = with_lower_bound(runner, seed_of(key, _LOWER), starts, meetings, longest)
    for message in meetings.warnings:
        warn(message)
    return meetings


def _checked_lag(lag: int | None, start: Any, other_start: Any) -> int | None:
    if other_start is not None:
        if lag:
            raise InputError("with both starts given there is no lag")
        return 0
    require_common_start(start)
    if lag is None:
        return None
    return require_count("the lag (unless both starts are given)", lag, most=2**50)


def _longest_meeting(
    key: Any, runner: PairRunner, starts: Starts, times: np.ndarray, lag: int, max_steps: int
) -> tuple[int | None, list[str]]:
    """Scouts included, or None if no upper bound can be claimed; and what to tell the user."""
    if censored := np.count_nonzero(times == NOT_MET):
        return None, [
            f"{censored} of {len(times)} pairs are censored: they had not met after {max_steps} "
            f"steps{', so no upper bound is claimed' * (lag > 0)}"
        ]
    if lag == 0:
        return None, []
    longest, fault, notes, _ = survey(key, runner, starts, lag, int(times.max()))
    if fault := fault or short_lag_fault(longest / lag, lag, longest, len(times)):
        return None, [*notes, f"no upper bound is claimed: {fault}"]
    return longest, notes


def pair_plan(chain: Any, num_pairs: int, backend: str) -> Plan:
    """Couplings are of the chain with exactly uniform jumps, which product replacement imitates."""
    num_pairs = require_count("the number of pairs", num_pairs, most=MOST_CHAINS)
    plan = Plan(chain, num_pairs, backend, method="auto")
    require_memory(2 * plan.working_bytes + 100 * num_pairs, f"{num_pairs:,} pairs")
    return plan


def require_common_start(start: Any) -> None:
    if np.asarray(start, dtype=object).ndim > 1 and len(start) > 1:
        raise InputError(
            "lagged pairs need one start for all: a name such as 'random', or a position"
        )


def coupling_notes(runner: PairRunner) -> list[str]:
    notes = []
    if not runner.aligner.whole:
        order = runner.aligner.order
        size = f"{order:,}" if order < 10**15 else f"10^{math.log10(order):.1f}"
        notes.append(
            f"the group has no cheap exact orbit test, so pairs meet under a subgroup of order "
            f"{size}; the bounds hold, but may be loose"
        )
    if runner.jumps_approximately:
        notes.append(
            "the group is too large for exactly uniform jumps; product replacement stands in"
        )
    return notes


def _orbit_test(runner: PairRunner) -> str:
    if runner.aligner.alignment is None:
        return "equal states, at every step"
    when = (
        "at every step"
        if runner.block == 1
        else f"every {runner.block} steps, and equal states at every step"
    )
    return f"one orbit of {'the group' if runner.aligner.whole else 'a subgroup'}, {when}"
