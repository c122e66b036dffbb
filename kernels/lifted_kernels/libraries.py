"""Find the compiled kernels, and make them known to XLA."""

import ctypes
import functools
import os
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import lifted_kernels

# In the name of XLA's target, so that a cache of compiled programs cannot pair old with new.
_VERSION = 3
TARGET = f"lifted_jax_run_{_VERSION}"
_PLATFORMS = {"cpu": "cpu", "cuda": "CUDA"}
# The last runs the GPU's code on the host, a thread at a time.
VARIANTS = ("avx512", "avx2", "portable", "simulated-grid")


@functools.cache
def library(kind: str) -> ctypes.CDLL | None:
    """Of kind "cpu" or "cuda". None if it was not built, cannot be loaded, or is out of date."""
    chosen = os.environ.get("LIFTED_JAX_KERNELS")
    for directory in [chosen] if chosen else lifted_kernels.__path__:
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


class Needs(NamedTuple):
    """What a code asks of a call's arrays, in the order of `Needs` in kernels/native/call.h."""

    num_variables: int
    value_bytes: int
    move_entries: int
    move_points: int
    num_indicators: int
    num_sums: int


def checked_needs(
    variant: str, engine: int, code: np.ndarray, num_weights: int
) -> tuple[Needs, tuple[int, int]]:
    """Also the scratch bytes for one copy and for two: of 32 chains, or on a grid of one."""
    cpu = library("cpu")
    assert cpu is not None
    needs, scratch = (ctypes.c_int64 * len(Needs._fields))(), (ctypes.c_int64 * 2)()
    words = code.ctypes.data_as(ctypes.c_void_p)
    sizes = ctypes.c_int64(len(code)), ctypes.c_int64(num_weights)
    cpu.lifted_jax_needs.restype = ctypes.c_char_p
    if fault := cpu.lifted_jax_needs(
        VARIANTS.index(variant), engine, words, *sizes, needs, scratch
    ):
        raise ValueError(f"the kernel's code is bad: {fault.decode()}")
    return Needs(*needs), (scratch[0], scratch[1])
