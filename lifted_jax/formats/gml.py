"""GML, which igraph parses."""

import html
import re
import tempfile
import warnings
from typing import Any

from lifted_jax.formats.attributes import EDGE_WEIGHTS, VERTEX_WEIGHTS, as_weights, distinct_names
from lifted_jax.formats.text import Source
from lifted_jax.models.graph import Graph, listed_graph


def read_gml(source: Source) -> Graph:
    import igraph

    if len(re.findall(r"(?m)^graph\s*\[", source.text)) > 1:
        raise source.error(None, "the file holds several graphs")
    # igraph refuses indented comments, and networkx's numbers such as 1.E-05.
    text = re.sub(r"(?m)^[ \t]+#", "#", source.text) if "#" in source.text else source.text
    text = re.sub(r"(?m)\.(?=[eE][+-]?\d+$)", ".0", text)
    # igraph reads only from a real file, and warns of each attribute that it skips.
    with tempfile.TemporaryFile() as file, warnings.catch_warnings(action="ignore"):
        file.write(text.encode() + b"\n")
        file.seek(0)
        try:
            graph = igraph.Graph.Read_GML(file)
        except (igraph.InternalError, ValueError, OverflowError) as error:
            cause = re.sub(r"^Error at \S+ |,? -- .*", "", str(error))
            raise source.error(None, f"the GML is damaged or truncated: {cause}") from None
    identifiers = _attribute(graph.vs, ("id",)) or range(graph.vcount())
    names = _attribute(graph.vs, ("label", "name"))
    with source.at(None):
        return listed_graph(
            distinct_names(names and list(map(_text, names)), list(map(_text, identifiers))),
            graph.get_edgelist(),
            as_weights(_attribute(graph.es, EDGE_WEIGHTS)),
            as_weights(_attribute(graph.vs, VERTEX_WEIGHTS)),
            directed=graph.is_directed(),
        )


def _attribute(sequence: Any, names: tuple[str, ...]) -> list[Any] | None:
    present = {name.lower(): name for name in sequence.attributes()}
    return next((sequence[present[name]] for name in names if name in present), None)


def _text(value: Any) -> str:
    """igraph gives every number as a float."""
    return html.unescape(value) if isinstance(value, str) else f"{value:.17g}"
