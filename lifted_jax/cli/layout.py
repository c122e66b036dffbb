"""Tables and paragraphs for a terminal."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_ROWS, _WIDTH = 12, 88


def cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:.6g}"
    return "".join(each if each.isprintable() else "?" for each in str(value))


def table(rows: Sequence[Sequence[Any]]) -> str:
    cells = [[cell(value) for value in row] for row in rows]
    widths = [
        max(len(row[at]) for row in cells if at < len(row)) for at in range(max(map(len, cells)))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def listing(rows: Sequence[Sequence[Any]], total: int, what: str) -> str:
    """A header and the first rows of `total`."""
    more = f"\n... and {total - MOST_ROWS:,} more {what}; --json gives all"
    return table(rows[: 1 + MOST_ROWS]) + more * (total > MOST_ROWS)


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False)


def page(heading: str, *parts: str, trust: str, advice: str = "") -> str:
    """What was run, the answer, whether to trust it, and what to try next."""
    ending = paragraph(trust) + (f"\n{paragraph(f'Next: {advice}')}" if advice else "")
    return "\n\n".join([paragraph(heading), *parts, ending])
