"""Graphs, from NetworkX and from files of GraphML, GEXF, GML and Pajek.

Each format's parser gives a `Graph`. Its edges' attributes are then read as the columns of a table,
so that they follow the same rules as an edge list.
"""

import html
import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError, fromstring

import msgspec
import numpy as np
import pyarrow as pa

from ... import _limits
from ..._errors import InputError, quote
from ..._text import require_size
from ...config.network_settings import Columns, EdgeRules
from ...model.network import Origin
from ..edge_list import read_edges
from ..file import Edges, File, Reporter
from ..matrices import distinct_names
from ..names import Nodes
from ..roles import find_roles
from ..tabular import table_of_pairs
from ..vocabulary import parse_number

_BYTES_PER_ATTRIBUTE = 20
_BYTES_PER_FILE_BYTE = 30


class Edge(NamedTuple):
    """One edge between the ids of two nodes."""

    source: Any
    target: Any
    attributes: Mapping[str, object]
    both_ways: bool


class Graph(NamedTuple):
    """The nodes' labels and the edges of a graph."""

    labels: Mapping[Any, object]  # by the id of each node, in order
    edges: Sequence[Edge]


def of_networkx(graph: Any) -> Graph:
    """Return the nodes and edges of a NetworkX graph."""
    edges = [Edge(s, t, values, not graph.is_directed()) for s, t, values in graph.edges(data=True)]
    return Graph({node: node for node in graph}, edges)


def graph_edges(graph: Graph, rules: EdgeRules, reporter: Reporter) -> Edges:
    """Return a graph's edges, whose attributes are read as the columns of a table."""
    given = rules.columns or Columns()
    if given.source or given.target:
        raise InputError("a graph knows its sources and targets. Remove them.", "network.columns")
    if not graph.edges:
        raise reporter.error("the network is empty: it has no edges.")
    source, target, attributes, is_undirected = zip(*graph.edges, strict=True)
    keys = list(dict.fromkeys(key for values in attributes for key in values))
    size = _BYTES_PER_ATTRIBUTE * len(keys) * len(source)
    _limits.require_memory(size, f"Reading {reporter.name}", "Use an edge list.")
    is_numbered = set(graph.labels.values()) == set(range(len(graph.labels)))
    ids = sorted(graph.labels) if is_numbered else list(graph.labels)
    position = {node: n for n, node in enumerate(ids)}
    columns = [("(source)", map(position.get, source)), ("(target)", map(position.get, target))]
    attribute_columns = [(key, [values.get(key) for values in attributes]) for key in keys]

    def describe_edge(n: int) -> str:
        return f"edge {quote(graph.labels[source[n]])} -> {quote(graph.labels[target[n]])}"

    def number_nodes(ends: list[pa.ChunkedArray], reporter: Reporter) -> Nodes:
        labels = graph.labels.values()
        names = len(ids) if is_numbered else pa.array(distinct_names(labels, reporter))
        return [end.to_numpy() for end in ends], names, len(ids)

    table = table_of_pairs(reporter.describing(describe_edge), [*columns, *attribute_columns])
    table = table.with_header()
    ends = Columns(source=1, target=2, weight=given.weight, sign=given.sign)
    roles = find_roles(table, msgspec.structs.replace(rules, columns=ends))
    used = ", ".join(f"{r} in {quote(c.heading)}" for r, c in roles.columns.items() if c.index > 1)
    reporter.origin.notes.append(f"edge attributes: {used or 'none used, so every edge is +1'}")
    edges = read_edges(table, roles, rules, number_nodes)
    both_ways = edges.both_ways | np.array(is_undirected)[edges.lines]
    return replace(edges, both_ways=both_ways, equal_rows="warn")  # parallel edges are distinct


Parser = Callable[[str, Origin], Graph]  # raises a ValueError that says what is wrong
Attributes = Mapping[str, str]  # cells stay text, for the same rules as in a table


def read_graph(kind: str, parse: Parser, file: File) -> Edges:
    """Return the edges of a graph file, which `parse` reads from its text."""
    path, size = file.path, len(file.data)
    require_size(path, size, size, _limits.GRAPH_FILE_BYTES)
    _limits.require_memory(_BYTES_PER_FILE_BYTE * size, f"Reading {path}", "Use an edge list.")
    text = file.text().decode()
    file.origin.notes.append(f"{kind} graph")
    try:
        graph = parse(text, file.origin)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, ParseError) as error:
        raise InputError(f"{path} is not valid {kind}: {error}.") from None
    return graph_edges(graph, file.settings, Reporter(str(path), file.origin))


def _attributes(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Return pairs as attributes. One given twice keeps both values, and so is no number."""
    found: dict[str, str] = {}
    for key, value in pairs:
        found[key] = value if found.get(key, value) == value else f"{found[key]} {value}"
    return found


def _graph_of(nodes: list[tuple[Any, Attributes]], edges: list[Edge], origin: Origin) -> Graph:
    """Return a graph whose nodes are named by their ids, or by labels if the ids are numbers."""
    labels: dict[Hashable, object] = {}
    for node, _ in nodes:
        if node in labels:
            raise ValueError(f"two nodes have the id {quote(node)}")
        labels[node] = node
    if unknown := [end for edge in edges for end in edge[:2] if end not in labels]:
        raise ValueError(f"an edge ends at {quote(unknown[0])}, which is the id of no node")
    naming = "id"
    if all(re.fullmatch(r"n?\d+", str(node)) for node in labels):
        for key in ("label", "name"):
            given = {node: values.get(key) for node, values in nodes}
            if all(given.values()) and len(set(given.values())) == len(given):
                labels, naming = dict(given), key
    origin.notes.append(f"nodes are named by their `{naming}`")
    return Graph(labels, edges)


# GraphML and Gephi's GEXF. In both, an attribute is declared once, with a name and a default.

_BOTH_WAYS = {"directed": False, "undirected": True, "mutual": True}
_BOTH_WAYS |= {"true": False, "1": False, "false": True, "0": True}  # an edge's `directed`


def _xml_graph(text: str, kind: str) -> tuple[Element, Element]:
    """Return the root and its one graph, with no namespaces."""
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which are never expanded. Remove them.")
    root = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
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


def _xml_edge(element: Element, values: dict[str, str], direction: str) -> Edge:
    if direction.lower() not in _BOTH_WAYS:
        raise ValueError(f"{quote(direction)} is neither directed nor undirected")
    source, target = _required(element, "source"), _required(element, "target")
    return Edge(source, target, values, _BOTH_WAYS[direction.lower()])


class _Declarations:
    """The names and defaults of the attributes that a file declares."""

    def __init__(self, declarations: Iterable[Element], naming: str) -> None:
        self.names, self.defaults = {}, {}
        for key in declarations:
            name = self.names[key.get("id")] = key.get(naming) or _required(key, "id")
            if default := key.findtext("default"):
                self.defaults[name] = default

    def values(self, given: Iterable[tuple[str, str]]) -> dict[str, str]:
        return self.defaults | _attributes((self.names.get(k, k), value) for k, value in given)


def parse_graphml(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GraphML text."""
    root, graph = _xml_graph(text, "graphml")
    if graph.find("hyperedge") is not None:
        raise InputError("hyperedges are not read. Give each edge one source and one target.")
    declared = {}
    for tag in ("node", "edge"):
        keys = [key for key in root.findall("key") if key.get("for", "all") in (tag, "all")]
        declared[tag] = _Declarations(keys, "attr.name")

    def values(element: Element) -> dict[str, str]:
        data = [(_required(d, "key"), d.text or "") for d in element.findall("data") if not len(d)]
        drawn = element.findtext(f"data/*/{element.tag.title()}Label", "").strip()  # by yEd
        return ({"label": drawn} if drawn else {}) | declared[element.tag].values(data)

    default = graph.get("edgedefault", "directed")
    edges = [_xml_edge(e, values(e), e.get("directed", default)) for e in graph.iter("edge")]
    nodes = {_required(node, "id"): values(node) for node in graph.iter("node")}
    nodes |= {end: {} for edge in edges for end in edge[:2] if end not in nodes}
    return _graph_of(list(nodes.items()), edges, origin)


def parse_gexf(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GEXF text."""
    _, graph = _xml_graph(text, "gexf")
    if graph.get("mode") == "dynamic":
        origin.warnings.append("The graph changes in time. Its edges of all times were read.")
    declared = _Declarations(graph.findall("attributes[@class='edge']/attribute"), "title")
    has_weights = graph.find("edges/edge[@weight]") is not None

    def values(edge: Element) -> dict[str, str]:
        own = {key: edge.attrib[key] for key in ("weight", "kind", "label") if key in edge.attrib}
        given = [
            (value.get("for") or _required(value, "id"), _required(value, "value"))
            for value in edge.iter("attvalue")
        ]
        return ({"weight": "1"} if has_weights else {}) | declared.values([*own.items(), *given])

    default = graph.get("defaultedgetype", "undirected")
    edges = [_xml_edge(e, values(e), e.get("type", default)) for e in graph.iter("edge")]
    nodes: list = [(_required(node, "id"), node.attrib) for node in graph.iter("node")]
    return _graph_of(nodes, edges, origin)


# GML, which is nested lists of keys and values. NetworkX would read the number 5e-05 as 5.

Pairs = list[tuple[str, Any]]  # a value is text, or more pairs

_GAP = r"(?:\s++|#.*+)*+"  # white space and comments
_GML_TOKEN = re.compile(
    rf'{_GAP}(?:(?P<key>[^\W\d][\w.-]*+){_GAP}(?P<value>\[|"[^"]*"|[^\s\[\]"]+)|(?P<end>\]|\Z)|)'
)
_ENTITY = re.compile(r"&#?\w{1,12};")


def _gml_pairs(text: str) -> Pairs:
    """Parse a GML text into nested lists of keys and values."""
    open_lists: list[Pairs] = [[]]
    for token in _GML_TOKEN.finditer(text):
        key, value, end = token.groups()
        if value == "[":
            open_lists[-1].append((key, []))
            open_lists.append(open_lists[-1][-1][1])
        elif value:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value.strip('"'))
            open_lists[-1].append((key, value))
        elif end == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif end != "":
            line = text.count("\n", 0, token.end()) + 1
            found = text[token.end() - len(end or "") :][:50].partition("\n")[0]
            raise ValueError(f"line {line} has {quote(found)} in place of a key and its value")
    if len(open_lists) > 1:
        raise ValueError("it is cut short, since a bracket is not closed")
    return open_lists[0]


def _lists(pairs: Pairs, wanted: str) -> list[Pairs]:
    return [value for key, value in pairs if key == wanted and isinstance(value, list)]


def _flat(pairs: Pairs) -> dict[str, str]:
    return _attributes((k, v if isinstance(v, str) else "[...]") for k, v in pairs)


def _take_id(values: dict[str, str], key: str) -> int | str:
    """Remove an id from the attributes and return it, as a number if it is one."""
    if key not in values:
        raise ValueError(f"a node or an edge has no `{key}`")
    text = values.pop(key)
    return int(text) if re.fullmatch(r"[-+]?\d{1,30}", text) else text


def parse_gml(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GML text."""
    if len(graphs := _lists(_gml_pairs(text), "graph")) != 1:
        raise ValueError("it must hold exactly one graph")
    directed = dict(graphs[0]).get("directed", "0")
    if directed not in ("0", "1"):
        raise ValueError("`directed` must be 0 or 1")
    nodes: list = [(_take_id(node, "id"), node) for node in map(_flat, _lists(graphs[0], "node"))]
    edges = []
    for edge in map(_flat, _lists(graphs[0], "edge")):
        ends = _take_id(edge, "source"), _take_id(edge, "target")
        values = {key: value for key, value in edge.items() if key not in ("id", "key")}
        edges.append(Edge(*ends, values, directed == "0"))
    return _graph_of(nodes, edges, origin)


# Pajek, which lists numbered vertices and then sections of arcs (one way) and edges (both ways).

Line = tuple[int, list[str]]  # its number and its cells

_PAJEK_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
_BYTES_PER_VERTEX = 400


def _pajek_sections(text: str) -> list[list[Line]]:
    """Return the sections, each of which starts with its heading."""
    sections: list[list[Line]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip()[:1] not in ("", "%", "#"):
            if line.lstrip().startswith("*") or not sections:
                sections.append([])
            cells = [quoted or bare for quoted, bare in _PAJEK_CELL.findall(line)]
            sections[-1].append((number, cells))
    return [lines for lines in sections if lines[0][1][0].lower() != "*network" or lines[1:]]


def _vertex(cell: str, count: int, line: int) -> int:
    if not (re.fullmatch(r"\d{1,12}", cell) and 1 <= int(cell) <= count):
        raise ValueError(f"line {line} has {quote(cell)} in place of a vertex from 1 to {count}")
    return int(cell) - 1


def _pajek_labels(section: list[Line]) -> dict[int, str]:
    """Return the label of each vertex, which is its number from 1 if the file gives none."""
    (_, heading), *lines = section
    if not (found := re.match(r"(?i)\*vertices (\d{1,12})\b", " ".join(heading))):
        raise ValueError("it must start with *Vertices and their number")
    count = int(found[1])
    _limits.require_at_most(count, _limits.NODES, "nodes")
    _limits.require_memory(_BYTES_PER_VERTEX * count, "This network", "Use an edge list.")
    given: dict[int, str] = {}
    for line, cells in lines:
        if (vertex := _vertex(cells[0], count, line)) in given:
            raise ValueError(f"line {line} repeats vertex {cells[0]}")
        given[vertex] = cells[:2][-1]
    return {vertex: given.get(vertex) or str(vertex + 1) for vertex in range(count)}


def _pajek_links(kind: str, lines: list[Line], count: int) -> Iterator[tuple[int, int, str]]:
    """Yield the source, the target and the weight of each edge in a section."""
    if kind == "*matrix":
        cells = [cell for _, row in lines for cell in row]
        if len(cells) != count**2:
            raise ValueError(f"its matrix has {len(cells):,} cells for {count:,} vertices")
        yield from ((*divmod(n, count), c) for n, c in enumerate(cells) if parse_number(c) != 0)
        return
    for line, (first, *rest) in lines:
        source = _vertex(first, count, line)
        if kind.endswith("list"):
            yield from ((source, _vertex(cell, count, line), "1") for cell in rest)
        else:
            target, weight, *_ = *(rest or [""]), "1"
            is_drawing = re.fullmatch(r"[a-z]{1,3}\d?", weight) and len(rest) > 2  # as in "c Red"
            yield source, _vertex(target, count, line), "1" if is_drawing else weight


def parse_pajek(text: str, origin: Origin) -> Graph:
    """Return the one network in a Pajek text."""
    vertices, *sections = _pajek_sections(text) or [[(1, [])]]
    labels, edges = _pajek_labels(vertices), []
    for (line, (kind, *title)), *lines in sections:
        if kind.lower() not in _LINKS:
            raise InputError(f"line {line}: {quote(kind)} is not read. Save one network alone.")
        relation = {"relation": title[-1]} if title and title[0].startswith(":") else {}
        both_ways = kind.lower().startswith("*edges")
        for source, target, weight in _pajek_links(kind.lower(), lines, len(labels)):
            edges.append(Edge(source, target, {"weight": weight, **relation}, both_ways))
    return Graph(labels, edges)
