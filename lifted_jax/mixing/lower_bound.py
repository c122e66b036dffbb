"""A lower bound on the distance from π, from statistics that tell early states from late ones.

For any statistic, TV(Xₜ, X_T) is at least the gap between its two distribution functions. By the
triangle inequality TV(Xₜ, π) ≥ TV(Xₜ, X_T) − TV(X_T, π), and since the distance never grows it is
also at least half of TV(Xₜ, X_T), which needs no upper bound at all.
"""

import dataclasses

import numpy as np

from lifted_jax.mixing.meetings import MeetingTimes
from lifted_jax.mixing.pair_runner import PairRunner, load_pairs, store_pairs
from lifted_jax.models.colouring import colours_of
from lifted_jax.models.density import DensityModel
from lifted_jax.sampling.starts import Starts
from lifted_kernels.statistics import summarise

_FEWEST_CHAINS, _MOST_CHAINS, _GRID_POINTS = 512, 2**16, 48
# Half of the 5% goes to the distribution functions, half to the upper bound at the last time.
_RISK = 0.025


def with_lower_bound(
    runner: PairRunner, seed: np.ndarray, starts: Starts, meetings: MeetingTimes
) -> MeetingTimes:
    """Run further chains for the lower bound. An upper bound that it contradicts is withdrawn."""
    num_chains = int(np.clip(len(meetings.times), _FEWEST_CHAINS, _MOST_CHAINS))
    horizon = meetings._horizon
    grid = np.unique(np.append(0, np.geomspace(1, horizon, _GRID_POINTS).round())).astype(np.int64)
    observed = _observe(runner, seed, starts, grid, num_chains)
    # Dvoretzky-Kiefer-Wolfowitz, for every distribution function at once.
    noise = np.sqrt(np.log(2 * observed[..., 0].size / _RISK) / (2 * num_chains))
    gaps = np.array(
        [
            max(_gap(*pair, noise) for pair in zip(each, observed[-1], strict=True))
            for each in observed
        ]
    )
    alone = _not_increasing(gaps / 2)
    bounds = _not_increasing(np.maximum(alone, gaps - meetings.tv_upper(horizon, 1 - _RISK)))
    if (refuted := bounds > meetings.tv_upper(grid, 1 - _RISK)).any():
        message = (
            f"no upper bound is claimed: at step {grid[refuted][0]:,} it would lie below the lower "
            f"bound, so long meeting times have gone unseen. Try a lag of "
            f"{10 * max(horizon, meetings.lag)}"
        )
        meetings = dataclasses.replace(
            meetings, warnings=[*meetings.warnings, message], _longest=None
        )
        bounds = alone
    return dataclasses.replace(meetings, _lower_curve=(grid, bounds))


def _not_increasing(bounds: np.ndarray) -> np.ndarray:
    """The distance never grows, so a bound holds at all earlier times too."""
    return np.maximum.accumulate(np.maximum(bounds, 0)[::-1])[::-1]


def _gap(early: np.ndarray, late: np.ndarray, noise: float) -> float:
    """The best of the events "at most c" and "between b and c", less what noise could explain."""
    early, late = np.sort(early), np.sort(late)
    cuts = np.concatenate([early, late])
    difference = (
        np.searchsorted(early, cuts, "right") - np.searchsorted(late, cuts, "right")
    ) / len(early)
    return float(max(np.abs(difference).max() - 2 * noise, np.ptp(difference) - 4 * noise))


def _observe(
    runner: PairRunner, seed: np.ndarray, starts: Starts, grid: np.ndarray, num_chains: int
) -> np.ndarray:
    """Statistics [time, statistic, chain] of independent chains."""
    plan, model = runner.plan, runner.plan.model
    summaries = plan.executor.place(plan.summaries[1])
    # The first colour against the rest tells the two sublattices of a bipartite graph apart.
    signs = np.ones(len(plan.variables), np.int8)
    if not isinstance(model, DensityModel):
        signs[colours_of(model) > 0] = -1
    home = np.zeros((len(signs), 1), np.int8) if starts.kind == "random" else starts.values(0, 1)

    def statistics(values: np.ndarray) -> np.ndarray:
        invariant = plan.executor.run(summarise, summaries, None, values)[0]
        staggered = (signs[:, None] * values).sum(axis=0)
        return np.stack([invariant, values.sum(axis=0), staggered, (values == home).sum(axis=0)])

    with runner.monitor.phase("lower bound") as state:
        if not state:
            state["observed"] = np.zeros((len(grid), 4, num_chains))
            state["place"] = np.array([0, 0, 0, plan.wave])
        while state["place"][0] < num_chains:
            first, step, point, wave = state["place"].tolist()
            count = min(wave * max(1, 2**22 // (wave * len(signs))), num_chains - first)
            chains = runner.begin(seed, starts, first, count) if point == 0 else load_pairs(state)
            if step < grid[point]:
                chains, _, steps = runner.advance(seed, chains, step, int(grid[point]) - step)
                step += steps
            if step == grid[point]:
                values = runner.looked_at(seed, chains, step)
                state["observed"][point, :, first : first + count] = statistics(values)[:, :count]
                point += 1
            store_pairs(state, chains)
            state["place"][:3] = (
                (first, step, point) if point < len(grid) else (first + count, 0, 0)
            )
            runner.monitor.report((first + count * step / grid[-1]) / num_chains)
        return state["observed"]
