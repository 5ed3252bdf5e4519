"""A graph, whose edges have attributes, to rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from .._errors import InputError, quote
from ..config.network import Columns, EdgeRules
from ..model.network import Origin
from .dialect import HEAD_ROWS
from .edge_rows import weights_of
from .matrices import distinct_names
from .roles import find_roles
from .rows import Places, Rows
from .vocabulary import SIGN_WORDS, with_signs
from .weights import COLUMN_REMEDY, ValueReader


class Edge(NamedTuple):
    source: int
    target: int
    attributes: Mapping[Any, Any]
    both_ways: bool


class Graph(NamedTuple):
    labels: Sequence[Any]  # of the nodes, in order
    edges: Sequence[Edge]


def of_networkx(graph: Any) -> Graph:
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
    origin.warnings += roles.doubts

    names: Any = len(labels)
    if list(labels) != list(range(len(labels))):
        names = pa.array(distinct_names(labels, places), pa.string())
    both_ways |= np.array(is_undirected)
    ends = np.array(source), np.array(target)
    return Rows(*ends, weight, names, places, len(labels), both_ways=both_ways)
