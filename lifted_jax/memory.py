"""The memory limit, against which work is refused before it starts."""

import contextlib
import os
import re
import resource
from pathlib import Path
from typing import NamedTuple

from lifted_jax.errors import InputError, TooLargeError

_VARIABLE = "LIFTED_JAX_MEMORY_LIMIT"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Each with the column of /proc/self/statm that counts against it.
_PROCESS_LIMITS = {"ulimit -v": (resource.RLIMIT_AS, 0), "ulimit -d": (resource.RLIMIT_DATA, 5)}


class _Limit(NamedTuple):
    size: int
    remedy: str


def memory_limit() -> int:
    """In bytes."""
    return _limit().size


def require_memory(needed: int | float, work: str) -> None:
    limit = _limit()
    if needed > limit.size:
        raise TooLargeError(
            f"too large for memory: {work} would need about {_size(needed)}, and the limit is "
            f"{_size(limit.size)} ({limit.remedy})"
        )


def _limit() -> _Limit:
    limits = [_Limit(_chosen_limit(), f"set {_VARIABLE} to change it")]
    for name, (kind, column) in _PROCESS_LIMITS.items():
        if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            # Threads and the compiler will reserve much that they never touch.
            room = max(0, most - _reserved(column)) // 2
            limits.append(_Limit(room, f"half of what `{name}` leaves"))
    return min(limits)


def _chosen_limit() -> int:
    """The environment's setting, or half of what the machine or container has."""
    if setting := os.environ.get(_VARIABLE):
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*([KMGT]?)B?\s*", setting.upper())
        if match is None:
            raise InputError(f"{_VARIABLE} must be a size such as 8G or 500M, not {setting!r}")
        return int(float(match[1]) * 1000 ** " KMGT".index(match[2] or " "))
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            total = min(total, int(Path(path).read_text()))
    return total // 2


def _reserved(column: int) -> int:
    try:
        return int(Path("/proc/self/statm").read_text().split()[column]) * resource.getpagesize()
    except OSError:
        return 0


def _size(amount: int | float) -> str:
    if amount > 10**21:
        return f"10^{len(str(int(amount) >> 30)) - 1} GB"
    return f"{amount / 1e9:,.1f} GB" if amount >= 1e9 else f"{amount / 1e6:,.1f} MB"
