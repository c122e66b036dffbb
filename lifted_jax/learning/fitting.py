"""Maximum-likelihood weights by stochastic gradients from persistent orbital chains."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lifted_jax.chains.gibbs import gibbs
from lifted_jax.chains.orbital import Orbital
from lifted_jax.errors import InputError, require_choice, require_count, require_fraction
from lifted_jax.learning.summary import NUM_BATCHES, Fit, History, summarise
from lifted_jax.learning.tying import Tying, tie_weights
from lifted_jax.memory import require_memory
from lifted_jax.models.factor_model import features_of
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model, require_model
from lifted_jax.models.positions import checked_positions
from lifted_jax.options import ORBITS, TIES
from lifted_jax.runtime.monitor import Monitor
from lifted_jax.runtime.plan import seed_of
from lifted_jax.sampling.starts import starts_for
from lifted_kernels.arrays import Array

_FIT = 8
_ITERATIONS_PER_CALL, _MOST_COVARIED = 25, 512


def fit(
    key: Any,
    model: Model,
    data: Any = None,
    *,
    density: float | None = None,
    optimizer: Any = None,
    num_iterations: int = 1000,
    num_chains: int = 256,
    sweeps: int = 1,
    tie: str = "formula",
    fixed: Sequence[str] = (),
    prior_stddev: float | None = None,
    orbit: str = "auto",
    values: bool = True,
    progress: bool = True,
) -> Fit:
    """Fit `model.weights` to `data` [example, variable], beginning at the model's own weights.

    For a hard-core model, `density` may take the place of data: the share of vertices in the set.
    `optimizer` is one of optax's that needs only gradients; the default is Adam with a decaying
    rate. The result is the mean of the second half of the iterates, after one Newton step. `tie` is
    "formula", which keeps the model's weights apart, or "orbit". The weights named in `fixed` stay;
    `prior_stddev` adds a Gaussian prior around 0.
    """
    import optax

    require_model(model)
    require_choice("tie", tie, TIES)
    require_choice("orbit", orbit, ORBITS)
    num_iterations = require_count(
        "the number of iterations", num_iterations, least=2 * NUM_BATCHES
    )
    num_chains = require_count("the number of chains", num_chains, least=2)
    sweeps = require_count("the number of sweeps", sweeps)
    if prior_stddev is not None and not 0 < prior_stddev < np.inf:
        raise InputError(f"the prior's standard deviation must be positive, not {prior_stddev}")
    literals = sum(block.scopes.size for block in model._factors()._structure.blocks)
    per_chain = 48 * (literals + model.num_variables) * model._variables.num_values
    require_memory(
        num_chains * per_chain + 32 * num_iterations * len(model.weights),
        f"fitting with {num_chains:,} chains",
    )
    tying = tie_weights(model, tie, fixed, with_group=orbit != "none", values=values)
    target, num_examples = _target(model, tying, data, density)
    precision = 0.0 if prior_stddev is None else 1 / (num_examples * prior_stddev**2)
    optimizer = optimizer or optax.adam(
        optax.cosine_decay_schedule(0.1, num_iterations // 2, 0.05), b2=0.95
    )
    _require_gradient_method(optimizer, tying.size)
    trainer = _Trainer(model, tying, target, precision, optimizer, orbit, sweeps)
    history = trainer.run(seed_of(key, _FIT), num_chains, num_iterations, Monitor(progress))
    return summarise(model, tying, history, precision)


def _require_gradient_method(optimizer: Any, size: int) -> None:
    def first_update(parameters: Array) -> Array:
        return parameters + optimizer.update(parameters, optimizer.init(parameters), parameters)[0]

    try:
        jax.eval_shape(first_update, jax.ShapeDtypeStruct((size,), jnp.float32))
    except (TypeError, AttributeError, ValueError, KeyError) as error:
        raise InputError(
            "the optimizer must work from gradients and one vector of weights alone, as "
            "optax.adam(0.05) does. The likelihood's value is not known, which rules out lbfgs, "
            "polyak_sgd and line searches, and lookahead needs two vectors. This one failed with: "
            f"{error}"
        ) from error


def _target(model: Model, tying: Tying, data: Any, density: float | None) -> tuple[np.ndarray, int]:
    """The data's mean features, and the number of examples."""
    if (data is None) == (density is None):
        raise InputError("fit needs either data or a target density")
    if density is not None:
        if not isinstance(model, HardCore):
            raise InputError("a target density applies only to hard-core models")
        return np.array([require_fraction("the density", density) * model.num_variables]), 1
    values = checked_positions(model, data, "the data")
    batches = np.array_split(values, -(-values.shape[1] // 4096), axis=1)
    features = jax.jit(lambda batch: features_of(model, tying.parameters, batch))
    return sum(np.asarray(features(batch), float).sum(axis=1) for batch in batches) / values.shape[
        1
    ], values.shape[1]


@dataclasses.dataclass(frozen=True)
class _Trainer:
    model: Model
    tying: Tying
    target: np.ndarray
    precision: float
    optimizer: Any
    orbit: str
    sweeps: int

    def chain(self, parameters: Array) -> Any:
        chain = gibbs(self.model.with_weights(self.tying.weights(parameters)), "chromatic")
        return chain if self.tying.group is None else Orbital(chain, self.tying.group, self.orbit)

    def iteration(self, carry: tuple, key: Array) -> tuple[tuple, Array, Array]:
        """The next carry, the gradient, and the chains' features."""
        parameters, optimizer_state, states = carry
        step, count = jax.vmap(self.chain(parameters).step), len(states.position)

        def sweep(states: Any, key: Array) -> tuple[Any, None]:
            return step(jax.random.split(key, count), states)[0], None

        states, _ = jax.lax.scan(sweep, states, jax.random.split(key, self.sweeps))
        features = features_of(self.model, self.tying.parameters, states.position.T)
        excess = (features - self.target.astype(np.float32)[:, None]).mean(axis=1)
        gradient = excess + self.precision * parameters
        updates, optimizer_state = self.optimizer.update(gradient, optimizer_state, parameters)
        updated = (parameters + updates).astype(parameters.dtype)
        return (updated, optimizer_state, states), gradient, features

    def run(
        self, seed: np.ndarray, num_chains: int, num_iterations: int, monitor: Monitor
    ) -> History:
        key, size = (
            jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32"),
            self.tying.size,
        )
        parameters = jnp.asarray(self.tying.initial, jnp.float32)
        positions = starts_for(self.model, None, num_chains, seed).values(0, num_chains).T
        states = jax.jit(jax.vmap(self.chain(self.tying.initial).init))(
            positions, jax.random.split(key, num_chains)
        )
        carry = parameters, self.optimizer.init(parameters), states
        shapes = (size, size) if size <= _MOST_COVARIED else (size,), (size, num_chains)

        @jax.jit
        def call(carry: tuple, first: Array, count: Array) -> tuple:
            def body(index: Array, inner: tuple) -> tuple:
                carry, rows, sums = inner
                own_key = jax.random.fold_in(key, first + index + num_chains)
                later, gradient, features = self.iteration(carry, own_key)
                spread = features - features.mean(axis=1, keepdims=True)
                if size <= _MOST_COVARIED:
                    products = jnp.matmul(spread, spread.T, precision="highest")
                else:
                    products = (spread**2).sum(axis=1)
                kept = first + index >= num_iterations // 2
                sums = sums[0] + kept * products / (num_chains - 1), sums[1] + kept * spread
                return later, rows.at[index].set(jnp.stack([carry[0], gradient])), sums

            rows = jnp.zeros((_ITERATIONS_PER_CALL, 2, size), jnp.float32)
            sums = tuple(jnp.zeros(shape, jnp.float32) for shape in shapes)
            return jax.lax.fori_loop(jnp.int32(0), count, body, (carry, rows, sums))

        history, totals = [], [np.zeros(shape) for shape in shapes]
        with monitor.phase("fitting"):
            for first in range(0, num_iterations, _ITERATIONS_PER_CALL):
                count = min(_ITERATIONS_PER_CALL, num_iterations - first)
                carry, rows, sums = call(carry, np.int32(first), np.int32(count))
                history.append(np.asarray(rows, float)[:count])
                totals = [
                    total + np.asarray(each) for total, each in zip(totals, sums, strict=True)
                ]
                if not np.isfinite(history[-1]).all():
                    raise InputError("the weights diverged: use a smaller learning rate")
                monitor.report((first + count) / num_iterations)
        kept = np.concatenate(history)[num_iterations // 2 :]
        return History(kept[:, 0], kept[:, 1], totals[0] / len(kept), totals[1] / len(kept))
