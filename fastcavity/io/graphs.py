"""A NetworkX graph to rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import InputError, quote
from ..config.network import Columns, EdgeRules
from ..network.csr import Origin
from .layout import LayoutFinder
from .matrices import distinct_names
from .rows import Places, Rows
from .weights import weight_reader, with_signs

_SAMPLE_EDGES = 200


def graph_rows(
    graph: Any, labels: Sequence[Any], rules: EdgeRules, name: str, origin: Origin
) -> Rows:
    """`labels` names the nodes. The edges' attributes are treated as the columns of a table."""
    given = rules.columns or Columns()
    if given.source or given.target:
        raise InputError("a graph knows its sources and targets. Remove them.", "network.columns")
    edges = list(graph.edges(data=True))
    if not edges:
        raise InputError(f"{name}: the network is empty: it has no edges.")
    nodes = list(graph)
    if list(labels) == nodes and set(nodes) == set(range(len(nodes))):
        labels = nodes = sorted(nodes)  # the numbers are positions, whatever order they came in
    position = {node: n for n, node in enumerate(nodes)}
    source, target = (np.array([position[edge[end]] for edge in edges]) for end in (0, 1))
    places = Places(
        name, lambda n: f"edge {quote(labels[source[n]])} -> {quote(labels[target[n]])}"
    )
    attributes = list(dict.fromkeys(key for _, _, values in edges for key in values))

    def cells(column: int, count: int | None = None) -> list[str]:
        return [str(values.get(attributes[column - 2], "")) for _, _, values in edges[:count]]

    sample = [cells(column, _SAMPLE_EDGES) for column in range(2, 2 + len(attributes))]
    ends = [["source"] * min(len(edges), _SAMPLE_EDGES)] * 2
    reader = weight_reader(places, with_signs(rules.signs, true=1.0))
    layout = LayoutFinder(
        ["(source)", "(target)", *map(str, attributes)],
        [list(row) for row in zip(*ends, *sample, strict=True)],
        Columns(1, 2, given.weight, given.sign),
        reader,
    ).find()
    values = {role: column for role, column in layout.roles.items() if column > 1}
    columns = {role: pa.chunked_array([cells(n)], pa.string()) for role, n in values.items()}
    weight, both_ways = layout.weights({"source": source, **columns}, reader)
    used = [f"{role} in {quote(attributes[n - 2])}" for role, n in values.items()]
    origin.notes.append("edge attributes: " + (", ".join(used) or "none used, so every edge is +1"))
    origin.warnings += layout.warnings

    names: Any = len(labels)
    if list(labels) != list(range(len(labels))):
        names = pa.array(distinct_names(labels, places), pa.string())
    both_ways |= not graph.is_directed()
    return Rows(source, target, weight, names, places, len(labels), both_ways=both_ways)
