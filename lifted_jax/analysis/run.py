"""The result of running many chains."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from lifted_jax.analysis.inference_data import to_arviz
from lifted_jax.errors import InputError
from lifted_jax.formats.marginals import per_variable, write_estimates
from lifted_jax.formats.text import PathLike
from lifted_jax.models.variables import Variables


class Statistic(NamedTuple):
    mean: float
    stderr: float
    rhat: float
    ess: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Run:
    """Arrays [variable, value] are padded with zeros where a variable has fewer values.

    In an orbital run, marginals and their diagnostics are pooled over orbits.
    """

    marginals: np.ndarray
    stderr: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray
    rhat_max: float
    ess_min: float
    converged: bool
    warnings: list[str]
    statistics: dict[str, Statistic]  # "set_size" for hard-core models, else "log_density"
    samples: np.ndarray | None  # [chain, draw, variable]
    final_positions: np.ndarray  # [chain, variable]
    num_chains: int
    num_steps: int
    burn_in: int
    thin: int
    path: str  # the tuned kernel
    orbit_method: str
    seconds: float  # without compilation
    compile_seconds: float
    updates_per_second: float
    _variables: Variables

    @property
    def variables(self) -> list[str]:
        return self._variables.names

    def to_arviz(self) -> Any:
        """The kept samples as ArviZ's posterior, one entry for each variable under its name."""
        if self.samples is None:
            raise InputError("to_arviz needs the samples: run with keep_samples=True")
        return to_arviz(self.samples, self.variables)

    def save(self, path: PathLike) -> None:
        """Write marginals as `.MAR` or `.csv`, or the kept samples as `.npz`."""
        write_estimates(
            path, self._variables, self.marginals, self.stderr, self.samples, self.converged
        )

    def _report(self) -> dict[str, Any]:
        scalars = [
            field.name
            for field in dataclasses.fields(self)
            if field.type in (int, float, bool, str)
        ]
        return {
            "variables": self.variables,
            "marginals": per_variable(self.marginals, self._variables),
            "stderr": per_variable(self.stderr, self._variables),
            "statistics": {name: each._asdict() for name, each in self.statistics.items()},
            **{name: getattr(self, name) for name in scalars},
        }

    def __repr__(self) -> str:
        return f"Run({self.num_chains} chains, converged={self.converged})"
