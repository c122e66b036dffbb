"""Whether an edge list has a header, and which of its columns hold the ends and the weight."""

import re
from typing import NamedTuple

from lifted_jax.errors import warn
from lifted_jax.formats.delimited import Row, is_real
from lifted_jax.formats.text import Source

NUMBER = re.compile(r"[+-]?\d{1,30}(\.0*)?")
_THING = "(node|vertex|n|v|id|name|person|user|site|spin|gene|protein)"
# The most telling titles come first.
_ENDS = (
    (
        rf"{_THING}?(source|src|from|start|tail|origin){_THING}?(id|name)?",
        rf"{_THING}?(target|tgt|dst|dest|destination|to|end|head){_THING}?(id|name)?",
    ),
    (rf"{_THING}(id)?[1aiu](id)?", rf"{_THING}(id)?[2bjv](id)?"),
    ("u", "v"),
    ("i", "j"),
    ("row", "col|column"),
    ("a", "b"),
)
_EITHER_END = re.compile(r"(node|vertex|id|name|person|user)(id)?[12ab]?|[uv]|v[12]")
_WEIGHT = re.compile(r"(edge)?(weights?|w|wt|value|val|couplings?|j|jij|strength|cost)")
_ROW_NUMBER = re.compile(r"(edge)?(id|index|number|no)?|unnamed0")


class Columns(NamedTuple):
    ends: tuple[int, int]
    weight: int | None
    has_others: bool  # that may matter


def has_header(source: Source, rows: list[Row]) -> bool:
    number, first = rows[0]
    if len(first) < 2 or any(NUMBER.fullmatch(cell) for cell in first[:2]):
        return False
    columns = _end_columns(first)
    ends = [first[column] for column in columns]
    others = {
        cells[at] for _, cells in rows[1:] if cells != first for at in columns if at < len(cells)
    }
    if others & set(ends):
        return False
    titled = [re.compile("|".join(patterns)) for patterns in _ENDS[:3]] + [_EITHER_END]
    if all(any(title.fullmatch(_plain(end)) for title in titled) for end in ends):
        return True
    if others and all(NUMBER.fullmatch(cell) for cell in others) and not is_real(first[0]):
        return True
    if len(rows) > 1 and any(
        is_real(below) and not is_real(above)
        for above, below in zip(first[2:], rows[1][1][2:], strict=False)
    ):
        return True
    if others and not is_real(first[0]):
        warn(
            f"{source.name}, line {number}: {ends[0]!r} and {ends[1]!r} were read as an edge, "
            "though neither appears again; if that line is a header, give --format edges-header"
        )
    return False


def columns_named(source: Source, titles: list[str], example: list[str]) -> Columns:
    """A weight has a title of its kind, or is the only other column and holds a number."""
    ends = _end_columns(titles)
    if len(titles) > 2 and "id" in (_plain(titles[at]) for at in ends):
        warn(
            f"{source.name}: the columns {titles[ends[0]]!r} and {titles[ends[1]]!r} were read as "
            "an edge's ends. If others are, give those the titles source and target"
        )
    others = [
        at
        for at, title in enumerate(map(_plain, titles))
        if at not in ends and not _ROW_NUMBER.fullmatch(title)
    ]
    weights = [at for at in others if _WEIGHT.fullmatch(_plain(titles[at]))]
    weights.sort(key=lambda at: _plain(titles[at]) != "weight")
    if not weights and len(others) == 1 and any(map(is_real, example[others[0] :][:1])):
        weights = others
    has_others = len(others) > bool(weights) or len(example) > len(titles)
    return Columns(ends, weights[0] if weights else None, has_others)


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def _end_columns(titles: list[str]) -> tuple[int, int]:
    # A capital J is a coupling, unless it is the only j.
    plain = [("jij" if x == "J" and "j" in titles else _plain(x)) for x in titles]
    for patterns in _ENDS:
        first, second = (
            [at for at, title in enumerate(plain) if re.fullmatch(each, title)] for each in patterns
        )
        if first and second:
            return first[0], second[0]
    # Else they are the first two that are not known to be something else. An id may be either.
    rest = [
        at
        for at, x in enumerate(plain)
        if x == "id" or not (_ROW_NUMBER.fullmatch(x) or _WEIGHT.fullmatch(x))
    ]
    return (rest[0], rest[1]) if len(rest) > 1 else (0, 1)
