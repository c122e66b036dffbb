"""A piece of sampling work, in terms that every contender of the benchmark understands."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Work(NamedTuple):
    """Hard-core chains start from the empty set, all others from random states."""

    model: str  # a built-in graph or a file
    chains: int
    steps: int
    thin: int
    fugacity: float | None = None
    beta: float | None = None
    sweeping: bool = False  # whether a step is a sweep
    burn_in: int = 0

    def load(self) -> Any:
        import lifted_jax as lj

        family = None if self.beta is None else "ising"
        return lj.load(self.model, family=family, fugacity=self.fugacity, beta=self.beta)

    def neighbours(self) -> np.ndarray:
        """[vertex, neighbour], padded with the number of vertices."""
        graph = self.load().graph
        lists: list[list[int]] = [[] for _ in range(graph.num_vertices)]
        for first, second in graph.edges.tolist():
            lists[first].append(second)
            lists[second].append(first)
        width = max(map(len, lists))
        return np.array([each + [len(lists)] * (width - len(each)) for each in lists], np.int32)


class Answer(NamedTuple):
    marginals: np.ndarray | None  # of the value 1
    final_positions: np.ndarray | None  # [chain, variable]


# From a seed to the answer.
Sampler = Callable[[int], Answer]


def binary_tables(path: str) -> tuple[int, list[tuple[list[int], np.ndarray]]]:
    """The peers' own reading of a binary UAI file: its size, and each scope with its log table."""
    with open(path) as file:
        words = iter(file.read().split()[1:])

    def counted() -> list[str]:
        return [next(words) for _ in range(int(next(words)))]

    size = len(counted())
    scopes = [list(map(int, counted())) for _ in range(int(next(words)))]
    return size, [(scope, np.log(np.array(counted(), float))) for scope in scopes]
