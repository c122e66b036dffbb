"""The unfinished point of a study, saved now and then so that it can go on exactly."""

import time
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lifted_jax.chains.monitor import Monitor
from lifted_jax.errors import InputError
from lifted_jax.formats.writing import replacing
from lifted_jax.studies.processes import from_first, is_first

_VERSION = 1
# Saving may take this share of the time at most, however large the state grows.
_MOST_TIME_SAVING = 0.2


class Checkpointer(Monitor):
    """`owner` names the study and the point. `bar` is the study's progress bar, in points."""

    def __init__(self, path: Path, owner: str, interval: float, bar: Any) -> None:
        super().__init__(progress=False)
        self._path, self._owner, self._interval = path, owner, interval
        self._study_bar, self._base = bar, bar.n
        self._due = time.monotonic() + interval
        for name, array in from_first(self._read).items():
            phase, _, key = name.partition("/")
            self.states.setdefault(phase, {})[key] = array
        self.resumed = bool(self.states)

    def report(self, fraction: float) -> None:
        if self._label in ("sampling", "coupling"):
            self._study_bar.update(max(0, self._base + 0.99 * fraction - self._study_bar.n))
        if is_first() and (started := time.monotonic()) >= self._due:
            arrays = {
                f"{phase}/{key}": array
                for phase, state in self.states.items()
                for key, array in state.items()
            }
            with replacing(self._path) as file:
                np.savez(file, format_version=_VERSION, owner=self._owner, **arrays)  # type: ignore[arg-type]
            now = time.monotonic()
            self._due = now + max(self._interval, (now - started) / _MOST_TIME_SAVING)

    def _read(self) -> dict[str, np.ndarray]:
        if not self._path.exists():
            return {}
        try:
            # Reading every array has the archive's checksums tested.
            with self._path.open("rb") as file, np.load(file) as stored:
                arrays = dict(stored)
            version, owner = int(arrays.pop("format_version")), str(arrays.pop("owner"))
        except (
            OSError,
            ValueError,
            KeyError,
            EOFError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise InputError(
                f"{self._path}: the checkpoint is damaged ({error}). Delete that file to begin its "
                "point again; finished results are kept."
            ) from None
        if version != _VERSION or owner != self._owner:
            raise InputError(
                f"{self._path}: the checkpoint is from another study or a later release"
            )
        return arrays
