"""GraphML. networkx would need ten times as long, and igraph refuses some of networkx's files."""

import itertools
from collections import defaultdict
from xml.etree.ElementTree import Element

import numpy as np

from lifted_jax.errors import InputError
from lifted_jax.formats.attributes import EDGE_WEIGHTS, VERTEX_WEIGHTS, as_weights, distinct_names
from lifted_jax.formats.text import Source
from lifted_jax.formats.xml_text import plain_tag, read_xml
from lifted_jax.models.graph import Graph, listed_graph


def _refuse_graphs_within(element: Element) -> None:
    if any(plain_tag(each.tag) == "graph" for each in element.iter()):
        raise InputError("a graph within a graph is not supported")


class _Items:
    """What is kept of the nodes, or of the edges, once they have left the tree."""

    def __init__(self, kind: str, *attributes: str) -> None:
        self.kind, self.count = kind, 0
        self.columns: dict[str, list[str | None]] = {name: [] for name in attributes}
        self._data: dict[str | None, dict[int, str | None]] = defaultdict(dict)

    def add(self, elements: list[Element]) -> None:
        for name, column in self.columns.items():
            column += [each.get(name) for each in elements]
        for at, element in enumerate(elements, self.count):
            for child in element:
                if (key := child.get("key")) is not None:
                    self._data[key][at] = child.text
                if key is None or len(child):
                    _refuse_graphs_within(child)
        self.count += len(elements)

    def attribute(self, root: Element, names: tuple[str, ...]) -> list[str | None] | None:
        """The first of `names` that the file has. networkx writes a key for each type of value."""
        keys = [x for x in root.findall("key") if x.get("for", "all") in (self.kind, "all")]
        for name in names:
            if own := [x for x in keys if x.get("attr.name", x.get("id", "")).lower() == name]:
                values = [own[0].findtext("default")] * self.count
                for key in own:
                    for at, text in self._data[key.get("id")].items():
                        values[at] = text
                return values
        return None


def read_graphml(source: Source) -> Graph:
    nodes, edges = _Items("node", "id"), _Items("edge", "source", "target", "directed")

    def take_from(graph: Element, end: int | None) -> None:
        by_kind = defaultdict(list)
        for element in graph[:end]:
            by_kind[plain_tag(element.tag)].append(element)
        del graph[:end]
        with source.at(None):
            if "hyperedge" in by_kind:
                raise InputError("hyperedges are not supported")
            nodes.add(by_kind.pop("node", []))
            edges.add(by_kind.pop("edge", []))
            for element in itertools.chain(*by_kind.values()):
                _refuse_graphs_within(element)

    def prune(root: Element) -> None:
        if len(root) and plain_tag(root[-1].tag) == "graph":
            take_from(root[-1], -1)

    root = read_xml(source, prune)
    if root.tag != "graphml" or len(graphs := list(root.iter("graph"))) != 1:
        raise source.error(None, "expected GraphML with one graph, and no graph within a node")
    take_from(graphs[0], None)
    number_of = {name: number for number, name in enumerate(nodes.columns["id"])}
    if None in number_of or len(number_of) < nodes.count:
        raise source.error(None, "each node needs an id of its own")
    try:
        ends = [list(map(number_of.__getitem__, edges.columns[x])) for x in ("source", "target")]
    except KeyError as error:
        raise source.error(None, f"an edge ends at {error}, which is no node's id") from None
    marks = {"true", "1", None} if graphs[0].get("edgedefault") == "directed" else {"true", "1"}
    with source.at(None):
        return listed_graph(
            distinct_names(nodes.attribute(root, ("name",)), nodes.columns["id"]),
            np.array(ends, int).T,
            as_weights(edges.attribute(root, EDGE_WEIGHTS)),
            as_weights(nodes.attribute(root, VERTEX_WEIGHTS)),
            directed=not marks.isdisjoint(edges.columns["directed"]),
        )
