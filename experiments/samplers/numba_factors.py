"""Gibbs on a UAI file, compiled for all cores. A site reads only its own factors."""

from typing import Any, NamedTuple

import numba
import numpy as np

from experiments.samplers.numba_loops import HALF, INCREMENT, LOW, seeds_from, splitmix
from experiments.work import Answer, Sampler, Work, observations, uai_tables


class _Terms(NamedTuple):
    """Indices are unsigned, which spares Numba its test for negative ones."""

    free: np.ndarray
    cardinalities: np.ndarray
    bias: np.ndarray  # [variable, value]: the factors of one variable
    first_terms: np.ndarray  # [variable]
    terms: np.ndarray  # [term]: offset, own stride, first and last member
    members: np.ndarray  # [member]: variable, stride
    table: np.ndarray


def _terms_of(work: Work) -> _Terms:
    cardinalities, factors = uai_tables(work.model)
    bias = np.zeros((len(cardinalities), max(2, cardinalities.max())), np.float32)
    own: list[list[Any]] = [[] for _ in cardinalities]
    offsets = np.cumsum([0, *(len(table) for _, table in factors)])
    for offset, (scope, table) in zip(offsets, factors, strict=False):
        if len(scope) == 1:
            bias[scope[0], : len(table)] += table
            continue
        pairs = list(zip(scope, len(table) // np.cumprod(cardinalities[scope]), strict=True))
        for variable, stride in pairs:
            own[variable].append((offset, stride, [each for each in pairs if each[0] != variable]))
    terms, members = [], list[Any]()
    for offset, stride, others in (term for each in own for term in each):
        terms.append((offset, stride, len(members), len(members) + len(others)))
        members += others
    free = np.setdiff1d(np.arange(len(own)), list(observations(work)))
    indices = np.cumsum([0, *map(len, own)]), terms, members
    first_terms, rows, pairs_of = (np.array(each, np.uint32) for each in indices)
    table = np.concatenate([table for _, table in factors]).astype(np.float32)
    sizes = cardinalities.astype(np.uint32)
    return _Terms(free.astype(np.uint32), sizes, bias, first_terms, rows, pairs_of, table)


@numba.njit(inline="always")
def _entry(model: Any, term: Any, state: Any) -> Any:
    entry = np.uint64(model.terms[term, 0])
    for member in range(model.terms[term, 2], model.terms[term, 3]):
        entry += np.uint64(state[model.members[member, 0]]) * model.members[member, 1]
    return entry


@numba.njit(inline="always")
def _binary(model: Any, site: Any, state: Any, uniform: Any) -> Any:
    log_odds = model.bias[site, 1] - model.bias[site, 0]
    for term in range(model.first_terms[site], model.first_terms[site + 1]):
        entry = _entry(model, term, state)
        log_odds += model.table[entry + model.terms[term, 1]] - model.table[entry]
    return uniform * (np.float32(1) + np.exp(-log_odds)) < 1


@numba.njit(inline="always")
def _categorical(model: Any, site: Any, state: Any, uniform: Any, weights: Any) -> Any:
    count = np.uint64(model.cardinalities[site])
    for value in range(count):
        weights[value] = model.bias[site, value]
    for term in range(model.first_terms[site], model.first_terms[site + 1]):
        entry, stride = _entry(model, term, state), np.uint64(model.terms[term, 1])
        for value in range(count):
            weights[value] += model.table[entry + np.uint64(value) * stride]
    largest, total, passed = weights[0], np.float32(0), 0
    for value in range(count):
        largest = max(largest, weights[value])
    for value in range(count):
        total += np.exp(weights[value] - largest)
        weights[value] = total
    for value in range(count):
        passed += weights[value] < uniform * total
    return passed


@numba.njit(parallel=True, error_model="numpy")
def _run(seeds: Any, arrays: Any, sweeping: Any, lengths: Any, states: Any, counts: Any) -> None:
    free, cardinalities, bias, first_terms, terms, members, table = arrays
    for chain in numba.prange(len(seeds)):
        model = _Terms(free, cardinalities, bias, first_terms, terms, members, table)
        counter, state, weights = seeds[chain], states[chain].copy(), bias[0].copy()
        for sweep in range(lengths[0] + lengths[1]):
            for turn in range(len(free)):
                counter += INCREMENT
                word = splitmix(counter)
                drawn = ((word >> HALF) * np.uint64(len(free))) >> HALF
                site = free[np.uint64(turn) if sweeping else drawn]
                uniform = (np.int64(word & LOW) + 0.5) * 2.0**-32
                if cardinalities[site] == 2:
                    state[site] = _binary(model, site, state, uniform)
                else:
                    state[site] = _categorical(model, site, state, uniform, weights)
            if sweep >= lengths[0]:
                for variable in range(len(state)):
                    counts[chain, variable, state[variable]] += 1
        states[chain] = state


def factor_gibbs(work: Work) -> Sampler:
    """It records once a sweep."""
    model = _terms_of(work)
    given = work.feasible_starts().astype(np.uint8) if work.given_starts else None
    sweeps = work.steps // work.thin

    def sample(seed: int) -> Answer:
        shape = work.chains, len(model.cardinalities)
        random = np.random.default_rng(seed)
        starts = random.integers(model.cardinalities, size=shape) if given is None else given
        states, counts = starts.astype(np.uint8), np.zeros((*shape, model.bias.shape[1]), np.int32)
        lengths = work.burn_in // work.thin, sweeps
        _run(seeds_from(seed, work.chains), tuple(model), work.sweeping, lengths, states, counts)
        return Answer(counts[:, :, 1].mean(axis=0) / sweeps, states)

    return sample
