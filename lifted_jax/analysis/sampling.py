"""`lj.sample`: many chains, their marginals, and a verdict on whether to trust them."""

import time
from typing import Any

import numpy as np

from lifted_jax.analysis.diagnostics import Moments, moments_of, objection, threshold
from lifted_jax.analysis.run import Run, Statistic
from lifted_jax.chains.monitor import Monitor
from lifted_jax.chains.plan import Plan, seed_of
from lifted_jax.chains.runner import Outcome, Runner, Schedule
from lifted_jax.chains.starts import Starts, default_start
from lifted_jax.errors import InputError, require_count, warn
from lifted_jax.memory import require_memory
from lifted_jax.models.density import DensityModel
from lifted_jax.models.graph_models import HardCore

MOST_CHAINS = 2**31
NUM_SCOUTS = 128
_MAIN, _SCOUTS = 0, 1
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
    starts = Starts(plan.model, start, num_chains, seed)
    samples = monitor.array("samples", shape, plan.variables.dtype) if keep_samples else None

    def keep(first_chain: int, first_draw: int, block: np.ndarray) -> None:
        assert samples is not None
        place = samples[
            first_chain : first_chain + block.shape[2], first_draw : first_draw + len(block)
        ]
        place[...] = block.transpose(2, 0, 1)

    runner = Runner(plan, schedule, monitor, keep_samples)
    outcome = runner.run("sampling", seed, starts, num_chains, keep if keep_samples else None)
    moments = _moments(runner, outcome, num_chains)
    seconds = time.perf_counter() - started - plan.executor.compile_seconds
    reason = _objection(runner, moments, num_chains)
    if reason is None and needs_scouts(starts, plan):
        reason = _scouts_objection(runner, moments, num_chains, seed_of(key, _SCOUTS))
    warnings = [] if reason is None else [f"not converged: {reason}. {_advice(plan)}"]
    for message in warnings:
        warn(message)
    marginals, stderr, rhat, ess = (_by_value(runner, each) for each in moments[:4])
    if runner.counting.rows.shape[1] == 1:
        marginals[:, 0] = 1 - marginals[:, 1]
    return Run(
        marginals=np.clip(marginals, 0, 1),
        stderr=stderr,
        rhat=rhat,
        ess=ess,
        rhat_max=float(moments.rhat.max()),
        ess_min=float(moments.ess.min()),
        converged=reason is None,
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


def _moments(runner: Runner, outcome: Outcome, num_chains: int) -> Moments:
    """Of the counted probabilities, followed by the summary statistic."""
    counts, summaries = (
        moments_of(each, num_chains, runner.schedule.num_records) for each in outcome[:2]
    )
    sizes = runner.counting.sizes
    counts = counts._replace(mean=counts.mean / sizes, stderr=counts.stderr / sizes)
    return Moments(*map(np.append, counts, summaries))


def _by_value(runner: Runner, per_row: np.ndarray) -> np.ndarray:
    return np.where(runner.plan.variables.existing, per_row[runner.counting.rows], 0.0)


def _name_of(runner: Runner, row: int) -> str:
    if row == len(runner.counting.sizes):
        return f"the {runner.plan.summaries[0].replace('_', ' ')}"
    name = runner.plan.variables.names[np.argwhere(runner.counting.rows == row)[0, 0]]
    return f"{'the orbit of ' * int(runner.counting.sizes[row] > 1)}variable {name}"


def _objection(runner: Runner, moments: Moments, num_chains: int) -> str | None:
    probabilities = moments.mean[:-1]
    common = np.append(np.minimum(probabilities, 1 - probabilities) * num_chains > 10, True)
    common[-1] = common[:-1].any()
    return objection(moments, common, num_chains, lambda row: _name_of(runner, row))


def needs_scouts(starts: Starts, plan: Plan) -> bool:
    """Chains that share a start can agree with each other while all are trapped near it.

    The empty set is no such start: it leads to every independent set alike.
    """
    if isinstance(plan.model, DensityModel) and starts.kind != "random":
        try:
            Starts(plan.model, "random", 1, np.zeros(2, np.uint32))
        except InputError:
            return False
    return starts.kind not in ("random", default_start(plan.model))


def _scouts_objection(
    runner: Runner, moments: Moments, num_chains: int, seed: np.ndarray
) -> str | None:
    starts = Starts(runner.plan.model, "random", NUM_SCOUTS, seed)
    scouts = _moments(
        runner, runner.run("checking from random starts", seed, starts, NUM_SCOUTS), NUM_SCOUTS
    )
    if reason := _objection(runner, scouts, NUM_SCOUTS):
        return f"the chains agree, but in a check from random starts {reason}"
    # Each run's spread also stands in for the other's, which may not have seen a rare event.
    deviation = np.maximum(
        moments.stderr * np.sqrt(num_chains), scouts.stderr * np.sqrt(NUM_SCOUTS)
    )
    allowed = (
        threshold(len(deviation), NUM_SCOUTS) * deviation * np.sqrt(1 / num_chains + 1 / NUM_SCOUTS)
    )
    excess = np.abs(moments.mean - scouts.mean) - 2 * allowed - 1e-6 * np.abs(moments.mean)
    if excess.max() > 0:
        return f"chains from random starts disagree on {_name_of(runner, int(np.argmax(excess)))}"
    return None


def _advice(plan: Plan) -> str:
    advice = "Do not trust the marginals or their error bars; run more steps"
    if (
        isinstance(plan.model, DensityModel | HardCore)
        or not plan.model._factors()._structure.has_constraints
    ):
        return f"{advice}."
    return f"{advice}, though none will help if the hard constraints cut the state space apart."
