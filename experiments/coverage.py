"""How often the 95% bounds on mixing fail against exact matrices, on seeded small models."""

import argparse
import sys
import warnings
from typing import Any

import jax
import networkx
import numpy as np
from scipy import stats

import lifted_jax as lj


def case(seed: int) -> tuple[Any, Any]:
    """A standard chain, and a start."""
    random = np.random.default_rng(seed)
    graphs = [
        networkx.cycle_graph(6),
        networkx.complete_bipartite_graph(3, 3),
        networkx.wheel_graph(6),
        networkx.complete_graph(6),
        networkx.grid_2d_graph(2, 3),
    ]
    graph = graphs[random.integers(len(graphs))]
    model: Any = lj.hard_core(graph, np.exp(random.uniform(-1, 2)))
    if seed % 2:
        model = lj.ising(graph, random.uniform(-0.4, 0.5), random.choice([0, 0.2]))
    states = lj.exact(model).states
    start = "worst" if seed % 3 == 0 else states[random.integers(len(states))]
    return lj.gibbs(model, str(random.choice(["random", "chromatic"]))), start


def failures(seed: int) -> dict[str, list[bool]]:
    """For each kind of claim that was made, whether it was wrong."""
    (chain, start), found = case(seed), dict[str, list[bool]]()
    group, kind = lj.symmetries(chain.model), "worst start" if isinstance(start, str) else "a start"
    result = lj.compare_mixing(jax.random.key(seed), chain, group, start=start, num_pairs=2048)
    times = [lj.exact(each).mixing_time(start=start) for each in (chain, lj.orbital(chain, group))]
    for bracket, time in zip(result.samplers.values(), times, strict=True):
        assert time is not None
        found.setdefault(f"lower bound, {kind}", []).append(bracket.mixing_time_lower > time)
        if bracket.mixing_time_upper is not None:
            found.setdefault(f"upper bound, {kind}", []).append(bracket.mixing_time_upper < time)
    if result.speedup_lower is not None and times[0] and times[1]:
        found["speed-up"] = [result.speedup_lower > times[0] / times[1] + 1e-12]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=120)
    warnings.simplefilter("ignore", lj.LiftedWarning)
    totals: dict[str, list[bool]] = {}
    for seed in range(parser.parse_args().models):
        for claim, wrong in failures(seed).items():
            totals.setdefault(claim, []).extend(wrong)
    print("| claim | made | wrong |\n| --- | --- | --- |")
    for claim, wrong in sorted(totals.items()):
        print(f"| {claim} | {len(wrong)} | {sum(wrong)} |")
    return int(any(sum(each) > stats.binom.isf(1e-3, len(each), 0.05) for each in totals.values()))


if __name__ == "__main__":
    sys.exit(main())
