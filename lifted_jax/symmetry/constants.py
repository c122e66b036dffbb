"""How permutations of a Markov logic network's constants act on its atoms and ground formulas."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from lifted_jax.models.grounding import Grounding
from lifted_jax.ragged import joined
from lifted_jax.symmetry.permutations import Permutation, orbit_labels
from lifted_kernels.orbit_moves import Lift


def _on_tuples(grounding: Grounding, types: Sequence[str], generator: Permutation) -> Permutation:
    constants = generator.dense(sum(grounding.shape(grounding.domains)))
    images = np.zeros(1, int)
    for kind, size in zip(types, grounding.shape(types), strict=True):
        first = grounding.first_constants[kind]
        images = np.add.outer(images * size, constants[first : first + size] - first).ravel()
    return Permutation.from_dense(images)


def on_atoms(grounding: Grounding, generator: Permutation) -> Permutation:
    parts = [
        np.array(_on_tuples(grounding, predicate.types, generator)) + grounding.first_atoms[name]
        for name, predicate in grounding.network.predicates.items()
    ]
    return Permutation(*np.concatenate(parts, axis=1))


def ground_formula_orbits(grounding: Grounding, generators: Sequence[Permutation]) -> np.ndarray:
    @functools.cache
    def tuple_orbits(types: tuple[str, ...]) -> np.ndarray:
        induced = [_on_tuples(grounding, types, generator) for generator in generators]
        return orbit_labels(math.prod(grounding.shape(types)), induced)

    labels, first = [], 0
    for rule in grounding.network.rules:
        labels.append(first + tuple_orbits(tuple(rule.variables.values())))
        first = labels[-1].max() + 1
    return joined(labels)


def lift_of(grounding: Grounding) -> Lift:
    predicates = grounding.network.predicates
    most = max(len(predicate.types) for predicate in predicates.values())
    arguments, strides, offsets = [], [], []
    for name, predicate in predicates.items():
        shape = grounding.shape(predicate.types)
        count, padding = math.prod(shape), ((0, most - len(shape)), (0, 0))
        firsts = np.array([grounding.first_constants[kind] for kind in predicate.types], int)
        steps = np.array([math.prod(shape[at + 1 :]) for at in range(len(shape))], int)
        arguments.append(
            np.pad(np.indices(shape).reshape(len(shape), count) + firsts[:, None], padding)
        )
        strides.append(np.pad(np.repeat(steps[:, None], count, axis=1), padding))
        offsets.append(np.full(count, grounding.first_atoms[name] - firsts @ steps))
    return Lift(
        np.hstack(arguments).astype(np.int32),
        np.hstack(strides).astype(np.int32),
        np.hstack(offsets).astype(np.int32),
        sum(grounding.shape(grounding.domains)),
    )
