"""Samples as ArviZ data."""

from typing import Any

import numpy as np


def to_arviz(samples: np.ndarray, names: list[str]) -> Any:
    try:
        import arviz
    except ImportError:
        raise ImportError("to_arviz needs ArviZ: install the extra lifted-jax[arviz]") from None
    import xarray

    coordinates = {"chain": np.arange(samples.shape[0]), "draw": np.arange(samples.shape[1])}
    # ArviZ keeps two names for its dimensions.
    labels = [f"{name}_" if name in coordinates else name for name in names]
    variables = {name: (("chain", "draw"), samples[:, :, at]) for at, name in enumerate(labels)}
    posterior = xarray.Dataset(variables, coordinates, {"inference_library": "lifted-jax"})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})
