"""`lj.sample`: many chains, their marginals, and a verdict on whether to trust them."""

import time
from typing import Any

import numpy as np

from lifted_jax.errors import InputError, require_count, warn
from lifted_jax.memory import require_memory
from lifted_jax.runtime.monitor import Monitor
from lifted_jax.runtime.plan import Plan, seed_of
from lifted_jax.sampling.diagnostics import Moments
from lifted_jax.sampling.result import Run, Statistic
from lifted_jax.sampling.runner import Runner, Schedule
from lifted_jax.sampling.starts import starts_for
from lifted_jax.sampling.verdict import run_moments, verdict_on

MOST_CHAINS = 2**31
_MAIN, _SCOUTS = 0, 1024  # each look at the scouts takes a further number
_MOST_DRAWS_FOR_THE_UNSEEN = 10
_DEFAULT_SWEEPS, _FEWEST_DEFAULT_SWEEPS, _DEFAULT_COST = 1000, 100, 3e10


def sample(
    key: Any,
    chain: Any,
    *,
    num_chains: int,
    num_steps: int,
    burn_in: int | None = None,
    thin: int | None = None,
    start: Any = None,
    keep_samples: bool = False,
    progress: bool = True,
) -> Run:
    """Run independent chains on the fastest kernel that fits, and estimate the marginals.

    After `burn_in` steps (a quarter of `num_steps`), a state is recorded every `thin` steps (one
    sweep) of the `num_steps` that follow; an orbital chain jumps at those steps. `start` is
    "zeros", "random", "greedy", one position, or one for each chain. A run that has not converged
    warns.
    """
    require_count("num_steps", num_steps)
    options = {"num_steps": num_steps, "burn_in": burn_in, "thin": thin, "start": start}
    return run_chains(key, chain, Monitor(progress), num_chains, keep_samples, **options)


def run_chains(
    key: Any,
    chain: Any,
    monitor: Monitor,
    num_chains: int,
    keep_samples: bool = False,
    *,
    num_steps: int | None = None,
    burn_in: int | None = None,
    thin: int | None = None,
    start: Any = None,
) -> Run:
    """`sample`, reporting to `monitor`, and with a default for the number of steps."""
    started, seed = time.perf_counter(), seed_of(key, _MAIN)
    num_chains = require_count("the number of chains", num_chains, most=MOST_CHAINS)
    plan = Plan(chain, num_chains)
    schedule = _schedule(plan, num_chains, num_steps, burn_in, thin)
    shape = num_chains, schedule.num_records, len(plan.variables)
    per_chain = (1 + keep_samples * shape[1]) * shape[2] * np.dtype(plan.variables.dtype).itemsize
    kept = f" that each keep {shape[1]:,} samples" if keep_samples else ""
    require_memory(
        plan.working_bytes + num_chains * (per_chain + 16), f"{num_chains:,} chains{kept}"
    )
    starts = starts_for(plan.model, start, num_chains, seed)
    samples = monitor.array("samples", shape, plan.variables.dtype) if keep_samples else None

    def keep(first_chain: int, first_draw: int, block: np.ndarray) -> None:
        assert samples is not None
        place = samples[
            first_chain : first_chain + block.shape[2], first_draw : first_draw + len(block)
        ]
        place[...] = block.transpose(2, 0, 1)

    runner = Runner(plan, schedule, monitor, keep_samples)
    outcome = runner.run("sampling", seed, starts, num_chains, keep if keep_samples else None)
    moments = run_moments(runner, outcome, num_chains)
    seconds = time.perf_counter() - started - plan.executor.compile_seconds
    converged, warnings = verdict_on(
        runner, outcome, moments, starts, lambda look: seed_of(key, _SCOUTS + look)
    )
    for message in warnings:
        warn(message)
    marginals, stderr, rhat, ess = (_by_value(runner, each) for each in moments[:4])
    if runner.counting.rows.shape[1] == 1:
        marginals[:, 0] = 1 - marginals[:, 1]
    return Run(
        marginals=np.clip(marginals, 0, 1),
        stderr=_allowing_for_the_unseen(stderr, marginals, runner, moments, num_chains),
        rhat=rhat,
        ess=ess,
        rhat_max=float(moments.rhat.max()),
        ess_min=float(moments.ess.min()),
        converged=converged,
        warnings=warnings,
        statistics={plan.summaries[0]: Statistic(*(float(each[-1]) for each in moments[:4]))},
        samples=samples,
        final_positions=outcome.final_positions,
        num_chains=num_chains,
        **schedule._asdict(),
        path=plan.tuned.path,
        orbit_method=plan.mover.description,
        seconds=seconds,
        compile_seconds=plan.executor.compile_seconds,
        updates_per_second=num_chains * schedule.total_steps * plan.updates_per_step / seconds,
        _variables=plan.variables,
    )


def _schedule(
    plan: Plan, num_chains: int, num_steps: int | None, burn_in: int | None, thin: int | None
) -> Schedule:
    if thin is not None:
        thin = require_count("thin", thin)
    if num_steps is None:
        affordable = _DEFAULT_COST / (num_chains * plan.sweep * plan.tuned.cost)
        sweeps = int(np.clip(affordable, _FEWEST_DEFAULT_SWEEPS, _DEFAULT_SWEEPS))
        num_steps = max(sweeps * plan.sweep, 20 * (thin or 1))
    num_steps = require_count("the number of steps", num_steps, most=2**54)
    burn_in = num_steps // 4 if burn_in is None else require_count("the burn-in", burn_in, 0, 2**54)
    thin = thin or min(plan.sweep, num_steps)
    if thin > num_steps:
        raise InputError(
            f"nothing would be recorded: thin is {thin}, but there are only {num_steps} steps"
        )
    return Schedule(burn_in, num_steps, thin)


def _by_value(runner: Runner, per_row: np.ndarray) -> np.ndarray:
    return np.where(runner.plan.variables.existing, per_row[runner.counting.rows], 0.0)


def _allowing_for_the_unseen(
    stderr: np.ndarray, marginals: np.ndarray, runner: Runner, moments: Moments, num_chains: int
) -> np.ndarray:
    """A value that n independent draws all miss may still have a probability of about 3/n.

    It may come in long stays, so a chain counts as few draws however many records it has.
    """
    allowed = runner.plan.variables.allowed
    sweeps = runner.schedule.num_steps / runner.plan.sweep
    effective = np.nan_to_num(moments.ess.min()) / num_chains
    draws = num_chains * np.clip(min(effective, sweeps), 1, _MOST_DRAWS_FOR_THE_UNSEEN)
    never_or_always = np.minimum(marginals, 1 - marginals) < 1e-15
    doubtful = allowed & never_or_always & (allowed.sum(axis=1, keepdims=True) > 1)
    return np.where(doubtful, np.maximum(stderr, 1 / draws), stderr)
