"""Count confident wrong answers on seeded models with traps, and false alarms on easy ones."""

import argparse
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from experiments.traps.families import FAMILIES
from experiments.traps.study import COLUMNS, counts_of, failures


def _print_row(label: str, counts: Counter[str]) -> None:
    print(f"| {label} | {' | '.join(str(counts[name]) for name in COLUMNS)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--traps", type=int, default=36, help="models with traps in each family")
    parser.add_argument("--easy", type=int, default=12, help="easy models in each family")
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    print(f"| family | {' | '.join(COLUMNS)} |\n{'| --- ' * (1 + len(COLUMNS))}|")
    traps: Counter[str] = Counter()
    easy: Counter[str] = Counter()
    seeds = range(arguments.first_seed, 2**32)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        sizes = (False, arguments.traps), (True, arguments.easy)
        futures = [
            [pool.submit(counts_of, family, is_easy, seeds[:size]) for is_easy, size in sizes]
            for family in FAMILIES
        ]
        for family, (with_traps, without) in zip(FAMILIES, futures, strict=True):
            _print_row(family.__name__.replace("_", " "), with_traps.result())
            traps += with_traps.result()
            easy += without.result()
    _print_row("all with traps", traps)
    _print_row("all easy", easy)
    for promise in (broken := failures(traps, easy)):
        print(f"failed: {promise}", file=sys.stderr)
    return int(bool(broken))


if __name__ == "__main__":
    sys.exit(main())
