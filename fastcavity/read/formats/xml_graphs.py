"""GraphML and Gephi's GEXF. In both, an attribute is declared once, with a name and a default."""

import re
from collections.abc import Iterable
from xml.etree.ElementTree import Element, ParseError, fromstring

from ..._errors import InputError, quote
from ...model.network import Origin
from .graphs import Edge, Graph, attributes_of, graph_by_ids

_BOTH_WAYS = {"directed": False, "undirected": True, "mutual": True}
_BOTH_WAYS |= {"true": False, "1": False, "false": True, "0": True}  # an edge's `directed`


def _graph_in(text: str, kind: str) -> tuple[Element, Element]:
    """Return the root and its one graph, with no namespaces."""
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which are never expanded. Remove them.")
    try:
        root = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ParseError as error:
        raise ValueError(str(error)) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != kind:
        raise InputError(f"XML that opens with {quote(root.tag)} is not read. Export GraphML.")
    if len(graphs := list(root.iter("graph"))) != 1:
        raise ValueError("it must hold exactly one graph, with none nested in it")
    return root, graphs[0]


def _required(element: Element, key: str) -> str:
    if key not in element.attrib:
        raise ValueError(f"a <{element.tag}> has no `{key}`")
    return element.attrib[key]


def _edge(element: Element, values: dict[str, str], direction: str) -> Edge:
    if direction.lower() not in _BOTH_WAYS:
        raise ValueError(f"{quote(direction)} is neither directed nor undirected")
    source, target = _required(element, "source"), _required(element, "target")
    return Edge(source, target, values, _BOTH_WAYS[direction.lower()])


class _Declared:
    """The names and defaults of the attributes that a file declares."""

    def __init__(self, declarations: Iterable[Element], naming: str) -> None:
        self.names, self.defaults = {}, {}
        for key in declarations:
            name = self.names[key.get("id")] = key.get(naming) or _required(key, "id")
            if default := key.findtext("default"):
                self.defaults[name] = default

    def values(self, given: Iterable[tuple[str, str]]) -> dict[str, str]:
        return self.defaults | attributes_of((self.names.get(k, k), value) for k, value in given)


def parse_graphml(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GraphML text."""
    root, graph = _graph_in(text, "graphml")
    if graph.find("hyperedge") is not None:
        raise InputError("hyperedges are not read. Give each edge one source and one target.")
    keys = root.findall("key")
    declared = {
        tag: _Declared((key for key in keys if key.get("for", "all") in (tag, "all")), "attr.name")
        for tag in ("node", "edge")
    }

    def values(element: Element) -> dict[str, str]:
        data = [(_required(d, "key"), d.text or "") for d in element.findall("data") if not len(d)]
        drawn = element.findtext(f"data/*/{element.tag.title()}Label", "").strip()  # by yEd
        return ({"label": drawn} if drawn else {}) | declared[element.tag].values(data)

    default = graph.get("edgedefault", "directed")
    edges = [_edge(e, values(e), e.get("directed", default)) for e in graph.iter("edge")]
    nodes = {_required(node, "id"): values(node) for node in graph.iter("node")}
    nodes |= {end: {} for edge in edges for end in edge[:2] if end not in nodes}
    return graph_by_ids(list(nodes.items()), edges, origin)


def parse_gexf(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GEXF text."""
    _, graph = _graph_in(text, "gexf")
    if graph.get("mode") == "dynamic":
        origin.warnings.append("The graph changes in time. Its edges of all times were read.")
    declared = _Declared(graph.findall("attributes[@class='edge']/attribute"), "title")
    has_weights = graph.find("edges/edge[@weight]") is not None

    def values(edge: Element) -> dict[str, str]:
        own = {key: edge.attrib[key] for key in ("weight", "kind", "label") if key in edge.attrib}
        given = [
            (value.get("for") or _required(value, "id"), _required(value, "value"))
            for value in edge.iter("attvalue")
        ]
        return ({"weight": "1"} if has_weights else {}) | declared.values([*own.items(), *given])

    default = graph.get("defaultedgetype", "undirected")
    edges = [_edge(e, values(e), e.get("type", default)) for e in graph.iter("edge")]
    nodes: list = [(_required(node, "id"), node.attrib) for node in graph.iter("node")]
    return graph_by_ids(nodes, edges, origin)
