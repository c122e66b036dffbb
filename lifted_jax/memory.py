"""The memory limit, against which work is refused before it starts."""

import contextlib
import os
import re
from pathlib import Path

from lifted_jax.errors import InputError, TooLargeError

_VARIABLE = "LIFTED_JAX_MEMORY_LIMIT"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> int:
    """Bytes: the environment's setting, or half of what the machine or container has."""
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


def require_memory(needed: int | float, work: str) -> None:
    limit = memory_limit()
    if needed > limit:
        raise TooLargeError(
            f"too large for memory: {work} would need about {_size(needed)}, and the limit is "
            f"{_size(limit)} (set {_VARIABLE} to change it)"
        )


def _size(amount: int | float) -> str:
    if amount > 10**21:
        return f"10^{len(str(int(amount) >> 30)) - 1} GB"
    return f"{amount / 1e9:,.1f} GB" if amount >= 1e9 else f"{amount / 1e6:,.1f} MB"
