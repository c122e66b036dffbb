"""A lower bound on the distance from π, from statistics that tell early states from late ones.

For any statistic, TV(Xₜ, X_T) is at least the gap between its two distribution functions. By the
triangle inequality TV(Xₜ, π) ≥ TV(Xₜ, X_T) − TV(X_T, π), and since the distance never grows it is
also at least half of TV(Xₜ, X_T), which needs no upper bound at all.
"""

import numpy as np

from lifted_jax.mixing.meetings import MeetingTimes, horizon_of, with_bounds
from lifted_jax.mixing.pair_runner import PairRunner, load_pairs, store_pairs
from lifted_jax.models.colouring import colours_of
from lifted_jax.models.density import DensityModel
from lifted_jax.runtime.loop import Job, Wave, run_job
from lifted_jax.runtime.monitor import State
from lifted_jax.sampling.starts import Starts

_FEWEST_CHAINS, _MOST_CHAINS, _GRID_POINTS = 512, 2**16, 48
# There may be more chains than pairs, and small ones are best run together.
_FEWEST_WAVE_VALUES = 2**22
# Half of the 5% goes to the distribution functions, half to the upper bound at the last time.
_RISK = 0.025


def with_lower_bound(
    runner: PairRunner,
    seed: np.ndarray,
    starts: Starts,
    meetings: MeetingTimes,
    longest: int | None,
) -> MeetingTimes:
    """Run further chains for the lower bound. An upper bound that it contradicts is withdrawn.

    `longest` is the longest meeting time, scouts included; None if no upper bound is claimed.
    """
    meetings = with_bounds(meetings, longest)
    num_chains = int(np.clip(len(meetings.times), _FEWEST_CHAINS, _MOST_CHAINS))
    horizon = horizon_of(meetings)
    grid = np.unique(np.append(0, np.geomspace(1, horizon, _GRID_POINTS).round())).astype(np.int64)
    job = _Observing(runner, seed, starts, grid, num_chains)
    wave = runner.plan.wave
    wave *= max(1, _FEWEST_WAVE_VALUES // (wave * len(runner.plan.variables)))
    observed = run_job(job, "lower bound", runner.monitor, wave)["observed"]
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
        return with_bounds(meetings, None, (grid, alone), message)
    return with_bounds(meetings, longest, (grid, bounds))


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


class _Observing(Job):
    """Statistics [time, statistic, chain] of independent chains, at the times of `grid`."""

    def __init__(
        self, runner: PairRunner, seed: np.ndarray, starts: Starts, grid: np.ndarray, count: int
    ) -> None:
        self._runner, self._seed, self._starts, self._grid = runner, seed, starts, grid
        self.num_chains, self.num_steps = count, int(grid[-1])
        plan = runner.plan
        # The first colour against the rest tells the two sublattices of a bipartite graph apart.
        self._signs = np.ones((len(plan.variables), 1), np.int8)
        if not isinstance(plan.model, DensityModel):
            self._signs[colours_of(plan.model) > 0] = -1
        self._home = 0 * self._signs if starts.kind == "random" else starts.values(0, 1)

    def prepare(self, state: State) -> None:
        state["observed"] = np.zeros((len(self._grid), 4, self.num_chains))

    def begin(self, state: State, wave: Wave) -> None:
        store_pairs(state, self._runner.begin(self._seed, self._starts, wave))
        self._observe(state, wave, 0)

    def advance(self, state: State, wave: Wave, step: int) -> int:
        point = int(np.searchsorted(self._grid, step, side="right"))
        due = int(self._grid[point])
        chains, _, steps = self._runner.advance(self._seed, load_pairs(state), step, due - step)
        store_pairs(state, chains)
        if step + steps == due:
            self._observe(state, wave, point)
        return step + steps

    def _observe(self, state: State, wave: Wave, point: int) -> None:
        values = self._runner.looked_at(self._seed, load_pairs(state), int(self._grid[point]))
        invariant = self._runner.plan.summarised(values)
        sums = (each.sum(axis=0) for each in (values, self._signs * values, values == self._home))
        state["observed"][point, :, wave.chains] = np.stack([invariant, *sums])[:, : wave.size]
