"""Shrink a coloured graph before the search, by merging twins and folding in leaves.

Each node that is left stands for an ordered block of original nodes, and nodes of one colour have
blocks that correspond position by position. The graph's group is then the shuffles of the twins,
extended by the group of what is left. Trees, cliques and isolated nodes need no search at all.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lifted_jax.ragged import adjacency, classes_of, members_of, ranks_within, starts_of
from lifted_jax.symmetry.permutations import Permutation, Shuffle, shuffles_of

# Stopping early is always valid. A long path would otherwise take a round for every two nodes.
_MOST_ROUNDS = 48


class ColouredGraph(NamedTuple):
    """The group is wanted on the first `num_points` nodes, which must determine the others."""

    colours: np.ndarray
    edges: np.ndarray  # [edge, 2], distinct and without loops
    num_points: int


class Reduction:
    def __init__(self, graph: ColouredGraph) -> None:
        size = len(graph.colours)
        self.colours = classes_of(graph.colours, np.arange(size) >= graph.num_points)
        self.matrix = adjacency(size, graph.edges)
        self.shuffles: list[Shuffle] = []
        # For each point, the node that stands for it and its position in that node's block.
        self._owners = np.arange(graph.num_points)
        self._positions = np.zeros(graph.num_points, int)
        self._lengths = (np.arange(size) < graph.num_points).astype(int)
        for depth in range(_MOST_ROUNDS):
            if not (
                self._merge_twins(depth, False)
                or self._merge_twins(depth, True)
                or self._fold_leaves()
            ):
                break

    @property
    def edges(self) -> np.ndarray:
        return np.stack(sparse.triu(self.matrix).coords, axis=1)

    def lift(self, permutations: list[np.ndarray]) -> list[Permutation]:
        """Automorphisms of the reduced graph as permutations of the points."""
        members, starts = self._blocks()
        return [
            Permutation.from_dense(members[starts[each[self._owners]] + self._positions])
            for each in permutations
        ]

    def _blocks(self) -> tuple[np.ndarray, np.ndarray]:
        starts, members = starts_of(self._lengths), np.empty_like(self._owners)
        members[starts[self._owners] + self._positions] = np.arange(len(members))
        return members, starts

    def _merge_twins(self, depth: int, adjacent: bool) -> bool:
        """Twins have one colour and the same neighbours, apart from each other if `adjacent`."""
        size = len(self.colours)
        matrix = (
            self.matrix + sparse.eye_array(size, dtype=np.int8, format="csr")
            if adjacent
            else self.matrix
        )
        marks = np.random.default_rng(depth).integers(2**64, size=size, dtype=np.uint64)
        sums = np.append(np.uint64(0), np.cumsum(marks[matrix.indices]))
        labels = classes_of(np.diff(sums[matrix.indptr]), self.colours)
        leaders = np.unique(labels, return_index=True)[1][labels]
        followers = np.flatnonzero(leaders != np.arange(size))
        # The marks only propose twins; comparing the rows decides.
        if len(followers) == 0 or (matrix[followers] != matrix[leaders[followers]]).nnz:
            return False
        counts = np.bincount(labels)[labels]
        twins = np.flatnonzero(counts > 1)
        members, starts = self._blocks()
        classes = [twins[each] for each in members_of(labels[twins])]
        sets = [members[starts[each, None] + np.arange(self._lengths[each[0]])] for each in classes]
        self.shuffles += shuffles_of(sets, depth)
        self._absorb(followers, leaders[followers], classes_of(self.colours, counts))
        return True

    def _fold_leaves(self) -> bool:
        degrees = np.diff(self.matrix.indptr)
        leaves = np.flatnonzero(degrees == 1)
        parents = self.matrix.indices[self.matrix.indptr[leaves]]
        # Of two leaves that form an edge, the colours decide which stays; equal ones were twins.
        folding = (degrees[parents] > 1) | (self.colours[leaves] > self.colours[parents])
        order = np.lexsort((self.colours[leaves[folding]], parents[folding]))
        leaves, parents = leaves[folding][order], parents[folding][order]
        if len(leaves) == 0 or classes_of(parents, self.colours[leaves]).max() + 1 < len(leaves):
            return False
        colours, unused = self.colours.copy(), self.colours.max() + 1
        for each in members_of(ranks_within(np.unique(parents, return_counts=True)[1])):
            fresh = classes_of(colours[parents[each]], self.colours[leaves[each]])
            colours[parents[each]], unused = unused + fresh, unused + len(each)
        self._absorb(leaves, parents, classes_of(colours))
        return True

    def _absorb(self, children: np.ndarray, parents: np.ndarray, colours: np.ndarray) -> None:
        """Append the children's blocks to their parents', in the order given."""
        size = len(colours)
        order = np.argsort(parents, kind="stable")
        children, parents = children[order], parents[order]
        before = starts_of(self._lengths[children])
        shifts, targets = np.zeros(size, int), np.arange(size)
        shifts[children] = (
            self._lengths[parents] + before - before[np.searchsorted(parents, parents)]
        )
        targets[children] = parents
        kept = targets == np.arange(size)
        self._positions += shifts[self._owners]
        self._owners = (np.cumsum(kept) - 1)[targets[self._owners]]
        self._lengths = np.bincount(self._owners, minlength=np.count_nonzero(kept))
        self.colours, self.matrix = colours[kept], self.matrix[kept][:, kept]
