"""What all models have in common."""

from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.models.variables import FREE, Evidence, Variables
from lifted_kernels.arrays import Array

if TYPE_CHECKING:
    from lifted_jax.models.factor_model import FactorModel


class Model:
    """A distribution over whole-number positions. It is a pytree whose leaves are its weights."""

    if TYPE_CHECKING:

        @property
        def _variables(self) -> Variables: ...

    @property
    def variables(self) -> list[str]:
        """The names, in the order of a position."""
        return self._variables.names

    @property
    def num_variables(self) -> int:
        return len(self._variables)

    @property
    def cardinalities(self) -> np.ndarray:
        """How many values each variable has."""
        return self._variables.cardinalities

    @property
    def weights(self) -> Array:
        """The vector in which the log density is linear."""
        return self._factors().weights

    def with_weights(self, weights: Array) -> Self:
        """The same structure with other weights, which may be traced."""
        raise InputError(f"a {type(self).__name__} has no weights")

    def with_evidence(self, evidence: Evidence) -> Self:
        """The model given `evidence`, a mapping from variable names to values."""
        return self._with_variables(self._variables.observing(evidence))

    def log_density(self, position: Array) -> Array:
        """The log of the weight of one position; -inf where it is forbidden or against evidence."""
        position = self._position(position)
        evidence, counts = self._variables.evidence, self.cardinalities
        valid = (
            (position >= 0) & (position < counts) & ((evidence == FREE) | (position == evidence))
        )
        log_weight = self._log_weight(jnp.clip(position, 0, counts - 1))
        return jnp.where(valid.all(), log_weight, -jnp.inf)

    def _log_weight(self, position: Array) -> Array:
        return self._factors()._log_weight(position)

    def _log_weights(self, values: np.ndarray) -> np.ndarray:
        """On the host and in 64 bits, at values [variable, state]."""
        return self._factors()._log_weights(values)

    def _factors(self) -> "FactorModel":
        """The same distribution as a product of factors."""
        raise InputError("this needs the model's factors, and a log-density function has none")

    def _with_variables(self, variables: Variables) -> Self:
        raise NotImplementedError

    def _position(self, position: Any) -> Array:
        """A checked position as int32."""
        array = jnp.asarray(position)
        if array.shape != (self.num_variables,):
            raise InputError(
                f"a position must have shape ({self.num_variables},), one value for each variable, "
                f"not {array.shape}"
            )
        if not is_traced(position) and (np.asarray(position) % 1 != 0).any():
            raise InputError("a position must hold whole numbers")
        return array.astype(jnp.int32)


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"expected a model, such as lj.hard_core(graph, fugacity), not {type(model).__name__}"
        )


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def library_for(*values: Any) -> Any:
    """NumPy for concrete weights, which so keep their 64 bits whatever JAX's mode."""
    return jnp if is_traced(values) else np


def checked_weights(weights: Any, count: int) -> Array:
    library = library_for(weights)
    weights = library.asarray(weights, dtype=float)
    if weights.shape != (count,):
        raise InputError(f"the model has {count} weights, not an array of shape {weights.shape}")
    if library is np and not np.isfinite(weights).all():
        raise InputError("weights must be finite")
    return weights
