"""The kinds of model that the study draws. A family has few shapes, so little is compiled.

Free variables come first, block after block, and observed ones last.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import networkx
import numpy as np
from scipy import special

import lifted_jax as lj
from experiments.traps.truth import Truth

Random = np.random.Generator
_RING = [(at, (at + 1) % 7) for at in range(7)] + [(0, 3), (2, 5)]
_CLAUSES = [[1, -2], [2, -3], [-1, 3, 4], [-4, 5], [4, -5], [6], [-6, 1], [-1], [2, 6]]


class Problem(NamedTuple):
    model: Any
    truth: Truth
    start: Any  # as the library takes it
    block_start: Sequence[int] | None  # as `Truth` takes it
    lag: int | None = None


def _from_a_constant_or_at_random(
    random: Random, model: Any, truth: Truth, observed: Sequence[int] = ()
) -> Problem:
    """For a model of one block."""
    if random.random() < 0.5:
        return Problem(model, truth, "random", None)
    value = int(random.integers(model.cardinalities[0]))
    start = [value] * (model.num_variables - len(observed)) + list(observed)
    return Problem(model, truth, start, [value])


def _from_a_state(random: Random, model: Any, log_weight: Callable[[np.ndarray], Any]) -> Problem:
    """For a few binary variables. `log_weight` takes states [state, variable]."""
    size = model.num_variables
    states = np.array(list(itertools.product((0, 1), repeat=size)))
    start = random.choice(states[np.isfinite(log_weight(states))]).tolist()
    truth = Truth([1] * size, 2, lambda counts: log_weight(counts[:, :, 1]))
    return Problem(model, truth, start, start)


def curie_weiss(random: Random, easy: bool) -> Problem:
    size = 40
    beta, field = random.uniform(*(0, 0.6) if easy else (1, 3)) / size, random.uniform(-0.3, 0.3)

    def log_weight(counts: np.ndarray) -> np.ndarray:
        magnet = counts[:, 0, 1] - counts[:, 0, 0]
        return beta * magnet**2 / 2 + field * magnet

    model = lj.ising(networkx.complete_graph(size), beta, field)
    return _from_a_constant_or_at_random(random, model, Truth([size], 2, log_weight))


def hidden_phase(random: Random, easy: bool) -> Problem:
    """Each true variable costs and each true triple gains, so a narrow phase lies at all ones."""
    size = 14
    cost = random.uniform(*(0, 1) if easy else (1, 5))
    gain = (random.uniform(0, 0.2) if easy else cost + random.uniform(0, 1)) * size / 364
    clauses = [([-at], cost) for at in range(1, size + 1)]
    clauses += [(list(each), -gain) for each in itertools.combinations(range(-size, 0), 3)]

    def log_weight(counts: np.ndarray) -> np.ndarray:
        return -cost * counts[:, 0, 1] + gain * special.comb(counts[:, 0, 1], 3)

    model = lj.weighted_clauses(clauses)
    return _from_a_constant_or_at_random(random, model, Truth([size], 2, log_weight))


def planted_phase(random: Random, easy: bool) -> Problem:
    """The phases are (ones, zeros) and (zeros, ones) on two blocks, and neither is constant."""
    sizes = [11, 17]
    signs = np.repeat([1, -1], sizes)
    beta, field = random.uniform(*(0, 0.6) if easy else (1.5, 4)) / 28, random.uniform(-0.3, 0.3)
    pairs = [
        (pair, np.exp(beta * signs[list(pair)].prod() * np.array([[1, -1], [-1, 1]])))
        for pair in itertools.combinations(range(28), 2)
    ]
    singles = [([at], np.exp(field * sign * np.array([-1, 1]))) for at, sign in enumerate(signs)]

    def log_weight(counts: np.ndarray) -> np.ndarray:
        overlap = (counts[:, :, 1] - counts[:, :, 0]) @ [1, -1]
        return beta * overlap**2 / 2 + field * overlap

    start = random.integers(2, size=2).tolist()
    model = lj.factor_graph([2] * 28, [*pairs, *singles])
    return Problem(model, Truth(sizes, 2, log_weight), np.repeat(start, sizes), start)


def two_sides(random: Random, easy: bool) -> Problem:
    """Independent sets of a complete bipartite graph lie within one side."""
    sizes = [(10, 16), (13, 13), (6, 20)][random.integers(3)]
    fugacity = np.exp(random.uniform(*(-4, -2) if easy else (-0.5, 3)))

    def log_weight(counts: np.ndarray) -> np.ndarray:
        members = counts[:, :, 1]
        return np.where(members.all(axis=1), -np.inf, members.sum(axis=1) * np.log(fugacity))

    start = [(0, 0), (1, 0), (0, 1)][random.integers(3)]
    model = lj.hard_core(networkx.complete_bipartite_graph(*sizes), fugacity)
    return Problem(model, Truth(sizes, 2, log_weight), np.repeat(start, sizes), start)


def observed_colour(random: Random, easy: bool) -> Problem:
    """Three observed vertices favour one of the ordered phases of a Potts model."""
    size, colour = 24, int(random.integers(3))
    beta = random.uniform(*(0, 1.5) if easy else (3, 8)) / size

    def log_weight(counts: np.ndarray) -> np.ndarray:
        return beta * ((counts[:, 0] + 3 * np.eye(3)[colour]) ** 2).sum(axis=1) / 2

    evidence = dict.fromkeys(range(size, size + 3), colour)
    model = lj.potts(networkx.complete_graph(size + 3), 3, beta, evidence=evidence)
    return _from_a_constant_or_at_random(random, model, Truth([size], 3, log_weight), [colour] * 3)


def hard_constraints(random: Random, easy: bool) -> Problem:
    """Zeros in tables. An equivalence cuts the states apart; an implication does not."""
    tables = np.exp(random.uniform(-0.5, 0.5, (len(_RING), 2, 2)) * (1 if easy else 3))
    for edge in random.choice(len(_RING), 1 if easy else 3, replace=False):
        tables[edge, 0, 1] = 0
        tables[edge, 1, 0] *= easy or random.random() < 0.3

    def log_weight(states: np.ndarray) -> np.ndarray:
        entries = [table[*states.T[list(pair)]] for pair, table in zip(_RING, tables, strict=True)]
        with np.errstate(divide="ignore"):
            return np.log(entries).sum(axis=0)

    model = lj.factor_graph([2] * 7, list(zip(_RING, tables, strict=True)))
    return _from_a_state(random, model, log_weight)


def extreme_weights(random: Random, easy: bool) -> Problem:
    """Clauses that oppose each other, some with huge weights that nearly cancel."""
    weights = random.uniform(-1, 1, len(_CLAUSES))
    if not easy:
        weights += 10 ** random.uniform(0.5, 9) * (random.random(len(_CLAUSES)) < 0.5)

    def log_weight(states: np.ndarray) -> np.ndarray:
        holds = [
            (states[:, np.abs(clause) - 1] == (np.array(clause) > 0)).any(axis=1)
            for clause in _CLAUSES
        ]
        return weights @ np.array(holds)

    model = lj.weighted_clauses(list(zip(_CLAUSES, weights, strict=True)))
    return _from_a_state(random, model, log_weight)


def _linear(offset: Any, slopes: Any, position: Any) -> Any:
    return offset + slopes @ position


def large_offset(random: Random, easy: bool) -> Problem:
    """A user's own function, whose constant term may swamp the rest in 32 bits."""
    offset = np.float32(-(10 ** random.uniform(*(0, 2) if easy else (3, 9))))
    slopes = random.uniform(-1, 1, 4).astype(np.float32)
    model = lj.from_log_density(jax.tree_util.Partial(_linear, offset, slopes), [2] * 4)
    return _from_a_state(random, model, lambda states: states @ slopes)


def short_lag(random: Random, easy: bool) -> Problem:
    """Vertices are rarely inserted, so most pairs never part, and a few take long to meet."""
    size = 120
    fugacity = np.exp(random.uniform(-2, 1) if easy else random.uniform(-6, -3))
    truth = Truth([size], 2, lambda counts: counts[:, 0, 1] * np.log(fugacity))
    model = lj.hard_core(networkx.empty_graph(size), fugacity)
    return Problem(model, truth, "zeros", [0], None if easy else int(2 ** random.uniform(0, 8)))


FAMILIES: tuple[Callable[[Random, bool], Problem], ...] = (
    curie_weiss,
    hidden_phase,
    planted_phase,
    two_sides,
    observed_colour,
    hard_constraints,
    extreme_weights,
    large_offset,
    short_lag,
)
