"""Whether a run can be trusted: by its own chains, and by scouts from other starts."""

import numpy as np

from lifted_jax.analysis.diagnostics import Moments, moments_of, objection, threshold
from lifted_jax.chains.plan import Plan
from lifted_jax.chains.runner import Outcome, Runner, Schedule
from lifted_jax.chains.scouts import NUM_SCOUTS, Scouts, scouts_for
from lifted_jax.chains.starts import Starts
from lifted_jax.models.density import DensityModel
from lifted_jax.models.graph_models import HardCore

# Scouts that have joined the run after such a share of its steps need not go further.
_EARLY_SHARES = (16, 4)


def run_moments(runner: Runner, outcome: Outcome, num_chains: int) -> Moments:
    """Of the counted probabilities, followed by the summary statistic."""
    counts, summaries = (
        moments_of(each, num_chains, outcome.num_records)
        for each in (outcome.counts, outcome.summaries)
    )
    sizes = runner.counting.sizes
    counts = counts._replace(mean=counts.mean / sizes, stderr=counts.stderr / sizes)
    return Moments(*map(np.append, counts, summaries))


def doubts(
    runner: Runner, moments: Moments, num_chains: int, starts: Starts, seed: np.ndarray
) -> list[str]:
    reason = _objection(runner, moments, num_chains)
    if reason is None and (scouts := scouts_for(runner.plan.model, starts, seed)):
        reason = _scouts_objection(runner, moments, num_chains, scouts, seed)
    return [] if reason is None else [f"not converged: {reason}. {_advice(runner.plan)}"]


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


def _scouts_objection(
    runner: Runner, moments: Moments, num_chains: int, scouts: Scouts, seed: np.ndarray
) -> str | None:
    def scouting(schedule: Schedule) -> Moments:
        phase = f"checking {schedule.total_steps:,} steps from {scouts.origin}"
        outcome = runner.following(schedule).run(phase, seed, scouts.starts, NUM_SCOUTS)
        return run_moments(runner, outcome, NUM_SCOUTS)

    def excess(found: Moments, deviation: np.ndarray) -> np.ndarray:
        error = deviation * np.sqrt(1 / num_chains + 1 / NUM_SCOUTS)
        allowed = threshold(len(error), NUM_SCOUTS) * error + 1e-6 * np.abs(moments.mean)
        return np.asarray(np.abs(moments.mean - found.mean) - allowed)

    for share in _EARLY_SHARES:
        steps = max(1, runner.schedule.total_steps // share)
        # The deviation of a single record of the run.
        if (
            excess(scouting(Schedule(0, steps, steps)), moments.stderr * np.sqrt(moments.ess)).max()
            <= 0
        ):
            return None
    found = scouting(runner.schedule)
    if reason := _objection(runner, found, NUM_SCOUTS):
        return f"the chains agree, but in a check from {scouts.origin} {reason}"
    # Each run's spread also stands in for the other's, which may not have seen a rare event.
    spread = np.maximum(moments.stderr * np.sqrt(num_chains), found.stderr * np.sqrt(NUM_SCOUTS))
    if (beyond := excess(found, 2 * spread)).max() > 0:
        return f"chains from {scouts.origin} disagree on {_name_of(runner, int(beyond.argmax()))}"
    return None


def _advice(plan: Plan) -> str:
    advice = "Do not trust the marginals or their error bars; run more steps"
    if (
        isinstance(plan.model, DensityModel | HardCore)
        or not plan.model._factors()._structure.has_constraints
    ):
        return f"{advice}."
    return f"{advice}, though none will help if the hard constraints cut the state space apart."
