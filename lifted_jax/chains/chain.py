"""What a chain is, and what single-site chains share: their state and their two scans."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lifted_jax.models.colouring import colours_of
from lifted_jax.models.model import Model, as_position, variables_of
from lifted_jax.models.positions import require_in_range
from lifted_jax.models.tracing import is_traced
from lifted_jax.models.variables import FREE
from lifted_kernels.arrays import Array, pytree, static


class ChainState(NamedTuple):
    position: Array  # int32[variable]


class ChainInfo(NamedTuple):
    num_changed: Array  # variables whose value the step changed


class Chain:
    """A Markov chain on one position, in BlackJAX's convention."""

    if TYPE_CHECKING:

        @property
        def model(self) -> Model: ...

    def init(self, position: Array, rng_key: Array | None = None) -> Any:
        """A state whose `position` is the given one."""
        raise NotImplementedError

    def step(self, rng_key: Array, state: Any) -> tuple[Any, Any]:
        """The next state, and information on the step."""
        raise NotImplementedError


@pytree
class SiteChain(Chain):
    """Updates a *site*, one variable, at a time. It is a pytree whose leaves are the weights."""

    model: Model
    scan: str = static()

    def init(self, position: Array, rng_key: Array | None = None) -> ChainState:
        """The state at `position`, with observed variables set to their values."""
        checked = as_position(self.model, position)
        evidence = variables_of(self.model).evidence
        if not is_traced(position):
            require_in_range(self.model, np.asarray(position))
        return ChainState(jnp.where(evidence == FREE, checked, evidence))

    def step(self, rng_key: Array, state: ChainState) -> tuple[ChainState, ChainInfo]:
        """Update one random site, or with a chromatic scan every site, colour by colour."""
        position = as_position(self.model, state.position)
        free = variables_of(self.model).free
        if len(free) == 0:
            updated = position
        elif self.scan == "random":
            site_key, value_key = jax.random.split(rng_key)
            site = jnp.asarray(free)[jax.random.randint(site_key, (), 0, len(free))]
            updated = self._update_site(value_key, position, site)
        else:
            updated = _sweep(rng_key, position, colours_of(self.model), self._redraw_all)
        return ChainState(updated), ChainInfo((updated != position).sum(dtype=jnp.int32))

    def _update_site(self, rng_key: Array, position: Array, site: Array) -> Array:
        """The position after an update of `site`."""
        raise NotImplementedError

    def _redraw_all(self, rng_key: Array, position: Array) -> Array:
        """A new value for every variable, each drawn given the old values of the others."""
        raise NotImplementedError


def _sweep(
    rng_key: Array, position: Array, colours: np.ndarray, redraw: Callable[[Array, Array], Array]
) -> Array:
    def update(colour: Array, position: Array) -> Array:
        redrawn = redraw(jax.random.fold_in(rng_key, colour), position).astype(position.dtype)
        return jnp.where(colour == colours, redrawn, position)

    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(colours.max() + 1), update, position)


def row_of(starts: np.ndarray, members: np.ndarray, row: Array) -> tuple[Array, Array]:
    """Row `row` of a ragged table, padded to the longest, and which of its entries are real."""
    places = jnp.asarray(starts)[row] + jnp.arange(np.diff(starts).max(), dtype=jnp.int32)
    return jnp.take(members, places, mode="clip"), places < jnp.asarray(starts)[row + 1]
