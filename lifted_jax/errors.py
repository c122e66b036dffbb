"""Errors and warnings that are meant for users, and the checks of plain arguments."""

import numbers
import operator
import warnings
from collections.abc import Collection
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause."""


class TooLargeError(InputError):
    """Work that would pass a stated limit. The message names the limit."""


class LiftedWarning(UserWarning):
    """Something that bears on how far a result can be trusted."""


def warn(message: str) -> None:
    warnings.warn(message, LiftedWarning, stacklevel=3)


def require_count(name: str, value: Any, least: int = 1, most: int = 2**55) -> int:
    try:
        count = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        count = None
    if count is None or count < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if count > most:
        raise TooLargeError(f"{name} is too large: {count:,} is over the limit of {most:,}")
    return count


def as_python(value: Any) -> Any:
    """A NumPy or JAX array as Python numbers; anything else as it is."""
    return value.tolist() if hasattr(value, "tolist") else value


def require_fraction(name: str, value: Any) -> float:
    value = as_python(value)
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return float(value)


def require_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def nearest(word: str, known: Collection[str]) -> str:
    """A suggestion to end a message with."""
    matches = get_close_matches(word, list(known)[:5000], n=1, cutoff=0)
    return f"; the nearest is {matches[0]!r}" if matches else ""
