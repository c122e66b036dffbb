"""`lj.exact`: everything about a small chain, from its enumerated states and sparse matrices."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from lifted_jax.chains.chain import Chain
from lifted_jax.chains.drag import Drag
from lifted_jax.chains.gibbs import gibbs
from lifted_jax.chains.insert_delete import require_hard_core
from lifted_jax.enumeration.evolution import Evolution, PointMasses
from lifted_jax.enumeration.path_coupling import Rho, exact_rho, theorem_bound
from lifted_jax.enumeration.state_space import StateSpace
from lifted_jax.enumeration.transitions import step_matrices
from lifted_jax.errors import InputError, TooLargeError, require_count, require_fraction, warn
from lifted_jax.formats.marginals import marginals_table, per_variable
from lifted_jax.formats.results import Result, Table
from lifted_jax.memory import require_memory
from lifted_jax.models.density import DensityModel
from lifted_jax.models.graph_models import HardCore
from lifted_jax.models.model import Model
from lifted_jax.ragged import components, joined
from lifted_jax.runtime.plan import concrete_parts
from lifted_jax.sampling.precision import rounding_doubt
from lifted_jax.sampling.starts import starts_for
from lifted_jax.symmetry.detection import symmetries
from lifted_jax.symmetry.group import Group

Part = TypeVar("Part")


class ExactAnalysis(Result):
    """Parts are computed when asked for. One that is too large is None, with a warning."""

    def __init__(self, chain: Chain, model_group: Group | None = None) -> None:
        """`model_group` replaces the search for the orbits of a standard chain's states."""
        self._given_group = model_group
        self._chain, self._group = concrete_parts(chain)
        self._model = self._chain.model
        self._space = StateSpace(self._model)
        self.variables = self._model.variables
        self.num_states = len(self._space)
        self.log_partition = self._space.log_partition
        self.warnings: list[str] = []
        if isinstance(self._model, DensityModel):  # factors are summed in 64 bits here
            likeliest = self._space.values[:, [self._space.log_weights.argmax()]]
            if rounding := rounding_doubt(self._model, likeliest)[0]:
                self._note(rounding)

    @property
    def states(self) -> np.ndarray:
        """[state, variable]: all those of positive weight."""
        return self._space.values.T

    @property
    def probabilities(self) -> np.ndarray:
        return self._space.probabilities

    @functools.cached_property
    def marginals(self) -> np.ndarray:
        width = self._space.variables.num_values
        rows = np.stack(
            [np.bincount(values, self.probabilities, width) for values in self._space.values]
        )
        return np.asarray(rows / rows.sum(axis=1, keepdims=True))

    @functools.cached_property
    def orbits(self) -> np.ndarray:
        """Each state's orbit under the chain's group, or for a standard chain under the model's."""
        group = self._group or self._given_group
        if group is None and not isinstance(self._model, DensityModel):
            group = symmetries(self._model)
        return np.arange(self.num_states) if group is None else self._space.orbits(group)

    @property
    def num_orbits(self) -> int:
        return len(self._representatives)

    @functools.cached_property
    def transition_matrix(self) -> sparse.csr_array:
        """One step on `states`, orbit move included."""
        matrices = step_matrices(self._chain, self._space)
        if self._group is not None:
            matrices += [self._lump, self._spread]
        if len(matrices) > 1:
            require_memory(16 * self.num_states**2, "the full transition matrix")
        return sparse.csr_array(functools.reduce(lambda left, right: left @ right, matrices))

    @functools.cached_property
    def spectral_gap(self) -> float | None:
        """One less the second largest modulus of an eigenvalue; 0 if the chain is reducible."""
        return self._if_it_fits(
            "the spectral gap", lambda: self._evolution.gap if self._is_irreducible else 0.0
        )

    def mixing_time(self, epsilon: float = 0.25) -> int | None:
        """The least t at which the worst start is within `epsilon` of π."""
        require_fraction("epsilon", epsilon)

        def compute() -> int | None:
            if 1 - self.probabilities.min() <= epsilon:
                return 0
            if not self._is_irreducible:
                return None
            # A random scan commutes with the group, so all starts in an orbit are alike.
            starts = np.arange(self._first_step[0].shape[0])
            if self._chain.scan == "random" and self._group is None:
                starts = self._representatives
            return 1 + self._evolution.steps_until_mixed(
                PointMasses(starts, self._first_step), epsilon
            )

        return self._if_it_fits("the mixing time", compute)

    def distance(self, t: Any, start: Any = "zeros") -> Any:
        """The total variation distance from π after t steps, for one t or many.

        `start` is "zeros", "greedy", a position, or "uniform" over the feasible states.
        """
        counts = [require_count("t", each, least=0) for each in np.ravel(t)]
        times = np.array(counts, np.int64).reshape(np.shape(t))
        law = self._start_law(start)
        distances = {0: float(np.abs(law - self.probabilities).sum() / 2)}
        laws, reached = (law @ self._lump if self._is_lumped else law)[None], 1
        for matrix in self._first_step:
            laws = laws @ matrix
        laws = laws.T
        for each in np.unique(times[times > 0]).tolist():
            laws, reached = self._evolution.after(laws, each - reached), each
            distances[each] = float(self._evolution.distance(laws)[0])
        return np.reshape([distances[each] for each in times.ravel().tolist()], times.shape)[()]

    @property
    def rho_mean(self) -> float:
        """Theorem 4.6's ρ over all triples (X, v, w), equally weighted. It certifies nothing."""
        return self._rho.mean

    @property
    def rho_worst(self) -> float:
        """The largest ρ of a pair (X, v), which is what the theorem needs."""
        return self._rho.worst

    @property
    def contraction(self) -> tuple[float, float]:
        """The mean and the worst expected distance after one step of Appendix B's coupling."""
        return self._rho.mean_contraction, self._rho.worst_contraction

    def path_coupling_bound(self, epsilon: float = 0.25) -> float | None:
        """Theorem 4.6's bound for random-scan insert/delete, where the theorem gives one."""
        require_fraction("epsilon", epsilon)
        rho = self.rho_worst
        assert isinstance(self._model, HardCore)
        if self._chain.scan != "random" or isinstance(self._chain, Drag):
            return None
        return theorem_bound(self._model, 1.0 if self._group is None else rho, epsilon)

    @functools.cached_property
    def _rho(self) -> Rho:
        model = require_hard_core(self._model, "ρ")
        return exact_rho(model, self._space, self.orbits, self._representatives)

    @functools.cached_property
    def _representatives(self) -> np.ndarray:
        return np.flatnonzero(np.diff(np.maximum.accumulate(self.orbits), prepend=-1))

    @property
    def _is_lumped(self) -> bool:
        return self._group is not None and self._chain.scan == "random"

    @functools.cached_property
    def _lump(self) -> sparse.csr_array:
        return sparse.csr_array(
            (np.ones(self.num_states), (np.arange(self.num_states), self.orbits))
        )

    @property
    def _spread(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(1 / np.bincount(self.orbits)) @ self._lump.T)

    @functools.cached_property
    def _first_step(self) -> list[sparse.csr_array]:
        """From a start to the space that the chain then evolves on: orbits, if it is orbital."""
        if self._is_lumped:
            return [step_matrices(self._chain, self._space, self._representatives)[0] @ self._lump]
        return step_matrices(self._chain, self._space) + (
            [] if self._group is None else [self._lump]
        )

    @functools.cached_property
    def _evolution(self) -> Evolution:
        matrices, stationary = self._first_step, self.probabilities
        if self._group is not None:
            stationary = np.bincount(self.orbits, stationary)
            matrices = matrices if self._is_lumped else [self._spread, *matrices]
        return Evolution(matrices, stationary, reversible=self._chain.scan == "random")

    @functools.cached_property
    def _is_irreducible(self) -> bool:
        steps = self._first_step
        sweeping_orbits = self._group is not None and not self._is_lumped
        links = [each.tocoo().coords for each in (steps[:-1] if sweeping_orbits else steps)]
        sources, targets = (joined([each[side] for each in links]) for side in (0, 1))
        if sweeping_orbits:
            sources, targets = self.orbits[sources], self.orbits[targets]
        if components(steps[-1].shape[1], sources, targets).any():
            self._note("the chain is reducible, so it never mixes: some states cannot reach others")
            return False
        return True

    def _start_law(self, start: Any) -> np.ndarray:
        if isinstance(start, str) and start == "uniform":
            return np.full(self.num_states, 1 / self.num_states)
        if isinstance(start, str) and start == "random":
            raise InputError("random starts have no exact law here; the nearest is 'uniform'")
        values = starts_for(self._model, start, 1, np.zeros(2, np.uint32)).values(0, 1)
        return np.asarray(
            np.arange(self.num_states) == self._space.find(self._space.keys_of(values)), float
        )

    def _if_it_fits(self, part: str, compute: Callable[[], Part]) -> Part | None:
        try:
            return compute()
        except TooLargeError as error:
            self._note(f"{part} is left out: {error}")
            return None

    def _note(self, message: str) -> None:
        self.warnings.append(message)
        warn(message)

    def _table(self) -> Table:
        return marginals_table(self._space.variables, self.marginals, 0 * self.marginals)

    def _summary(self) -> dict[str, str]:
        """Only what is known already: the gap and the mixing time can take long."""
        return {
            "variables": f"{len(self.variables):,}",
            "states": f"{self.num_states:,}",
            "log partition function": f"{self.log_partition:.6f}",
        }

    def _report(self, epsilon: float = 0.25) -> dict[str, Any]:
        report = {
            "num_states": self.num_states,
            "num_orbits": self.num_orbits,
            "log_partition": self.log_partition,
            "variables": self.variables,
            "marginals": per_variable(self.marginals, self._space.variables),
            "epsilon": epsilon,
            "spectral_gap": self.spectral_gap,
            "mixing_time": self.mixing_time(epsilon),
        }
        if isinstance(self._model, HardCore):
            report |= {"rho_mean": self.rho_mean, "rho_worst": self.rho_worst}
            report |= {"path_coupling_bound": self.path_coupling_bound(epsilon)}
            report |= dict(
                zip(("contraction_mean", "contraction_worst"), self.contraction, strict=True)
            )
        return report


def exact(chain: Chain | Model) -> ExactAnalysis:
    """Enumerate a small model's feasible states and analyse the chain on them.

    A model in place of a chain stands for its Gibbs sampler.
    """
    return ExactAnalysis(gibbs(chain) if isinstance(chain, Model) else chain)
