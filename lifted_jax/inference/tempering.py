"""Non-reversible parallel tempering (Syed, Bouchard-Côté, Deligiannidis and Doucet, 2022).

A *ladder* is a set of chains, one on each *rung*: a power of the model from 0 to 1. In a *round*
all chains sweep, and neighbours may exchange rungs. Stages of doubling length space the rungs for
equal rates of rejection, and then the ladders measure.
"""

import contextlib
import functools
import math
import operator

import jax
import numpy as np

from lifted_jax.chains.gibbs import Tempered
from lifted_jax.errors import TooLargeError
from lifted_jax.inference.clock import Clock
from lifted_jax.inference.ladder_sums import LadderSums, estimate_of, sums_of
from lifted_jax.inference.path import Path
from lifted_jax.inference.result import AMPLE, Estimate
from lifted_jax.lowering.backends import choose_backend
from lifted_jax.lowering.costs import tuned_for
from lifted_jax.lowering.programs import Programs
from lifted_jax.memory import memory_limit, require_memory
from lifted_jax.models.feasibility import Constraints
from lifted_jax.models.model import Model, factors_of, variables_of
from lifted_jax.ragged import classes_of
from lifted_jax.runtime.monitor import Monitor
from lifted_jax.runtime.seeds import step_words
from lifted_jax.sampling.precision import rounding_doubt
from lifted_jax.sampling.scouts import place_scouts
from lifted_jax.sampling.starts import starts_for
from lifted_jax.symmetry.group import Group, representation_of
from lifted_jax.symmetry.moves import mover_of
from lifted_kernels.metropolis import Move
from lifted_kernels.statistics import Observer
from lifted_kernels.streams import Stream
from lifted_kernels.tempering import SWEEPS, UNMARKED, Ladders, climb

_FIRST_RUNGS, _MOST_RUNGS, _FIRST_ROUNDS = 16, 512, 8
_BUFFER_BYTES, _SECONDS_PER_CALL = 2**22, 0.25
_TUNING_SHARE, _AMPLE_TUNING_TRIPS = 0.25, 4
_SCOUTING_ROUNDS = 4
_MOST_LISTING_WORK, _SMALL_WORK = 10**6, 200
_climb = jax.jit(climb, static_argnums=(0, 1))


def by_tempering(
    model: Model, seed: np.ndarray, clock: Clock, backend: str, monitor: Monitor
) -> Estimate:
    path = Path(model)
    group, starts = path.group(clock.left), _telling_states(model, path, seed, clock)
    ladders, width = _Ladders(path, group, seed, backend, clock), path.own.shape[1]
    orbits = np.arange(path.own.size)
    if group is not None:
        orbits = classes_of(representation_of(group).point_orbits(width))
    with monitor.phase("tempering", may_end_early=True):
        scouted = ladders.scout(starts, clock, monitor)
        ladders.begin(starts)
        rounds = _tune(ladders, clock, monitor)
        estimate = _measure(ladders, rounds, orbits.reshape(-1, width), scouted, clock, monitor)
    rounding, is_void = rounding_doubt(path.softened, ladders.tops)
    details = estimate.details | {"backend": ladders.backend}
    return estimate._replace(details=details, doubt=rounding if is_void else estimate.doubt)


def _tune(ladders: "_Ladders", clock: Clock, monitor: Monitor) -> int:
    """Returns the length of the last stage."""
    tuning, rounds = clock.part(_TUNING_SHARE), _FIRST_ROUNDS
    while True:
        sums = ladders.run(rounds, clock.part(_TUNING_SHARE), monitor)
        rates = sums.rejection_rates
        is_tuned = sums.round_trips.min() >= _AMPLE_TUNING_TRIPS and rates.max() < 0.6
        if is_tuned or tuning.left < rounds * ladders.seconds_per_round:
            return sums.rounds
        # Round trips are most frequent, for their cost, where half of the exchanges fail.
        count = len(ladders.powers)
        if rates.mean() > 0.55 and rounds >= 4 * _FIRST_ROUNDS:
            count = 4 * math.ceil(2 * rates.sum() / max(1 - rates.mean(), 0.25) ** 0.3 / 4)
        ladders.respace(rates, count)
        rounds *= 2


def _measure(
    ladders: "_Ladders",
    rounds: int,
    orbits: np.ndarray,
    scouted: float,
    clock: Clock,
    monitor: Monitor,
) -> Estimate:
    parts = [ladders.run(rounds, clock.part(0.3), monitor)]
    while True:
        parts.append(ladders.run(max(rounds, _total(parts).rounds // 4), clock, monitor))
        ends = np.cumsum([part.rounds for part in parts])
        middle = 1 + int(np.abs(ends[:-1] - ends[-1] / 2).argmin())
        halves = _total(parts[:middle]), _total(parts[middle:])
        estimate = estimate_of(ladders.path, orbits, halves, scouted)
        is_done = estimate.is_within(AMPLE) and not estimate.doubt
        if is_done or clock.left < 2 * ladders.seconds_per_round:
            return estimate


def _total(parts: list[LadderSums]) -> LadderSums:
    return functools.reduce(operator.add, parts)


def _telling_states(model: Model, path: Path, seed: np.ndarray, clock: Clock) -> np.ndarray:
    """[variable, state], the likeliest first. Ladders disagree if one of these hides a phase."""
    softened, structure = path.softened, factors_of(model).structure
    found = [(starts := starts_for(softened, "random", 1, seed)).values(0, 1)]
    if structure.has_constraints:
        with contextlib.suppress(TooLargeError):
            found.append(Constraints(structure).first_state(clock.left / 8)[:, None])
    found += [party.states for party in place_scouts(softened, None, starts, seed).parties]
    states = np.hstack(found).astype(variables_of(model).dtype)
    return states[:, np.argsort(-factors_of(softened).log_weights(states))]


def _cheap_move(group: Group | None) -> Move | None:
    """Listing a large group that is no mere shuffle could take longer than the whole budget."""
    if group is None:
        return None
    base = representation_of(group).base
    if base.core and base.size * len(base.core) ** 2 > _MOST_LISTING_WORK:
        return None
    move = mover_of(representation_of(group), "auto").move
    return None if move is None or move.replacement is not None else move


class _Ladders:
    _state: Ladders
    _is_compiled: bool

    def __init__(
        self, path: Path, group: Group | None, seed: np.ndarray, backend: str, clock: Clock
    ) -> None:
        self.path, self._seed, self._step, self._clock = path, seed, 0, clock
        chain, variables = Tempered(path.softened, "chromatic"), variables_of(path.softened)
        self.backend = choose_backend(backend, chain)
        observer = Observer(path.energy, None, 0, 1)
        self._program = Programs(chain, self.backend).sampling(_cheap_move(group), observer)
        self._constants = jax.device_put(self._program.constants)
        # More ladders give surer error bars, but each takes longer to forget its start.
        count = 32 if tuned_for(chain).work < _SMALL_WORK else 8
        self._chain_bytes = 32 * variables.existing.size * (1 if self.backend != "xla" else 4)
        require_memory(count * _FIRST_RUNGS * self._chain_bytes, "the ladders of tempering")
        self._count, self.seconds_per_round = count, math.inf

    def scout(self, starts: np.ndarray, clock: Clock, monitor: Monitor) -> float:
        """The highest energy that plain chains keep. Round trips can go on without its phase."""
        self.powers, values = np.ones(_FIRST_RUNGS), starts.take(range(self._count), 1, mode="wrap")
        self._place(np.repeat(values[:, None], _FIRST_RUNGS, axis=1))
        self.run(_SCOUTING_ROUNDS, clock.part(0.05), monitor)
        sums = self.run(_SCOUTING_ROUNDS, clock.part(0.05), monitor)
        return float(sums.top_energies.max() / sums.rounds)

    def begin(self, starts: np.ndarray) -> None:
        """Half of the ladders have one of the `starts` on their upper rungs."""
        self.powers, own = np.linspace(0, 1, _FIRST_RUNGS) ** 2, self.path.own
        noise = np.random.default_rng(self._seed).gumbel(size=(*own.shape, self._count))
        independent = (own[..., None] + noise).argmax(axis=1).astype(starts.dtype)
        values = np.repeat(independent[:, None], _FIRST_RUNGS, axis=1)
        telling = starts.take(range(self._count // 2), 1, mode="wrap")
        values[:, _FIRST_RUNGS // 2 :, ::2] = telling[:, None]
        self._place(values)

    @property
    def tops(self) -> np.ndarray:
        return np.asarray(self._state.values)[:, np.asarray(self._state.holders)[-1]]

    def respace(self, rates: np.ndarray, count: int) -> None:
        """Rungs at equal steps of the summed rates of rejection."""
        holders = np.asarray(self._state.holders)
        most = min(_MOST_RUNGS, memory_limit() // (self._chain_bytes * holders.shape[1]) // 4 * 4)
        barrier, count = np.cumsum([0, *(rates + 1e-4)]), max(len(holders), min(count, most))
        places = np.interp(np.linspace(0, barrier[-1], count), barrier, np.arange(len(holders)))
        self.powers = np.interp(places, np.arange(len(holders)), self.powers).astype(np.float32)
        if count != len(holders):
            self._place(np.asarray(self._state.values)[:, holders[places.round().astype(int)]])
            self.seconds_per_round *= count / len(holders)

    def run(self, rounds: int, clock: Clock, monitor: Monitor) -> LadderSums:
        """At least one round, and no more than the clock allows."""
        parts: list[LadderSums] = []
        while not parts or (rounds > 0 and clock.left > self.seconds_per_round):
            affordable = min(clock.left, _SECONDS_PER_CALL) / self.seconds_per_round
            count, before = int(np.clip(affordable, 1, min(rounds, self._room))), clock.elapsed
            parts, rounds = [_total([*parts, self._call(count)])], rounds - count
            # The first call of a new size compiles, which says nothing of its speed.
            if self._is_compiled:
                self.seconds_per_round = (clock.elapsed - before) / count
            self._is_compiled = True
            monitor.report(self._clock.elapsed / self._clock.seconds)
            if self.seconds_per_round == math.inf and clock.left > 0:
                parts.clear()
        return parts[0]

    def _call(self, count: int) -> LadderSums:
        numbers = np.arange(self._state.holders.size, dtype=np.uint32)
        stream, powers = (
            Stream(self._seed, step_words(self._step), numbers),
            self.powers.astype(np.float32),
        )
        state = self._state._replace(round_trips=np.zeros_like(self._state.round_trips))
        self._state, record = _climb(
            self._program.function,
            self._room,
            self._constants,
            stream,
            powers,
            state,
            np.int32(count),
        )
        self._step += count * SWEEPS
        energies, tops = (np.asarray(each)[:count] for each in record)
        return sums_of(self.path, powers, energies, tops, np.asarray(self._state.round_trips))

    def _place(self, values: np.ndarray) -> None:
        """From [variable, rung, ladder]."""
        size, *shape = values.shape
        self._room = int(np.clip(_BUFFER_BYTES // (shape[1] * (size + 4 * shape[0])), 1, 1024))
        self._is_compiled = False
        self._state = Ladders(
            values.reshape(size, -1),
            np.arange(math.prod(shape), dtype=np.int32).reshape(shape),
            np.full(shape, UNMARKED, np.int32),
            np.zeros(shape[1], np.int32),
        )
