"""How a permutation acts on a pytree: along an axis of some leaves, and on the labels in others."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from lifted_jax.errors import InputError
from lifted_jax.models.tracing import is_traced
from lifted_kernels.arrays import Array


@dataclasses.dataclass(frozen=True)
class Action:
    """`axes` and `labels` follow the position's structure; one value serves a whole subtree.

    Leaves that a dict does not mention are left alone.
    """

    size: int
    axes: Any
    labels: Any

    def apply(self, images: Array, position: Any, *, relabel: bool = True) -> Any:
        """Move entry i to `images[i]`, and rename label i to `images[i]`."""
        sources = jnp.zeros_like(images).at[images].set(jnp.arange(self.size, dtype=images.dtype))

        def act(leaf: Array, axis: int | None, is_label: bool) -> Array:
            leaf = leaf if axis is None else jnp.take(leaf, sources, axis=axis)
            return images[leaf].astype(leaf.dtype) if is_label and relabel else leaf

        leaves, structure = jax.tree.flatten(position)
        return jax.tree.unflatten(structure, map(act, leaves, *self._roles(position)))

    def require_fits(self, position: Any) -> None:
        paths = jax.tree.leaves_with_path(position)
        axes, labels = self._roles(position)
        if all(axis is None for axis in axes) and not any(labels):
            raise InputError("the group acts on no leaf of the position: set axes or labels")
        for (path, leaf), axis, is_label in zip(paths, axes, labels, strict=True):
            name, shape = f"position{jax.tree_util.keystr(path)}", jnp.shape(leaf)
            if axis is not None and not (
                -len(shape) <= axis < len(shape) and shape[axis] == self.size
            ):
                raise InputError(
                    f"{name} has shape {shape}, but the group permutes {self.size} entries along "
                    f"axis {axis}; an axis of None leaves a leaf alone"
                )
            if is_label and not jnp.issubdtype(jnp.result_type(leaf), jnp.integer):
                raise InputError(f"{name} holds labels, so it must be of an integer type")
            if is_label and not is_traced(leaf) and not 0 <= leaf.min() <= leaf.max() < self.size:
                raise InputError(f"{name} holds labels, which must be from 0 to {self.size - 1}")

    def _roles(self, position: Any) -> tuple[list[Any], list[Any]]:
        labels = _spread(self.labels, position, "labels")
        axes = _spread(self.axes, position, "axes")
        if isinstance(self.axes, int):  # a blanket axis is not meant for the leaves with labels
            axes = [None if is_label else axis for axis, is_label in zip(axes, labels, strict=True)]
        return axes, labels


def _spread(setting: Any, tree: Any, name: str) -> list[Any]:
    """A value for each leaf of `tree`."""
    if setting is None or isinstance(setting, int):
        return [setting] * len(jax.tree.leaves(tree))
    if isinstance(setting, dict) and isinstance(tree, dict):
        for key in setting.keys() - tree.keys():
            raise InputError(f"{name} mentions {key!r}, which the position lacks")
        setting = type(tree)({key: setting.get(key) for key in tree})
    structure: Any
    children, structure = jax.tree.flatten(tree, is_leaf=lambda node: node is not tree)
    try:
        settings = structure.flatten_up_to(setting)
        if jax.tree_util.treedef_is_leaf(structure):
            raise ValueError
    except ValueError:
        raise InputError(f"{name} does not follow the structure of the position") from None
    return [each for part in zip(settings, children, strict=True) for each in _spread(*part, name)]
