"""How often 95% bounds and error bars fail against exact answers, on seeded small models."""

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


def tempering_failures(seed: int) -> dict[str, list[bool]]:
    """On a spin glass, or on weighted sets, whose hard constraints the ladder has to soften."""
    random, graph = np.random.default_rng(seed), lj.graphs.regular(12, 3, seed)
    model: Any = lj.hard_core(graph, np.exp(random.normal(1, 1, 12)))
    if seed % 2:
        model = lj.ising(graph, 1.5, random.normal(0, 0.3, 12), couplings=random.normal(size=18))
    truth = lj.exact(model)
    found = lj.infer(jax.random.key(seed), model, method="tempering", seconds=1.5)
    if not found.converged or found.log_partition is None:
        return {}
    errors: dict[str, Any] = {
        "a marginal": (found.marginals[0, 1] - truth.marginals[0, 1], found.stderr[0, 1]),
        "ln Z": (found.log_partition - truth.log_partition, found.log_partition_stderr),
    }
    return {
        f"tempering, {name} within two standard errors": [abs(error) > 2 * stderr]
        for name, (error, stderr) in errors.items()
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=120)
    warnings.simplefilter("ignore", lj.LiftedWarning)
    totals: dict[str, list[bool]] = {}
    for seed in range(parser.parse_args().models):
        for claim, wrong in (failures(seed) | tempering_failures(seed)).items():
            totals.setdefault(claim, []).extend(wrong)
    print("| claim | made | wrong |\n| --- | --- | --- |")
    for claim, wrong in sorted(totals.items()):
        print(f"| {claim} | {len(wrong)} | {sum(wrong)} |")
    return int(any(sum(each) > stats.binom.isf(1e-3, len(each), 0.05) for each in totals.values()))


if __name__ == "__main__":
    sys.exit(main())
