"""Compiled loops on all cores: byte states, an inline generator, no branch on random data."""

from typing import Any

import numba
import numpy as np

from experiments.work import Answer, Sampler, Work, binary_tables

_INCREMENT, _HALF, _LOW = np.uint64(0x9E3779B97F4A7C15), np.uint64(32), np.uint64(2**32 - 1)


@numba.njit(inline="always")
def _splitmix(word: Any) -> Any:
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def _seeds(seed: int, count: int) -> np.ndarray:
    return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)


def insert_delete(work: Work) -> Sampler:
    """Random scan. Where the work counts sweeps, it makes as many updates as they would."""
    assert work.fugacity is not None
    neighbours = work.neighbours().astype(np.uint32)
    size, degree = neighbours.shape
    records, thin = work.steps // work.thin, work.thin * (size if work.sweeping else 1)
    threshold = np.uint64(2**32 * work.fugacity / (1 + work.fugacity))

    # A closure, so that the degree is a constant and its loop unrolls.
    @numba.njit(parallel=True)
    def run(seeds: Any, neighbours: Any, states: Any, counts: Any) -> None:
        for chain in numba.prange(len(seeds)):
            counter, state = seeds[chain], np.zeros(size + 1, np.uint8)
            for _ in range(records):
                for _ in range(thin):
                    counter += _INCREMENT
                    word = _splitmix(counter)
                    site = ((word >> _HALF) * np.uint64(size)) >> _HALF
                    blocked = np.uint8(0)
                    for place in range(degree):
                        blocked |= state[neighbours[site, place]]
                    state[site] = np.uint8((word & _LOW) < threshold) & ~blocked
                for vertex in range(size):
                    counts[chain, vertex] += state[vertex]
            states[chain] = state[:size]

    def sample(seed: int) -> Answer:
        states, counts = (np.zeros((work.chains, size), kind) for kind in (np.uint8, np.int32))
        run(_seeds(seed, work.chains), neighbours, states, counts)
        return Answer(counts.mean(axis=0) / records, states)

    return sample


@numba.njit(parallel=True)
def _sweep_factors(
    seeds: Any, starts: Any, terms: Any, scopes: Any, tables: Any, lengths: Any, counts: Any
) -> None:
    size = len(starts) - 1
    for chain in numba.prange(len(seeds)):
        counter, state = seeds[chain], np.zeros(size + 1, np.uint8)
        for sweep in range(-1, lengths[0] + lengths[1]):
            for site in range(size):
                log_odds, state[site] = 0.0, 0
                for term in range(starts[site], starts[site + 1]):
                    factor, entry = terms[term, 0], 0
                    for variable in scopes[factor]:
                        entry = 2 * entry + state[variable]
                    log_odds += tables[factor, entry + terms[term, 1]] - tables[factor, entry]
                counter += _INCREMENT
                uniform = (_splitmix(counter) >> _HALF) / 2.0**32
                # The sweep before the first draws the random start.
                state[site] = uniform * (1 + np.exp(-log_odds * (sweep >= 0))) < 1
                counts[chain, site] += state[site] * (sweep >= lengths[0])


def factor_gibbs(work: Work) -> Sampler:
    """Sweeps over a binary factor graph that read only each variable's own factors."""
    size, factors = binary_tables(work.model)
    width = max(len(scope) for scope, _ in factors)
    scopes = np.array([[size] * (width - len(scope)) + scope for scope, _ in factors])
    tables = np.array([np.resize(table, 2**width) for _, table in factors])
    sites, numbers, positions = np.nonzero(scopes == np.arange(size)[:, None, None])
    terms = np.stack([numbers, 2 ** (width - 1 - positions)], axis=1)
    starts, lengths = np.searchsorted(sites, np.arange(size + 1)), (work.burn_in, work.steps)

    def sample(seed: int) -> Answer:
        counts = np.zeros((work.chains, size), np.int32)
        _sweep_factors(_seeds(seed, work.chains), starts, terms, scopes, tables, lengths, counts)
        return Answer(counts.mean(axis=0) / work.steps, None)

    return sample
