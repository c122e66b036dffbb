"""Symmetries of discrete models, orbital Markov chains, and how fast they mix, on JAX.

>>> import jax
>>> import lifted_jax as lj
>>> model = lj.hard_core(lj.graphs.grid(3), fugacity=1.0)
>>> chain = lj.orbital(lj.insert_delete(model), lj.symmetries(model))
>>> run = lj.sample(jax.random.key(0), chain, num_chains=1024, num_steps=10_000)
>>> round(float(run.marginals[4, 1]), 2)  # the centre is in 16 of the 63 independent sets
0.25

The names in `__all__` are the public interface; every module but `graphs` is private.
"""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names are imported on first use, so that `lifted-jax --help` does not wait for JAX.
_EXPORTS = {
    "errors": ("InputError", "LiftedWarning", "TooLargeError"),
    "models.graph_models": ("hard_core", "ising", "potts"),
    "models.general": ("factor_graph", "weighted_clauses"),
    "models.density": ("from_log_density",),
    "formats.loading": ("load", "save"),
    "symmetry.detection": ("symmetries",),
    "symmetry.assumed": ("cyclic_group", "group", "product_group", "symmetric_group"),
    "symmetry.checking": ("check_symmetry",),
    "chains.gibbs": ("gibbs",),
    "chains.insert_delete": ("insert_delete",),
    "chains.drag": ("insert_delete_drag",),
    "chains.orbital": ("orbital",),
    "sampling.estimation": ("sample",),
    "mixing.coupling": ("meeting_times",),
    "mixing.unbiased": ("unbiased_estimate",),
    "enumeration.analysis": ("exact",),
    "mixing.accumulated": ("accumulated_distance",),
    "mixing.path_coupling": ("estimate_path_coupling", "path_coupling_bound"),
    "learning.fitting": ("fit",),
    "studies.results": ("read_study",),
    "interop.numpyro_field": ("numpyro_field",),
    "interop.numpyro_gibbs": ("numpyro_gibbs_fn",),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
# NumPyro is optional, so `import *` must not ask for its names.
__all__ = ["graphs", *(name for name in _HOMES if not name.startswith("numpyro"))]


def __getattr__(name: str) -> Any:
    if name == "graphs":
        return importlib.import_module(f"{__name__}.graphs")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted(__all__)
