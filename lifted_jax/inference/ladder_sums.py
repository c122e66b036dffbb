"""What independent ladders have seen, and the estimates and doubts that follow from it."""

import dataclasses

import numpy as np
from scipy import special

from lifted_jax.inference.path import Path
from lifted_jax.inference.result import Estimate, unknown
from lifted_jax.models.model import variables_of
from lifted_jax.sampling.diagnostics import threshold

_FEWEST_ROUND_TRIPS = 3  # of every ladder
# A smaller drift is no reason for doubt, however sure it is.
_LEAST_DRIFT = 0.005
_LEAST_GAIN = 1.0  # of a hidden phase's energy over the highest that was seen


@dataclasses.dataclass(frozen=True)
class LadderSums:
    """Over a stretch of rounds. Every array ends in an axis of ladders."""

    rounds: int
    counts: np.ndarray  # [variable, value]: among the allowed states at the top
    # [2, gap]: logs of summed weights towards a gap's middle, from below and from above.
    bridges: np.ndarray
    rejections: np.ndarray  # [gap]
    round_trips: np.ndarray
    top_energies: np.ndarray  # summed
    highest_energies: np.ndarray  # at the top

    def __add__(self, other: "LadderSums") -> "LadderSums":
        return LadderSums(
            self.rounds + other.rounds,
            self.counts + other.counts,
            np.logaddexp(self.bridges, other.bridges),
            self.rejections + other.rejections,
            self.round_trips + other.round_trips,
            self.top_energies + other.top_energies,
            np.maximum(self.highest_energies, other.highest_energies),
        )

    @property
    def rejection_rates(self) -> np.ndarray:
        return np.asarray(self.rejections.mean(axis=1) / self.rounds)


def sums_of(
    path: Path, powers: np.ndarray, energies: np.ndarray, tops: np.ndarray, trips: np.ndarray
) -> LadderSums:
    """From energies [round, rung, ladder] and top states [round, variable, ladder]."""
    rounds, size, ladders = tops.shape
    values, width = tops.swapaxes(0, 1), path.own.shape[1]
    is_allowed = path.is_allowed(values.reshape(size, -1)).reshape(1, rounds, ladders)
    counts = np.stack([((values == x) & is_allowed).sum(axis=1) for x in range(width)], axis=1)
    gaps = np.diff(powers)[None, :, None]
    below, above = gaps * energies[:, :-1], gaps * energies[:, 1:]
    bridges = np.stack([_log_sum(below / 2), _log_sum(-above / 2)])
    rejections = (1 - np.exp(np.minimum(below - above, 0))).sum(axis=0, dtype=float)
    at_top = energies[:, -1].sum(axis=0, dtype=float), energies[:, -1].max(axis=0)
    return LadderSums(rounds, counts, bridges, rejections, trips, *at_top)


def _log_sum(terms: np.ndarray) -> np.ndarray:
    largest = terms.max(axis=0)
    return np.asarray(largest + np.log(np.exp(terms - largest[None]).sum(axis=0, dtype=float)))


def estimate_of(
    path: Path, orbits: np.ndarray, halves: tuple[LadderSums, LadderSums], scouted_energy: float
) -> Estimate:
    """`orbits` [variable, value] labels the pairs that have one probability."""
    sums, variables = halves[0] + halves[1], variables_of(path.softened)
    allowed, num_ladders = sums.counts[0].sum(axis=0), len(sums.round_trips)
    details = {
        "ladders": num_ladders,
        "rungs": len(sums.rejections) + 1,
        "rounds": sums.rounds,
        "round_trips": int(sums.round_trips.sum()),
        "barrier": float(sums.rejection_rates.sum()),
    }
    if not allowed.any():
        return unknown(variables, "no state at the top has met the hard constraints", details)
    marginals, residuals = _ratios(sums.counts, orbits)
    stderr = residuals.std(axis=-1, ddof=1) / np.sqrt(num_ladders)
    # A value that was never seen may still have the probability of one independent draw.
    is_open = variables.allowed & (variables.allowed.sum(axis=1, keepdims=True) > 1)
    draws = max(num_ladders, sums.round_trips.sum())
    stderr = np.maximum(stderr, is_open * (np.minimum(marginals, 1 - marginals) < 1e-15) / draws)
    log_partition, error = _log_partition(sums, allowed)
    doubt = _doubt(halves, orbits, variables.names)
    highest = sums.highest_energies.max()
    if not doubt and scouted_energy > highest + _LEAST_GAIN + 1e-5 * abs(highest):
        doubt = "plain chains stay in a region of higher density than any that a ladder has reached"
    log_partition += path.log_partition_at_zero
    return Estimate(marginals, stderr, log_partition, error, doubt, details).judged()


def _ratios(counts: np.ndarray, orbits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Probabilities [variable, value], and each ladder's deviation from them."""
    allowed, labels = counts[0].sum(axis=0), orbits.ravel()
    pooled = [np.bincount(labels, x.ravel()) for x in np.moveaxis(counts, -1, 0)]
    counts = (np.transpose(pooled) / np.bincount(labels)[:, None])[orbits]
    mean = max(allowed.mean(), 1e-300)
    marginals = counts.mean(axis=-1) / mean
    return marginals, (counts - marginals[..., None] * allowed[None, None]) / mean


def _log_partition(sums: LadderSums, allowed: np.ndarray) -> tuple[float, float]:
    """Stepping stones that meet in the middle of each gap, with a jackknife over ladders."""

    def of(chosen: np.ndarray) -> float:
        below, above = special.logsumexp(sums.bridges[..., chosen], axis=-1)
        share = max(allowed[chosen].mean(), 1 / chosen.sum()) / sums.rounds
        return float((below - above).sum() + np.log(share))

    count = len(allowed)
    others = [of(each) for each in ~np.eye(count, dtype=bool)]
    return of(np.ones(count, bool)), float(np.sqrt(count - 1) * np.std(others))


def _doubt(halves: tuple[LadderSums, ...], orbits: np.ndarray, names: list[str]) -> str | None:
    trips = halves[0].round_trips + halves[1].round_trips
    if trips.min() < _FEWEST_ROUND_TRIPS:
        return (
            f"{np.count_nonzero(trips < _FEWEST_ROUND_TRIPS)} of {len(trips)} ladders have had "
            f"fewer than {_FEWEST_ROUND_TRIPS} round trips between the easy law and the model"
        )
    (early, first), (late, second) = (_ratios(each.counts, orbits) for each in halves)
    noise = (first - second).std(axis=-1, ddof=1) / np.sqrt(len(trips))
    excess = np.abs(early - late) - threshold(orbits.max() + 1, len(trips)) * noise - _LEAST_DRIFT
    if excess.max() > 0:
        return f"variable {names[excess.max(axis=1).argmax()]} still drifts"
    return None
