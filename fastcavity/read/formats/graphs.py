"""What graph files and NetworkX graphs share: the nodes' names, and attributes as columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ... import _limits
from ..._errors import InputError, quote
from ..._text import assumed_encoding, require_size, to_utf8
from ...config.network import Columns, EdgeRules
from ...model.network import Origin
from ..edge_list import weights_of
from ..file import NAME_KEYS, File, Format, Places, Rows
from ..matrices import distinct_names
from ..roles import find_roles
from ..text.delimited import HEAD_ROWS
from ..vocabulary import SIGN_WORDS, with_signs
from ..weights import COLUMN_REMEDY, ValueReader


class Edge(NamedTuple):
    """One edge of a graph, between the positions of two nodes."""

    source: int
    target: int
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


def graph_rows(graph: Graph, rules: EdgeRules, name: str, origin: Origin) -> Rows:
    """The edges' attributes are treated as the columns of a table."""
    labels, edges = graph
    given = rules.columns or Columns()
    if given.source or given.target:
        raise InputError("a graph knows its sources and targets. Remove them.", "network.columns")
    if not edges:
        raise InputError(f"{name}: the network is empty: it has no edges.")
    source, target, attributes, is_undirected = zip(*edges, strict=True)
    places = Places(
        name, lambda n: f"edge {quote(labels[source[n]])} -> {quote(labels[target[n]])}"
    )
    keys = list(dict.fromkeys(key for values in attributes for key in values))
    sample = [["", "", *(str(v.get(key, "")) for key in keys)] for v in attributes[:HEAD_ROWS]]
    words = with_signs(rules.signs, SIGN_WORDS | {"true": 1.0})
    header = ["(source)", "(target)", *map(str, keys)]
    chosen = Columns(1, 2, given.weight, given.sign)
    roles = find_roles(header, sample, chosen, words, places)
    used = {
        role: keys[column.index - 2] for role, column in roles.columns.items() if column.index > 1
    }
    cells = {
        role: pa.chunked_array([[str(values.get(key, "")) for values in attributes]], pa.string())
        for role, key in used.items()
    }
    reader = ValueReader(places, words, COLUMN_REMEDY)
    weight, both_ways = weights_of({"source": source, **cells}, roles, reader)
    told = ", ".join(f"{role} in {quote(key)}" for role, key in used.items())
    origin.notes.append(f"edge attributes: {told or 'none used, so every edge is +1'}")
    origin.warnings += roles.warnings

    names: Any = len(labels)
    if list(labels) != list(range(len(labels))):
        names = pa.array(distinct_names(labels, places), pa.string())
    both_ways |= np.array(is_undirected)
    ends = np.array(source), np.array(target)
    return Rows(*ends, weight, names, places, len(labels), both_ways=both_ways)


Parser = Callable[[str, Origin], Graph]  # raises a ValueError that says what is wrong
Attributes = Mapping[str, str]  # cells stay text, for the same rules as in a table

_BYTES_PER_FILE_BYTE = 30


def graph_format(kind: str, parse: Parser, suffixes: tuple[str, ...], opening: bytes) -> Format:
    """Return the entry of a format that holds a graph."""
    return Format(partial(_read, kind, parse), NAME_KEYS | {"columns"}, suffixes, opening)


def _read(kind: str, parse: Parser, file: File) -> Rows:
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
    return graph_rows(graph, file.settings, str(path), file.origin)


def attributes_of(pairs: Iterable[tuple[str, str]]) -> dict[str, str]:
    """An attribute that is given twice keeps both values, so that it cannot pass for a weight."""
    found: dict[str, str] = {}
    for key, value in pairs:
        found[key] = value if found.get(key, value) == value else f"{found[key]} {value}"
    return found


def graph_by_ids(
    nodes: Sequence[tuple[int | str, Attributes]],
    edges: Sequence[tuple[int | str, int | str, Attributes, bool]],
    origin: Origin,
) -> Graph:
    """Ids that only number the nodes give way to names or labels, if those are distinct."""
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
