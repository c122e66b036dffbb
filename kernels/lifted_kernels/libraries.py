"""Find the compiled kernels, and make them known to XLA."""

import ctypes
import functools
from pathlib import Path

import jax
import numpy as np

import lifted_kernels

# In the name of XLA's target, so that a cache of compiled programs cannot pair old with new.
_VERSION = 1
TARGET = f"lifted_jax_run_{_VERSION}"
_PLATFORMS = {"cpu": "cpu", "cuda": "CUDA"}
# The last runs the GPU's code on the host, a thread at a time.
VARIANTS = ("avx512", "avx2", "portable", "simulated-grid")


@functools.cache
def library(kind: str) -> ctypes.CDLL | None:
    """Of kind "cpu" or "cuda". None if it was not built, cannot be loaded, or is out of date."""
    for directory in lifted_kernels.__path__:
        try:
            loaded = ctypes.CDLL(str(Path(directory) / f"liblifted_{kind}.so"))
        except OSError:
            continue
        if loaded.lifted_jax_version() == _VERSION:
            handler = jax.ffi.pycapsule(loaded.lifted_jax_run)
            jax.ffi.register_ffi_target(TARGET, handler, platform=_PLATFORMS[kind])
            return loaded
    return None


def usable_variants() -> list[str]:
    """Those that this processor can run, the fastest first."""
    if (cpu := library("cpu")) is None:
        return []
    return [name for number, name in enumerate(VARIANTS) if cpu.lifted_jax_can_run(number)]


def scratch_bytes(variant: str, engine: int, code: np.ndarray, num_copies: int) -> int:
    """For a block of 32 chains, or on a grid for one chain."""
    cpu = library("cpu")
    assert cpu is not None
    cpu.lifted_jax_scratch_bytes.restype = ctypes.c_size_t
    address = code.ctypes.data_as(ctypes.c_void_p)
    return int(
        cpu.lifted_jax_scratch_bytes(VARIANTS.index(variant), int(engine), address, num_copies)
    )
