"""The back ends, and the builds of the compiled kernels, that this machine can run."""

import contextlib
import os
from unittest import mock

import pytest

from lifted_kernels.libraries import usable_variants

VARIANTS = usable_variants()
EVERY_KERNEL = [*VARIANTS, "xla"]
needs_native = pytest.mark.skipif(not VARIANTS, reason="the compiled kernels were not built")


@contextlib.contextmanager
def running_on(kernels):
    settings = {"LIFTED_JAX_BACKEND": "native", "LIFTED_JAX_VECTORS": kernels}
    with mock.patch.dict(
        os.environ, {"LIFTED_JAX_BACKEND": "xla"} if kernels == "xla" else settings
    ):
        yield
