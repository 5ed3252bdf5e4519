"""What graph files and NetworkX graphs share: the nodes' names, and attributes as columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec
import numpy as np
import pyarrow as pa

from ... import _limits
from ..._errors import InputError, quote
from ..._text import assumed_encoding, require_size, to_utf8
from ...config.network_settings import Columns, EdgeRules
from ...model.network import Origin
from ..cells import Places
from ..edge_list import read_edges
from ..file import Edges, File
from ..matrices import distinct_names
from ..names import Nodes
from ..roles import find_roles
from ..tabular import table_of_pairs

_BYTES_PER_ATTRIBUTE = 20
_BYTES_PER_FILE_BYTE = 30


class Edge(NamedTuple):
    """One edge between the positions of two nodes, or between their ids while a file is parsed."""

    source: Any
    target: Any
    attributes: Mapping[str, object]
    both_ways: bool


class Graph(NamedTuple):
    """The nodes' labels and the edges of a graph."""

    labels: Sequence[object]  # of the nodes, in order
    edges: Sequence[Edge]


def of_networkx(graph: Any) -> Graph:
    """Return the nodes and edges of a NetworkX graph."""
    nodes, both_ways = list(graph), not graph.is_directed()
    if set(nodes) == set(range(len(nodes))):
        nodes = sorted(nodes)  # the numbers are positions, whatever order they came in
    at = {node: n for n, node in enumerate(nodes)}
    edges = [Edge(at[s], at[t], values, both_ways) for s, t, values in graph.edges(data=True)]
    return Graph(nodes, edges)


def graph_edges(graph: Graph, rules: EdgeRules, name: str, origin: Origin) -> Edges:
    """Return a graph's edges, whose attributes are read as the columns of a table."""
    given = rules.columns or Columns()
    if given.source or given.target:
        raise InputError("a graph knows its sources and targets. Remove them.", "network.columns")
    if not graph.edges:
        raise InputError(f"{name}: the network is empty: it has no edges.")
    source, target, attributes, is_undirected = zip(*graph.edges, strict=True)
    keys = list(dict.fromkeys(key for values in attributes for key in values))
    size = _BYTES_PER_ATTRIBUTE * len(keys) * len(source)
    _limits.require_memory(size, f"Reading {name}", "Use an edge list.")
    columns = [(key, [values.get(key) for values in attributes]) for key in keys]
    table = table_of_pairs(name, origin, [("(source)", source), ("(target)", target), *columns])

    def describe_edge(n: int) -> str:
        return f"edge {quote(graph.labels[source[n]])} -> {quote(graph.labels[target[n]])}"

    def number_nodes(ends: list[pa.ChunkedArray], places: Places) -> Nodes:
        count = len(graph.labels)
        is_numbered = list(graph.labels) == list(range(count))
        names = count if is_numbered else pa.array(distinct_names(graph.labels, places))
        return [end.to_numpy() for end in ends], names, count

    table = replace(table.with_header(), describe_line=describe_edge)
    ends = Columns(source=1, target=2, weight=given.weight, sign=given.sign)
    roles = find_roles(table, msgspec.structs.replace(rules, columns=ends))
    used = ", ".join(f"{r} in {quote(c.heading)}" for r, c in roles.columns.items() if c.index > 1)
    origin.notes.append(f"edge attributes: {used or 'none used, so every edge is +1'}")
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
    text, is_assumed = to_utf8(file.data, path, file.settings.encoding)
    if is_assumed:
        file.origin.warnings.append(assumed_encoding(path))
    file.origin.notes.append(f"{kind} graph")
    try:
        graph = parse(text.decode(), file.origin)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid {kind}: {error}.") from None
    return graph_edges(graph, file.settings, str(path), file.origin)


def attributes_of(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """Return pairs as attributes. One given twice keeps both values, and so is no number."""
    found: dict[str, str] = {}
    for key, value in pairs:
        found[key] = value if found.get(key, value) == value else f"{found[key]} {value}"
    return found


def graph_by_ids(nodes: list[tuple[Any, Attributes]], edges: list[Edge], origin: Origin) -> Graph:
    """Return a graph by its ids. Ids that only number the nodes give way to labels."""
    ids = [node for node, _ in nodes]
    at = {node: n for n, node in enumerate(ids)}
    if len(at) < len(ids):
        twice = next(node for n, node in enumerate(ids) if at[node] != n)
        raise ValueError(f"two nodes have the id {quote(twice)}")
    if strays := [end for edge in edges for end in edge[:2] if end not in at]:
        raise ValueError(f"an edge ends at {quote(strays[0])}, which is the id of no node")
    labels: Sequence[object] = ids
    naming = "id"
    if all(re.fullmatch(r"n?\d+", str(node)) for node in ids):
        for key in ("label", "name"):
            given = [values.get(key) for _, values in nodes]
            if all(given) and len(set(given)) == len(given):
                labels, naming = given, key
    if labels is ids and set(ids) == set(range(len(ids))):
        labels, at = sorted(ids), {node: int(node) for node in ids}  # the numbers are positions
    origin.notes.append(f"nodes are named by their `{naming}`")
    return Graph(labels, [Edge(at[s], at[t], values, both) for s, t, values, both in edges])
