"""Time lifted-jax beside its peers, in turns within one run, and check everyone's answers."""

import argparse
import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments import cases
from experiments.cases import Case, Contender
from experiments.work import Work
from experiments.workers import Measurement, measure, start_worker

_COLUMNS = (
    *("work", "sampler", "seconds", "million steps/s", "time ratio", "target"),
    *("compile s", "peak MB", "answer"),
)
_MOST_DEVIATIONS, _FEWEST_SWEEPS, _MOST_SWEEPS = 5, 8, 4096
_WRONG = "WRONG"


def deviations(work: Work, first: np.ndarray, second: np.ndarray) -> float:
    """Standard errors between two sets of final states, in set size or in Ising energy."""
    ends = work.load().graph.edges.T
    values = [
        (each if work.beta is None else each[:, ends[0]] == each[:, ends[1]]).sum(axis=1)
        for each in (first, second)
    ]
    error = np.sqrt(sum(each.var() / len(each) for each in values))
    return float(abs(values[0].mean() - values[1].mean()) / error)


def _ratio_cells(contender: Contender, ratio: float) -> list[str]:
    if contender.target is None:
        return [f"{ratio:.3g}", ""]
    met = ratio >= contender.target if contender.is_peer else ratio <= contender.target
    sign = ">=" if contender.is_peer else "<="
    return [f"{ratio:.3g}", f"{sign} {contender.target:g}: {'met' if met else 'MISSED'}"]


def throughput_rows(case: Case, repeats: int) -> Iterator[list[str]]:
    work = case.work
    with contextlib.ExitStack() as stack:
        workers = [(stack.enter_context(start_worker()), each) for each in case.contenders]
        rounds = [
            [worker.submit(measure, each.function, work, seed).result() for worker, each in workers]
            for seed in range(1 + repeats)
        ]
    seconds = np.array([[each.seconds for each in results] for results in rounds])
    updates = work.chains * work.steps * (work.load().num_variables if work.sweeping else 1)
    # Our first round has another seed than the last, so the two are independent.
    ours = rounds[0][0].answer.final_positions
    for at, contender in enumerate(case.contenders):
        median, theirs = np.median(seconds[1:, at]), rounds[-1][at].answer.final_positions
        verdict = ""
        if ours is not None and theirs is not None:
            verdict = "agrees" if deviations(work, ours, theirs) < _MOST_DEVIATIONS else _WRONG
        yield [
            *(case.name, contender.label, f"{median:.3g}", f"{updates / median / 1e6:,.1f}"),
            *_ratio_cells(contender, float(np.median(seconds[1:, at] / seconds[1:, 0]))),
            *(f"{max(0, seconds[0, at] - median):.1f}", f"{rounds[-1][at].peak_megabytes:.0f}"),
            verdict,
        ]


def _cold_until_accurate(contender: Contender, path: Path, seed: int) -> Measurement | None:
    """The first of ever longer runs that is accurate. The shorter ones are not charged."""
    published = np.array(Path(f"{path}.MAR").read_text().split()[2:], float)[2::3]
    sweeps = _FEWEST_SWEEPS
    while sweeps <= _MOST_SWEEPS:
        work = Work(str(path), cases.ACCURACY_CHAINS, sweeps, 1, sweeping=True, burn_in=sweeps // 4)
        with start_worker() as worker:
            result = worker.submit(measure, contender.function, work, seed).result()
        if np.abs(result.answer.marginals - published).max() <= cases.TOLERANCE:
            return result
        sweeps *= 2
    return None


def accuracy_rows(path: Path, repeats: int) -> Iterator[list[str]]:
    contenders = cases.ACCURACY_CONTENDERS
    rounds = [
        [_cold_until_accurate(each, path, seed) for each in contenders] for seed in range(repeats)
    ]
    seconds = np.array([[each.seconds if each else np.nan for each in row] for row in rounds])
    for at, contender in enumerate(contenders):
        peak = max((each.peak_megabytes for row in rounds if (each := row[at])), default=np.nan)
        yield [
            *(cases.ACCURACY_CASE, contender.label, f"{np.median(seconds[:, at]):.3g}", ""),
            *_ratio_cells(contender, float(np.median(seconds[:, at] / seconds[:, 0]))),
            *("included", f"{peak:.0f}"),
            _WRONG if np.isnan(seconds[:, at]).any() else f"within {cases.TOLERANCE}",
        ]


def main() -> int:
    names = [*(case.name for case in cases.CASES), cases.ACCURACY_CASE]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="WORK")
    parser.add_argument("--repeats", type=int, default=3, choices=range(1, 100), metavar="N")
    parser.add_argument(
        "--alchemy",
        type=Path,
        default=Path("../shared/models/uai/Alchemy_11.uai"),
        help="the UAI competition's Alchemy_11.uai, with Alchemy_11.uai.MAR beside it",
    )
    arguments = parser.parse_args()
    # The contenders' processes share one GPU, if there is one.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    tables = [
        throughput_rows(case, arguments.repeats)
        for case in cases.CASES
        if case.name in arguments.only
    ]
    if cases.ACCURACY_CASE in arguments.only:
        if arguments.alchemy.exists():
            tables.append(accuracy_rows(arguments.alchemy, arguments.repeats))
        else:
            print(f"{arguments.alchemy} is absent, so its rows are left out", file=sys.stderr)
    print(f"| {' | '.join(_COLUMNS)} |\n{'| --- ' * len(_COLUMNS)}|")
    wrong = False
    for table in tables:
        for row in table:
            print(f"| {' | '.join(row)} |", flush=True)
            wrong |= row[-1] == _WRONG
    return int(wrong)


if __name__ == "__main__":
    sys.exit(main())
