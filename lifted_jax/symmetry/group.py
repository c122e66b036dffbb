"""A group that acts on a model's (variable, value) pairs."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.memory import require_memory
from lifted_jax.models.grounding import Grounding
from lifted_jax.ragged import classes_of, members_of
from lifted_jax.symmetry.constants import on_atoms
from lifted_jax.symmetry.permutations import Permutation, Shuffle, orbit_labels
from lifted_jax.symmetry.structure import PermutationGroup


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Group:
    """Symmetries from `lj.symmetries` or `lj.group`.

    Generator k takes value a of variable i to value `value_maps[k][i, a]` of variable
    `generators[k][i]`. `scope` says in words which symmetries these are.
    """

    num_variables: int
    scope: str
    # It permutes the variables, unless one of the next three fields says otherwise.
    _base: PermutationGroup
    _base_values: int = 1  # above 1, the base permutes (variable, value) pairs
    _grounding: Grounding | None = None  # the base permutes this network's constants
    # Any permutation of this many values, apart in each component, is a symmetry too.
    _recolouring: tuple[int, np.ndarray] | None = None
    # Stands for the models that need no check against this group.
    _origin: str | None = None
    _find_feature_orbits: Callable[["Group"], np.ndarray] | None = None

    @functools.cached_property
    def order(self) -> int:
        """The exact number of elements."""
        if self._recolouring is None:
            return self._base.order
        num_values, components = self._recolouring
        return int(self._base.order * math.factorial(num_values) ** int(components.max() + 1))

    @property
    def log10_order(self) -> float:
        return math.log10(self.order)

    @property
    def num_generators(self) -> int:
        return len(self._generators)

    @functools.cached_property
    def generators(self) -> list[np.ndarray]:
        """Each generator's permutation of the variables, as an index array."""
        return [images[:, 0] // self._width for images in self._dense(self._width)]

    @functools.cached_property
    def value_maps(self) -> list[np.ndarray] | None:
        """Each generator's relabelling [variable, value]; None if the group relabels nothing."""
        if self._width == 1:
            return None
        return [images % self._width for images in self._dense(self._width)]

    @functools.cached_property
    def variable_orbits(self) -> list[list[int]]:
        """The variables' numbers, orbit by orbit."""
        lowest = self._point_orbits(self._width).reshape(-1, self._width).min(axis=1)
        return [members.tolist() for members in members_of(classes_of(lowest))]

    @functools.cached_property
    def feature_orbits(self) -> list[list[int]]:
        """The features' numbers, orbit by orbit: a graph's edges, else the model's factors."""
        return [members.tolist() for members in members_of(self._feature_labels)]

    @property
    def num_feature_orbits(self) -> int:
        return len(np.unique(self._feature_labels))

    @functools.cached_property
    def _feature_labels(self) -> np.ndarray:
        if self._find_feature_orbits is None:
            raise InputError("an assumed group belongs to no model, so it has no features")
        return self._find_feature_orbits(self)

    @property
    def _width(self) -> int:
        """Points per variable: the number of values where the group relabels them, else 1."""
        return self._base_values if self._recolouring is None else self._recolouring[0]

    @property
    def _is_trivial(self) -> bool:
        return self._recolouring is None and not self._base.core and not self._base.shuffles

    @functools.cached_property
    def _generators(self) -> list[Permutation]:
        generators = self._base.generators
        if self._grounding is not None:
            return [on_atoms(self._grounding, generator) for generator in generators]
        if self._recolouring is None:
            return generators
        width, components = self._recolouring
        generators = [_widened(generator, width) for generator in generators]
        for members in members_of(components):
            generators += Shuffle(
                (members * width + np.arange(width)[:, None])[None], 0
            ).generators()
        return generators

    def _on_points(self, width: int) -> list[Permutation]:
        """The generators on the points `variable * width + value`."""
        if width == self._width:
            return self._generators
        return [_widened(generator, width) for generator in self._generators]

    def _point_orbits(self, width: int) -> np.ndarray:
        if width == self._width:
            return orbit_labels(self.num_variables * width, self._generators)
        return np.add.outer(self._point_orbits(1) * width, np.arange(width)).ravel()

    def _dense(self, width: int) -> list[np.ndarray]:
        size = self.num_variables * width
        require_memory(8 * size * self.num_generators, "all generators as index arrays")
        return [generator.dense(size).reshape(-1, width) for generator in self._on_points(width)]

    def __repr__(self) -> str:
        order = f"{self.order:,}" if self.log10_order < 15 else f"10^{self.log10_order:.1f}"
        return f"Group(order {order}, on {self.num_variables:,} variables: {self.scope})"


def _widened(generator: Permutation, width: int) -> Permutation:
    return Permutation(
        *(np.add.outer(side * width, np.arange(width)).ravel() for side in generator)
    )
