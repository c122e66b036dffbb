"""Maximum-likelihood weights by stochastic gradients from persistent orbital chains."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lifted_jax.analysis.tying import Tying, tie_weights
from lifted_jax.chains.gibbs import gibbs
from lifted_jax.chains.monitor import Monitor
from lifted_jax.chains.orbital import Orbital
from lifted_jax.chains.plan import seed_of
from lifted_jax.chains.starts import Starts
from lifted_jax.errors import InputError, require_choice, require_count, require_fraction, warn
from lifted_jax.memory import require_memory
from lifted_jax.models.factor_model import features_of
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model, require_model
from lifted_jax.models.positions import checked_positions
from lifted_jax.options import ORBITS, TIES
from lifted_kernels.arrays import Array

_FIT = 8
_ITERATIONS_PER_CALL, _NUM_BATCHES = 25, 10
# The model's feature means may miss the data's by this many of the features' deviations.
_MISMATCH_LIMIT = 0.1


@dataclasses.dataclass(frozen=True, eq=False)
class Fit:
    """`stderr` is the Monte Carlo error of the weights, not their uncertainty given the data."""

    model: Model
    weights: np.ndarray
    weight_names: list[str]
    stderr: np.ndarray
    converged: bool
    warnings: list[str]
    group_order: int  # of the symmetries that the chains used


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
    `optimizer` is any of optax's; the default is Adam with a decaying rate. The result is the mean
    of the second half of the iterates. `tie` is "formula", which keeps the model's weights apart,
    or "orbit". The weights named in `fixed` stay; `prior_stddev` adds a Gaussian prior around 0.
    """
    import optax

    require_model(model)
    require_choice("tie", tie, TIES)
    require_choice("orbit", orbit, ORBITS)
    num_iterations = require_count(
        "the number of iterations", num_iterations, least=2 * _NUM_BATCHES
    )
    require_count("the number of chains", num_chains, least=2)
    require_count("the number of sweeps", sweeps)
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
    trainer = _Trainer(
        model, tying, target, precision, optax.with_extra_args_support(optimizer), orbit, sweeps
    )
    history = trainer.run(seed_of(key, _FIT), num_chains, num_iterations, Monitor(progress))
    return _summarise(model, tying, history)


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

    def iteration(self, carry: tuple, key: Array) -> tuple[tuple, tuple[Array, ...]]:
        parameters, optimizer_state, states = carry
        step, count = jax.vmap(self.chain(parameters).step), len(states.position)

        def sweep(states: Any, key: Array) -> tuple[Any, None]:
            return step(jax.random.split(key, count), states)[0], None

        states, _ = jax.lax.scan(sweep, states, jax.random.split(key, self.sweeps))
        features = features_of(self.model, self.tying.parameters, states.position.T)
        gradient = (
            features.mean(axis=1) - self.target.astype(np.float32) + self.precision * parameters
        )
        updates, optimizer_state = self.optimizer.update(gradient, optimizer_state, parameters)
        updated = (parameters + updates).astype(parameters.dtype)
        return (updated, optimizer_state, states), (
            parameters,
            gradient,
            features.var(axis=1),
            features,
        )

    def run(
        self, seed: np.ndarray, num_chains: int, num_iterations: int, monitor: Monitor
    ) -> list[np.ndarray]:
        """Of the second half: parameters, gradients, feature variances, chains' mean features."""
        key = jax.random.wrap_key_data(jnp.asarray(seed), impl="threefry2x32")
        parameters = jnp.asarray(self.tying.initial, jnp.float32)
        positions = Starts(self.model, None, num_chains, seed).values(0, num_chains).T
        states = jax.jit(jax.vmap(self.chain(self.tying.initial).init))(
            positions, jax.random.split(key, num_chains)
        )
        carry = parameters, self.optimizer.init(parameters), states

        @jax.jit
        def call(carry: tuple, first: Array, count: Array, sums: Array) -> tuple:
            def body(index: Array, inner: tuple) -> tuple:
                carry, rows, sums = inner
                carry, (*row, features) = self.iteration(
                    carry, jax.random.fold_in(key, first + index + num_chains)
                )
                return (
                    carry,
                    rows.at[index].set(jnp.stack(row)),
                    sums + features * (first + index >= num_iterations // 2),
                )

            rows = jnp.zeros((_ITERATIONS_PER_CALL, 3, self.tying.size), jnp.float32)
            return jax.lax.fori_loop(jnp.int32(0), count, body, (carry, rows, sums))

        history, sums = [], jnp.zeros((self.tying.size, num_chains), jnp.float32)
        with monitor.phase("fitting"):
            for first in range(0, num_iterations, _ITERATIONS_PER_CALL):
                count = min(_ITERATIONS_PER_CALL, num_iterations - first)
                carry, rows, sums = call(carry, np.int32(first), np.int32(count), sums)
                history.append(np.asarray(rows, float)[:count])
                if not np.isfinite(history[-1]).all():
                    raise InputError("the weights diverged: use a smaller learning rate")
                monitor.report((first + count) / num_iterations)
        kept = np.concatenate(history)[num_iterations // 2 :]
        return [*kept.swapaxes(0, 1), np.asarray(sums, float) / len(kept)]


def _summarise(model: Model, tying: Tying, history: list[np.ndarray]) -> Fit:
    iterates, gradients, variances, chain_means = history
    batches = np.stack([batch.mean(axis=0) for batch in np.array_split(iterates, _NUM_BATCHES)])
    deviation = np.sqrt(variances.mean(axis=0))
    travel = np.abs(batches[-1] - batches[0])
    steady = (np.abs(np.sign(np.diff(batches, axis=0)).sum(axis=0)) == _NUM_BATCHES - 1) & (
        travel > 0.05
    )
    faults = {
        "its feature's mean under the model misses the data's": np.abs(gradients.mean(axis=0))
        > _MISMATCH_LIMIT * deviation + 1e-4,
        "it is still moving, and its best value may be infinite; a prior keeps it finite": steady,
        "the chains mix too slowly to estimate its gradient": chain_means.var(axis=1)
        > 0.2 * deviation**2 + 1e-9,
    }
    names = [str(label) for label in model._factors()._structure.weight_labels]
    firsts = tying.parameters.tolist()
    warnings = [
        f"not converged: for the weight {names[firsts.index(found.argmax())]}, {fault}"
        for fault, found in faults.items()
        if found.any()
    ]
    for message in warnings:
        warn(message)
    weights = np.asarray(tying.weights(iterates.mean(axis=0)))
    stderr = np.append(batches.std(axis=0, ddof=1) / np.sqrt(_NUM_BATCHES), 0)[tying.parameters]
    order = 1 if tying.group is None else tying.group.order
    return Fit(model.with_weights(weights), weights, names, stderr, not warnings, warnings, order)
