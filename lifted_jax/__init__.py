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

import lazy_loader

__version__ = "0.1.0"

# The stub lists the names. Each is imported on first use, so `--help` does not wait for JAX.
__getattr__, _, _names = lazy_loader.attach_stub(__name__, __file__)
# NumPyro is optional, so `import *` must not ask for its names.
__all__ = [name for name in _names if not name.startswith("numpyro")]


def __dir__() -> list[str]:
    return list(__all__)
