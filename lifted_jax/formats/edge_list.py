"""Edge lists: SNAP, CSV with or without a header, numbered or named vertices."""

import re
import unicodedata

from lifted_jax.errors import warn
from lifted_jax.formats.delimited import Row, read_rows
from lifted_jax.formats.text import Source
from lifted_jax.models.graph import Graph, from_edges

_NUMBER = re.compile(r"[+-]?\d{1,30}(\.0*)?")
_FIRST_END = re.compile(r"(source|src|from|start|tail|origin)(node|vertex|n)?(id|name)?")
_SECOND_END = re.compile(r"(target|tgt|dst|dest|destination|to|end|head)(node|vertex|n)?(id|name)?")
_EITHER_END = re.compile(r"(node|vertex|id|name|person|user)(id)?[12ab]?|[uv]|v[12]")


def read_edge_list(source: Source, *, header: bool | None = None) -> Graph:
    """`header` says whether the first row names the columns; None works it out."""
    rows = read_rows(source)
    if not rows:
        raise source.error(None, "the file is empty: it lists no edges")
    # A spreadsheet's table need not start in the first column.
    margin = min(next(at for at, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(number, cells[margin:]) for number, cells in rows] if margin else rows
    columns = (0, 1)
    if _has_header(source, rows) if header is None else header:
        titles, rows = rows[0][1], rows[1:]
        columns = _end_columns(titles)
        rows = [row for row in rows if row[1] != titles]
    if not rows:
        raise source.error(source.last_line, "the file has a header but lists no edges")
    for number, cells in rows:
        if len(cells) <= max(columns) or not all(cells[column] for column in columns):
            cause = f"an edge needs two vertices, not {' '.join(cells)[:40]!r}; is it truncated?"
            raise source.error(number, cause)
    _check_further_columns(source, rows, columns)
    pairs = [(cells[columns[0]], cells[columns[1]]) for _, cells in rows]
    names = _vertex_names(source, rows, pairs)
    number_of = {name: number for number, name in enumerate(names)}
    graph = from_edges(len(names), [(number_of[a], number_of[b]) for a, b in pairs], names)
    _check_declared_counts(source, graph, pairs)
    return graph


def _plain(title: str) -> str:
    return re.sub(r"[\W_]", "", title.lower())


def _has_header(source: Source, rows: list[Row]) -> bool:
    number, first = rows[0]
    if len(first) < 2 or any(_NUMBER.fullmatch(cell) for cell in first[:2]):
        return False
    ends = [first[column] for column in _end_columns(first)]
    others = {cell for _, cells in rows[1:] if cells != first for cell in cells[:2]}
    if others & set(ends):
        return False
    titles = (_FIRST_END, _SECOND_END, _EITHER_END)
    if all(any(title.fullmatch(_plain(end)) for title in titles) for end in ends):
        return True
    if others and all(_NUMBER.fullmatch(cell) for cell in others):
        return True
    if others:
        warn(
            f"{source.name}, line {number}: {ends[0]!r} and {ends[1]!r} were read as an edge, "
            "though neither appears again; if that line is a header, use the format edges-header"
        )
    return False


def _end_columns(titles: list[str]) -> tuple[int, int]:
    first, second = (
        [at for at, title in enumerate(titles) if pattern.fullmatch(_plain(title))]
        for pattern in (_FIRST_END, _SECOND_END)
    )
    if first and second:
        return first[0], second[0]
    return (1, 2) if len(titles) > 2 and not titles[0] else (0, 1)  # an unnamed row index


def _check_further_columns(source: Source, rows: list[Row], columns: tuple[int, int]) -> None:
    """Weights are harmless, but an adjacency list or matrix must not pass for edges."""
    extras = [(at, cells[max(columns) + 1 :]) for at, cells in rows]
    extras = [(at, cells) for at, cells in extras if cells and cells != ["{}"]]
    if not extras:
        return
    widths = {len(cells) for _, cells in rows}
    square = widths == {len(rows)} and all(set(cells) <= {"0", "1"} for _, cells in rows)
    if square or (
        len(widths) > 1 and any(len(c) > 1 and _NUMBER.fullmatch(c[1]) for _, c in extras)
    ):
        cause = "this looks like an adjacency list or matrix; an edge list has one edge a line"
        raise source.error(extras[0][0], cause)
    warn(f"{source.name}, line {extras[0][0]}: columns beyond the two vertices are ignored")


def _likeness(name: str) -> str | float:
    """The same for names that differ only in case, Unicode form, or the spelling of a number."""
    try:
        return float(name)
    except ValueError:
        return unicodedata.normalize("NFKC", name).casefold()


def _vertex_names(source: Source, rows: list[Row], pairs: list[tuple[str, str]]) -> list[str]:
    """Numbers in ascending order; other names as they first appear."""
    names = list(dict.fromkeys(name for pair in pairs for name in pair))
    words = [name for name in names if not _NUMBER.fullmatch(name)]

    def line_of(name: str) -> int:
        return next(number for (number, _), pair in zip(rows, pairs, strict=True) if name in pair)

    if words:
        spellings: dict[str | float, str] = {}
        for name in names:
            if (known := spellings.setdefault(_likeness(name), name)) != name:
                place = f"{source.name}, line {line_of(name)}"
                warn(f"{place}: {known!r} and {name!r} look alike, but were read as two vertices")
                break
        if 2 * len(words) < len(names):
            place = f"{source.name}, line {line_of(words[0])}"
            warn(f"{place}: {words[0]!r} was read as a vertex, though most vertices are numbers")
        return names
    by_value: dict[int, str] = {}
    for name in names:
        known = by_value.setdefault(int(name.partition(".")[0]), name)
        if known != name:
            cause = f"{known} and {name} are one number spelled in two ways; use one spelling"
            raise source.error(line_of(name), cause)
    return [by_value[value] for value in sorted(by_value)]


def _check_declared_counts(source: Source, graph: Graph, pairs: list[tuple[str, str]]) -> None:
    """SNAP files state their size in a comment, which is the only sign of a cut between lines."""
    pattern = r"^\s*#\s*Nodes:\s*(\d{1,18})\s+Edges:\s*(\d{1,18})"
    if declared := re.search(pattern, source.text[:4096], re.MULTILINE):
        vertices, edges = int(declared[1]), int(declared[2])
        if len(pairs) < edges:
            raise source.truncated(
                f"its comment declares {edges} edges, but there are {len(pairs)}"
            )
        if graph.num_vertices != vertices:
            warn(
                f"{source.name} declares {vertices} vertices, but its edges name "
                f"{graph.num_vertices}"
            )
    elif pairs[0] == (str(graph.num_vertices - 1), str(len(pairs) - 1)) and len(pairs) > 3:
        warn(f"{source.name}: the first line was read as an edge, though it may state the sizes")
