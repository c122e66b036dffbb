"""`lj.check_chain`: does a step keep π, and does each half of its coupling follow the step?

Every test compares two values that a right chain makes equally likely in either order, on
thousands of independent chains, so each is an exact test of a fair coin.
"""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special, stats

from lifted_jax.chains.chain import Chain
from lifted_jax.chains.custom import Custom
from lifted_jax.chains.gibbs import gibbs
from lifted_jax.chains.orbital import orbital
from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.enumeration.transitions import step_matrices
from lifted_jax.errors import InputError, TooLargeError, warn
from lifted_jax.mixing.lower_bound import exact_symmetries
from lifted_jax.mixing.pair_runner import PairRunner, pair_plan
from lifted_jax.models.density import DensityModel
from lifted_jax.models.model import Model, log_weights_of, variables_of
from lifted_jax.runtime.monitor import Monitor
from lifted_jax.runtime.plan import concrete_parts
from lifted_jax.runtime.seeds import seed_of
from lifted_jax.sampling.estimation import run_chains
from lifted_kernels.coupling import Pairs

_CHECK, _MOST_STATES, _MOST_VALUES = 64, 2**16, 2**21
_FEWEST_CHAINS, _MOST_CHAINS, _NUM_PAIRS = 2048, 2**15, 32
_SWEEPS, _WORK = (1, 4, 16), 1e10
# The chance that a right chain is refused, shared among the parts of the check.
FALSE_ALARM = 1e-4
_RISK = FALSE_ALARM / 16


class _Finding(NamedTuple):
    chance: float  # of so large a difference in a right chain, allowing for the number of tests
    quantity: str
    first: float
    second: float


def check_chain(key: Any, chain: Chain, *, backend: str = "auto", progress: bool = True) -> None:
    """Raise an `InputError` that says what is wrong with a chain, and where.

    It tests that steps keep π, that both halves of a coupled step follow the step, and that equal
    states stay together. Up to 65,536 states, π and any `transitions` are exact. On a larger model
    Gibbs sampling stands in for π. A right chain fails with a chance of at most 1 in 10,000.
    """
    model = concrete_parts(chain)[0].model
    count = (
        int(np.clip(_MOST_VALUES // model.num_variables, _FEWEST_CHAINS, _MOST_CHAINS))
        // 1024
        * 1024
    )
    check = _Check(key, PairRunner(pair_plan(chain, count, backend), Monitor(progress)), count)
    if len(variables_of(model).free):
        check.stationarity()
        check.coupling()
        check.transitions()


class _Check:
    def __init__(self, key: Any, runner: PairRunner, count: int) -> None:
        self._key, self._runner, self._plan, self._uses = key, runner, runner.plan, 0
        self._model, self._numbers = runner.plan.model, np.arange(count, dtype=np.uint32)
        self._random, self._space = np.random.default_rng(self._seed()), None
        with contextlib.suppress(TooLargeError):
            self._space = StateSpace(self._model, _MOST_STATES)
        self._states, self._are_exact = self._draws()

    def stationarity(self) -> None:
        chain = self._plan.chain
        if isinstance(chain, Custom) and chain.functions.transitions and self._space:
            with contextlib.suppress(TooLargeError):
                step_matrices(chain, self._space)  # it refuses transitions that do not keep π
        affordable = max(1, int(_WORK / (len(self._numbers) * self._runner.single_work)))
        values, done = self._states, 0
        for step in sorted({1, *(min(affordable, each * self._plan.sweep) for each in _SWEEPS)}):
            (values,), done = self._advanced((values,), step - done), step
            findings = [*_signs(self._model, self._states, values), *self._of_the_law(values)]
            if self._are_exact and (worst := min(findings)).chance * len(findings) < _RISK:
                raise InputError(
                    f"the step does not keep π: in {step:,} step{'s' * (step > 1)} from π, "
                    f"{worst.quantity} goes from {worst.first:.4g} to {worst.second:.4g}"
                )

    def coupling(self) -> None:
        """On pairs far apart and pairs a step apart, each of them many times."""
        far, (near,) = np.roll(self._states, 1, axis=1), self._advanced((self._states,), 1)
        nearby = np.argsort((near == self._states).all(axis=0), kind="stable")[: _NUM_PAIRS // 2]
        chosen = np.append(nearby, self._random.integers(len(self._numbers), size=len(nearby)))
        others = np.hstack([near[:, nearby], far[:, chosen[len(nearby) :]]])
        pair = tuple(
            np.repeat(x, len(self._numbers) // _NUM_PAIRS, 1)
            for x in (self._states[:, chosen], others)
        )
        self._require_together()
        for name, own, other, moved in zip(
            "XY", pair, pair[::-1], self._advanced(pair, 1), strict=True
        ):
            (alone,) = self._advanced((own,), 1)
            subject = f"the coupling is not faithful: its half {name} does not follow the step"
            self._require_alike(subject, own, other, alone, moved, "in the coupling")

    def transitions(self) -> None:
        chain = self._plan.chain
        if not isinstance(chain, Custom) or chain.functions.transitions is None:
            return
        distinct, length = self._states[:, :_NUM_PAIRS], len(self._numbers) // _NUM_PAIRS
        options, chances = jax.jit(jax.vmap(chain.functions.transitions))(
            distinct.T.astype(np.int32)
        )
        drawn = [
            self._random.choice(positions, length, p=weights / weights.sum())
            for positions, weights in zip(
                np.asarray(options), np.asarray(chances, float).clip(0), strict=True
            )
        ]
        own, listed = np.repeat(distinct, length, axis=1), np.vstack(drawn).T.astype(distinct.dtype)
        alone = np.asarray(self._raw(chain.functions.step, own)).T
        self._require_alike(
            "the step does not follow its transitions",
            own,
            own,
            alone,
            listed,
            "by the transitions",
        )

    def _require_together(self) -> None:
        chain = self._plan.chain
        if isinstance(chain, Custom) and chain.functions.coupled_step is not None:
            first, second = self._raw(chain.functions.coupled_step, self._states, self._states)
            for at in np.flatnonzero((first != second).any(axis=1))[:1]:
                name = self._model.variables[int((first != second)[at].argmax())]
                raise InputError(
                    f"the coupling lets equal states part: from {_shown(self._states[:, at])} the "
                    f"halves differ in variable {name}"
                )

    def _require_alike(
        self,
        subject: str,
        own: np.ndarray,
        other: np.ndarray,
        first: np.ndarray,
        second: np.ndarray,
        how: str,
    ) -> None:
        """For all the pairs together, and for each alone."""
        scalars = {
            "the mean number of variables that change": lambda x: (x != own).sum(axis=0),
            "the mean distance from the other half": lambda x: (x != other).sum(axis=0),
            "the mean log density": lambda x: log_weights_of(self._model, x).round(6),
        }
        compared = {name: (of(first), of(second)) for name, of in scalars.items()}
        length = own.shape[1] // _NUM_PAIRS
        for part in (
            slice(None),
            *(slice(at, at + length) for at in range(0, own.shape[1], length)),
        ):
            findings = [
                _sign_test(name, *(x[part] for x in both)) for name, both in compared.items()
            ]
            findings += _signs(self._model, first[:, part], second[:, part])
            if (worst := min(findings)).chance * len(findings) * (1 + _NUM_PAIRS) < _RISK:
                where = "" if part.start is None else f" from {_shown(own[:, part.start])}"
                raise InputError(
                    f"{subject}{where}: {worst.quantity} is {worst.first:.4g} after the step, but "
                    f"{worst.second:.4g} {how}"
                )

    def _of_the_law(self, values: np.ndarray) -> Iterator[_Finding]:
        before, after = (log_weights_of(self._model, each) for each in (self._states, values))
        # A log density's changes need not be symmetric, but those of an indicator of it are.
        for cut in np.unique(np.quantile(before, [0.1, 0.3, 0.5, 0.7, 0.9])):
            limit = cut + 1e-9 * (1 + abs(cut))
            yield _sign_test(
                f"the chance of a log density above {cut:.4g}", before > limit, after > limit
            )
        if (space := self._space) is not None:
            counts = np.bincount(space.find(space.keys_of(values)), minlength=len(space))
            law, size = space.probabilities, values.shape[1]
            tails = np.minimum(
                stats.binom.cdf(counts, size, law), stats.binom.sf(counts - 1, size, law)
            )
            at = int(tails.argmin())
            quantity = f"the probability of the position {_shown(space.values[:, at])}"
            yield _Finding(2 * tails[at] * len(space), quantity, law[at], counts[at] / size)

    def _draws(self) -> tuple[np.ndarray, bool]:
        """States from π, and whether they can be trusted to be."""
        count, model = len(self._numbers), self._model
        if (space := self._space) is not None:
            return space.values[
                :, self._random.choice(len(space), count, p=space.probabilities)
            ], True
        chain = gibbs(model, "random" if isinstance(model, DensityModel) else "chromatic")
        if (group := exact_symmetries(self._plan)) is not None:
            chain = orbital(chain, group)
        with warnings.catch_warnings(action="ignore"):
            run = run_chains(self._seed(), chain, self._runner.monitor, count)
        if not run.converged:
            warn(
                "whether the step keeps π was not tested: the model is too large to list, and "
                "Gibbs sampling does not converge on it. Check the chain on a smaller model"
            )
        return np.ascontiguousarray(run.final_positions.T), run.converged

    def _advanced(self, copies: tuple[np.ndarray, ...], steps: int) -> tuple[np.ndarray, ...]:
        runner, seed, done = self._runner, self._seed(), 0
        pairs = Pairs(self._numbers, copies, self._plan.fresh_move_state(seed, self._numbers))
        while done < steps:
            pairs, _, taken = runner.advance(seed, pairs, done, steps - done)
            done += taken
        return tuple(
            runner.looked_at(seed, pairs._replace(copies=(x,)), steps) for x in pairs.copies
        )

    def _raw(self, function: Any, *values: np.ndarray) -> Any:
        """A user's function as it is, without what the engine adds."""
        key = jax.random.wrap_key_data(jax.numpy.asarray(self._seed()), impl="threefry2x32")
        keys = jax.random.split(key, len(self._numbers))
        return jax.device_get(
            jax.jit(jax.vmap(function))(keys, *(x.T.astype(np.int32) for x in values))
        )

    def _seed(self) -> np.ndarray:
        self._uses += 1
        return seed_of(self._key, _CHECK + self._uses)


def _signs(model: Model, first: np.ndarray, second: np.ndarray) -> list[_Finding]:
    """For each value, the variable whose chance of it differs most."""
    findings, num_values = [], variables_of(model).num_values
    for value in range(num_values == 2, num_values):
        before, after = first == value, second == value
        chances = _chance((before & ~after).sum(axis=1), (after & ~before).sum(axis=1))
        at = int(chances.argmin())
        quantity = f"the probability that variable {model.variables[at]} is {value}"
        findings.append(
            _Finding(chances[at] * len(chances), quantity, before[at].mean(), after[at].mean())
        )
    return findings


def _sign_test(quantity: str, first: np.ndarray, second: np.ndarray) -> _Finding:
    chance = _chance(np.count_nonzero(first > second), np.count_nonzero(first < second))
    return _Finding(float(chance), quantity, first.mean(), second.mean())


def _chance(downs: Any, ups: Any) -> np.ndarray:
    """Of so uneven a split of fair coins."""
    return np.asarray(2 * special.bdtr(np.minimum(downs, ups), downs + ups, 0.5))


def _shown(position: np.ndarray) -> str:
    return np.array2string(position, separator=", ", threshold=24, max_line_width=10**6)
