"""Unbiased estimates from coupled chains (Jacob, O'Leary and Atchadé, with a lag)."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import special

from lifted_jax.analysis.coupling import (
    coupling_notes,
    find_trap,
    pair_plan,
    pilot,
    require_common_start,
)
from lifted_jax.chains.monitor import Monitor
from lifted_jax.chains.pair_runner import NOT_MET, Estimation, PairRunner
from lifted_jax.chains.plan import seed_of
from lifted_jax.chains.starts import Starts
from lifted_jax.errors import InputError, require_count, require_fraction, warn
from lifted_jax.memory import require_memory
from lifted_kernels.statistics import FunctionValues

_ESTIMATE = 5


@dataclasses.dataclass(frozen=True, eq=False)
class UnbiasedEstimate:
    """`mean`, `stderr` and `interval` have the observable's shape; NaN if pairs did not meet."""

    mean: np.ndarray
    stderr: np.ndarray
    interval: tuple[np.ndarray, np.ndarray]
    estimates: np.ndarray  # each pair's own
    censored: np.ndarray
    lag: int
    burn_in: int
    num_steps: int
    warnings: list[str]


def unbiased_estimate(
    key: Any,
    chain: Any,
    observable: Callable[[Any], Any],
    *,
    num_pairs: int,
    lag: int | None = None,
    burn_in: int | None = None,
    num_steps: int | None = None,
    max_steps: int | None = None,
    start: Any = None,
    confidence: float = 0.95,
    progress: bool = True,
) -> UnbiasedEstimate:
    """The expectation under π of `observable(position)`, a JAX function, unbiased from any start.

    Each pair averages X from step `burn_in` (the lag) over `num_steps` more (four lags), and adds
    the differences between X and Y until they meet.
    """
    require_fraction("confidence", confidence)
    num_pairs = require_count("the number of pairs", num_pairs, least=2)
    require_common_start(start)
    lag, max_steps, burn_in, num_steps = (
        None if value is None else require_count(name, value, least, 2**50)
        for name, value, least in (
            ("the lag", lag, 1),
            ("max_steps", max_steps, 1),
            ("burn_in", burn_in, 0),
            ("num_steps", num_steps, 0),
        )
    )
    plan, seed, monitor = pair_plan(chain, num_pairs), seed_of(key, _ESTIMATE), Monitor(progress)
    result = jax.eval_shape(observable, jax.ShapeDtypeStruct((len(plan.variables),), np.int32))
    if not hasattr(result, "shape"):
        raise InputError("the observable must return one array")
    require_memory(
        32 * num_pairs * result.size, f"an observable of {result.size:,} numbers for each pair"
    )
    starts = Starts(plan.model, start, num_pairs, seed)
    plain = PairRunner(plan, monitor)
    if lag is None or max_steps is None:
        lag, max_steps = pilot(key, plain, (starts, starts), num_pairs, lag, max_steps)
    # From here on, time is counted in the blocks at whose ends the observable is evaluated.
    block = plain.block
    lengths = lag, lag if burn_in is None else burn_in, 4 * lag if num_steps is None else num_steps
    delay, first, span = (-(-length // block) for length in lengths)

    def weights(t: np.ndarray) -> np.ndarray:
        averaged = (first <= t) & (t <= first + span)
        corrections = (t - first) // delay + (-np.maximum(delay, t - first - span) // delay) + 1
        return np.stack([averaged, corrections * (t >= first + delay)], axis=1)

    if not isinstance(observable, jax.tree_util.Partial):
        observable = jax.tree_util.Partial(observable)
    runner = PairRunner(
        plan, monitor, Estimation(FunctionValues(observable), weights, (first + span) * block)
    )
    times, totals = runner.run(
        "estimating", seed, (starts, starts), num_pairs, delay * block, max_steps
    )
    assert totals is not None
    censored = times == NOT_MET
    estimates = np.where(censored, np.nan, totals / (span + 1)).T.reshape(num_pairs, *result.shape)
    fault = f"{censored.sum()} of {num_pairs} pairs are censored" if censored.any() else None
    fault = fault or find_trap(key, plain, starts, lag, int(times.max()))
    warnings = coupling_notes(runner) + ([f"{fault}, so there is no estimate"] if fault else [])
    for message in warnings:
        warn(message)
    validity = np.nan if fault else 1.0
    mean, stderr = (
        validity * estimates.mean(axis=0),
        validity * estimates.std(axis=0, ddof=1) / np.sqrt(num_pairs),
    )
    margin = special.stdtrit(num_pairs - 1, (1 + confidence) / 2) * stderr
    steps = block * delay, block * first, block * span
    interval = mean - margin, mean + margin
    return UnbiasedEstimate(mean, stderr, interval, estimates, censored, *steps, warnings)
