"""GraphML. networkx would need ten times as long, and igraph refuses some of networkx's files."""

from xml.etree.ElementTree import Element

import numpy as np

from lifted_jax.formats.attributes import EDGE_WEIGHTS, VERTEX_WEIGHTS, as_weights, distinct_names
from lifted_jax.formats.text import Source
from lifted_jax.formats.xml_text import read_xml
from lifted_jax.models.graph import Graph, listed_graph


def read_graphml(source: Source) -> Graph:
    root = read_xml(source)
    if root.tag != "graphml" or len(graphs := list(root.iter("graph"))) != 1:
        raise source.error(None, "expected GraphML with one graph, and no graph within a node")
    if graphs[0].find("hyperedge") is not None:
        raise source.error(None, "hyperedges are not supported")
    nodes, edges = graphs[0].findall("node"), graphs[0].findall("edge")
    identifiers = [node.get("id") for node in nodes]
    number_of = {name: number for number, name in enumerate(identifiers)}
    if None in number_of or len(number_of) < len(nodes):
        raise source.error(None, "each node needs an id of its own")
    try:
        pairs = [number_of[edge.get(end)] for edge in edges for end in ("source", "target")]
    except KeyError as error:
        raise source.error(None, f"an edge ends at {error}, which is no node's id") from None
    default = "true" if graphs[0].get("edgedefault") == "directed" else "false"
    with source.at(None):
        return listed_graph(
            distinct_names(_attribute(root, "node", nodes, ("name",)), identifiers),
            np.array(pairs, int).reshape(-1, 2),
            as_weights(_attribute(root, "edge", edges, EDGE_WEIGHTS)),
            as_weights(_attribute(root, "node", nodes, VERTEX_WEIGHTS)),
            directed=any(edge.get("directed", default) in ("true", "1") for edge in edges),
        )


def _attribute(
    root: Element, kind: str, elements: list[Element], names: tuple[str, ...]
) -> list[str | None] | None:
    """The first of `names` that the file has. networkx writes a key for each type of value."""
    keys = [each for each in root.findall("key") if each.get("for", "all") in (kind, "all")]
    for name in names:
        own = [x for x in keys if x.get("attr.name", x.get("id", "")).lower() == name]
        if own:
            identifiers, default = {each.get("id") for each in own}, own[0].findtext("default")
            values = [default] * len(elements)
            for at, element in enumerate(elements):
                for data in element:
                    if data.get("key") in identifiers:
                        values[at] = data.text
            return values
    return None
