"""Run many chains to a schedule: wave after wave of chains, each in short calls."""

import copy
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lifted_jax.ragged import classes_of
from lifted_jax.runtime.devices import whole_groups
from lifted_jax.runtime.monitor import Monitor, State
from lifted_jax.runtime.plan import Plan, step_words
from lifted_jax.sampling.starts import Starts
from lifted_jax.sampling.tallies import Tally, Totals
from lifted_kernels import sampling
from lifted_kernels.statistics import Observer

_SAMPLE_BUFFER_BYTES = 2**25
# Takes the first chain, the first draw, and samples [draw, variable, chain].
SampleSink = Callable[[int, int, np.ndarray], None]


class Schedule(NamedTuple):
    burn_in: int
    num_steps: int
    thin: int

    @property
    def num_records(self) -> int:
        return self.num_steps // self.thin

    @property
    def total_steps(self) -> int:
        return self.burn_in + self.num_steps

    def next_call(
        self, step: int, most_steps: int, most_records: int
    ) -> tuple[int, int, int | None]:
        """Repeats, steps in each, and the number of the first record if they are recorded."""
        record, offset = divmod(step - self.burn_in, self.thin)
        if step < self.burn_in or record >= self.num_records:
            end = self.burn_in if step < self.burn_in else self.total_steps
            return 1, min(most_steps, end - step), None
        if self.thin - offset > most_steps:
            return 1, most_steps, None
        if offset:
            return 1, self.thin - offset, record
        middle = self.num_records // 2
        return (
            min(most_records, (middle if record < middle else self.num_records) - record),
            self.thin,
            record,
        )


class Counting(NamedTuple):
    """Which counted quantity estimates each (variable, value) pair."""

    observer: Observer
    rows: np.ndarray  # [variable, counted value]; a binary variable may count only its value 1
    sizes: np.ndarray  # [row]: the pairs that it pools


class Outcome(NamedTuple):
    counts: Totals
    summaries: Totals
    final_positions: np.ndarray
    num_records: int
    party_means: np.ndarray | None  # [count or summary, party]


def counting_of(plan: Plan) -> Counting:
    count, num_values = plan.variables.existing.shape
    group = None if plan.mover.move is None else plan.group
    width = 1 if num_values == 2 and (group is None or group._width == 1) else num_values
    rows = np.arange(count * width) if group is None else classes_of(group._point_orbits(width))
    sizes = np.bincount(rows)
    orbits = None if group is None else rows.astype(np.int32)
    return Counting(
        Observer(plan.summaries[1], orbits, len(sizes), width), rows.reshape(count, width), sizes
    )


def sampler_of(plan: Plan, counting: Counting, keep_samples: bool) -> sampling.Sampler:
    room = _SAMPLE_BUFFER_BYTES // (plan.wave * len(plan.variables))
    kept = int(np.clip(room, 1, sampling.MOST_RECORDS)) if keep_samples else 0
    return sampling.Sampler(plan.tuned.engine, plan.mover.move, counting.observer, kept)


class Runner:
    def __init__(
        self, plan: Plan, schedule: Schedule, monitor: Monitor, keep_samples: bool
    ) -> None:
        self.plan, self.schedule, self.monitor = plan, schedule, monitor
        self.counting = counting_of(plan)
        sampler = sampler_of(plan, self.counting, keep_samples)
        self._sampler, self._room = plan.executor.place(sampler), sampler.kept_draws
        self._most_steps = plan.repeats_per_call(plan.tuned.cost, plan.wave)

    def following(self, schedule: Schedule) -> "Runner":
        """The same compiled program, to another schedule."""
        other = copy.copy(self)
        other.schedule = schedule
        return other

    @property
    def _most_records(self) -> int:
        cost = self.plan.tuned.cost * self.schedule.thin + self.plan.move_cost
        fitting = self.plan.repeats_per_call(cost, self.plan.wave)
        return min(fitting, self._room or sampling.MOST_RECORDS)

    def run(
        self,
        phase: str,
        seed: np.ndarray,
        starts: Starts,
        num_chains: int,
        sink: SampleSink | None = None,
        party: int | None = None,
    ) -> Outcome:
        """With `party`, which divides 32, sums are also kept for each so many chains in turn."""
        total_steps, variables = self.schedule.total_steps, self.plan.variables
        with self.monitor.phase(phase) as state:
            if not state:
                state["final"] = np.zeros((len(variables), num_chains), variables.dtype)
                state["place"] = np.array([0, 0, self.plan.wave])
            records = self.schedule.num_records
            tallies = [Tally(state, name, records, party) for name in ("counts", "summaries")]
            while state["place"][0] < num_chains:
                first, step, wave = state["place"].tolist()
                count = min(wave, num_chains - first)
                numbers = np.arange(first, first + whole_groups(count), dtype=np.uint32)
                if step == 0:
                    state["values"] = starts.values(first, len(numbers))
                    if (move_state := self.plan.fresh_move_state(seed, numbers)) is not None:
                        state["move"] = move_state
                step = self._call(state, seed, numbers, count, tallies, sink)
                if step == total_steps:
                    state["final"][:, first : first + count] = state.pop("values")[:, :count]
                    for tally in tallies:
                        tally.close_wave()
                    first, step = first + count, 0
                state["place"][:2] = first, step
                self.monitor.report((first + count * step / total_steps) / num_chains)
            means = np.concatenate([each.party_means for each in tallies]) if party else None
            return Outcome(tallies[0].totals, tallies[1].totals, state["final"].T, records, means)

    def _call(
        self,
        state: State,
        seed: np.ndarray,
        numbers: np.ndarray,
        count: int,
        tallies: list[Tally],
        sink: SampleSink | None,
    ) -> int:
        """Advance the wave by one call. Returns the step that it has reached."""
        step = int(state["place"][1])
        repeats, steps, record = self.schedule.next_call(step, self._most_steps, self._most_records)
        lengths = map(self.plan.length, (repeats, steps, int(record is not None)))
        segment = sampling.Segment(seed, step_words(step), *lengths)
        chains = sampling.Chains(numbers, state["values"], state.get("move"))
        chains, recorded = self.plan.executor.run(sampling.sample, self._sampler, segment, chains)
        self.plan.require_defined(chains.values)
        state["values"] = chains.values
        if chains.move_state is not None:
            state["move"] = chains.move_state
        if record is not None:
            half = int(record >= self.schedule.num_records // 2)
            tallies[0].add(half, repeats, recorded.orbits or recorded.indicators, count)
            tallies[1].add(half, repeats, recorded.summaries, count)
            if sink is not None:
                sink(int(numbers[0]), record, recorded.samples[:repeats, :, :count])
        return step + repeats * steps
