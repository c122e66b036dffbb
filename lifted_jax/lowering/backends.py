"""Which back end runs a chain: compiled kernels for a CPU or for CUDA, or XLA."""

import functools
import os

import jax

from lifted_jax.chains.bounding import Bounding
from lifted_jax.chains.chain import SiteChain
from lifted_jax.chains.custom import Custom
from lifted_jax.errors import InputError, require_choice, warn
from lifted_jax.lowering.native_factors import fits_native_tables
from lifted_jax.models.density import DensityModel
from lifted_jax.models.model import Model
from lifted_jax.options import BACKENDS
from lifted_kernels.libraries import library, usable_variants

_VARIABLE, _VARIANT_VARIABLE = "LIFTED_JAX_BACKEND", "LIFTED_JAX_VECTORS"


def platform() -> str:
    return str(jax.default_backend())


def choose_backend(wanted: str, target: Model | SiteChain) -> str:
    """One that is asked for by name and cannot run is an error."""
    require_choice("the back end", wanted, BACKENDS)
    if wanted == "auto":
        wanted = os.environ.get(_VARIABLE) or "auto"
        require_choice(_VARIABLE, wanted, BACKENDS)
    if wanted == "auto":
        if platform() == "cpu" and library("cpu") is None and not isinstance(target, Custom):
            _warn_once_of_no_library()
        return "xla" if obstacle("native", target) else "native"
    if reason := obstacle(wanted, target):
        raise InputError(f"the back end {wanted} cannot run: {reason}")
    return wanted


def obstacle(backend: str, target: Model | SiteChain | None = None) -> str | None:
    """Why the back end cannot run here, or cannot run this model or chain."""
    if backend == "xla":
        return None
    if backend == "native" and platform() != "cpu":
        return f"JAX runs on a {platform()}; set JAX_PLATFORMS=cpu"
    if backend == "cuda" and "cuda" not in jax.devices()[0].client.platform_version.lower():
        return "JAX sees no NVIDIA GPU"
    if library("cpu") is None:
        return "lifted-jax was installed without a C++ compiler; install one, and then it again"
    if backend == "cuda" and library("cuda") is None:
        return "lifted-jax was installed without nvcc 12 or later; install that, and then it again"
    if isinstance(target, Custom):
        return "a custom chain is JAX code, which only the back end xla runs"
    if isinstance(target, Bounding):
        return "only the back end xla has the bounding chain of a model that is not monotone"
    model = target.model if isinstance(target, SiteChain) else target
    if isinstance(model, DensityModel):
        return "a log-density function is JAX code, which only the back end xla runs"
    if model is not None and not fits_native_tables(model):
        return "it copies a table for each of its variables, and this model's are too large"
    return None


def compiles_lengths(backend: str) -> bool:
    """A GPU waits for the host in each turn of a loop whose length was not compiled in."""
    return backend == "xla" and platform() != "cpu"


def variant_for(backend: str) -> str:
    """The build of the kernels that runs, or for CUDA the one that has its layout of memory."""
    if backend == "cuda":
        return "simulated-grid"
    variant = os.environ.get(_VARIANT_VARIABLE) or usable_variants()[0]
    require_choice(f"on this processor, {_VARIANT_VARIABLE}", variant, usable_variants())
    return variant


@functools.cache
def _warn_once_of_no_library() -> None:
    warn(
        "lifted-jax was installed without a C++ compiler, so its chains run on XLA, which is "
        "several times slower on a CPU. Install a compiler, and then lifted-jax again"
    )
