"""Marginals as UAI `.MAR` and CSV, and samples as `.npz`."""

import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.formats.text import PathLike
from lifted_jax.formats.writing import csv_text, replacing, require_writable, write_text
from lifted_jax.models.variables import Variables

SUFFIXES = (".npz", ".MAR", ".csv")
_SAMPLES_VERSION = 1


def per_variable(array: np.ndarray, variables: Variables) -> list[list[float]]:
    """[variable, value] without the values that a variable lacks."""
    return [row[:count] for row, count in zip(array.tolist(), variables.cardinalities, strict=True)]


def write_estimates(
    path: PathLike,
    variables: Variables,
    marginals: np.ndarray,
    stderr: np.ndarray,
    samples: np.ndarray | None,
    converged: bool,
) -> None:
    suffix = require_writable(path, SUFFIXES)
    if suffix == ".mar":
        rows = (" ".join(map(repr, [len(row), *row])) for row in per_variable(marginals, variables))
        write_text(path, f"MAR\n{len(variables)} {' '.join(rows)}\n")
    elif suffix == ".csv":
        places = np.argwhere(variables.existing)
        cells = ([variables.names[i], j, marginals[i, j], stderr[i, j]] for i, j in places)
        write_text(path, csv_text(["variable", "value", "probability", "stderr"], cells))
    elif samples is None:
        raise InputError("an .npz file holds samples: run with keep_samples=True")
    else:
        with replacing(path) as file:
            np.savez(
                file,
                format_version=_SAMPLES_VERSION,
                samples=samples,
                variables=np.array(variables.names),
                marginals=marginals,
                stderr=stderr,
                converged=converged,
            )
