"""GML: nested lists of keys and values. NetworkX would read the number 5e-05 as 5."""

import html
import re
from typing import Any

from ..._errors import quote
from ...model.network import Origin
from .graphs import Edge, Graph, attributes_of, graph_by_ids

Pairs = list[tuple[str, Any]]  # a value is text, or more pairs

_COMMENT = r"#.*+"
_GAP = rf"(?:\s++|{_COMMENT})*+"
_TOKEN = re.compile(
    rf'{_GAP}(?:(?P<key>[^\W\d][\w.-]*+){_GAP}(?P<value>\[|"[^"]*"|[^\s\[\]"]+)|(?P<end>\]|\Z)|)'
)
_ENTITY = re.compile(r"&#?\w{1,12};")


def _pairs(text: str) -> Pairs:
    open_lists: list[Pairs] = [[]]
    for token in _TOKEN.finditer(text):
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
    return attributes_of((k, v if isinstance(v, str) else "[...]") for k, v in pairs)


def _take_id(values: dict[str, str], key: str) -> int | str:
    if key not in values:
        raise ValueError(f"a node or an edge has no `{key}`")
    text = values.pop(key)
    return int(text) if re.fullmatch(r"[-+]?\d{1,30}", text) else text


def parse_gml(text: str, origin: Origin) -> Graph:
    """Return the one graph in a GML text."""
    if len(graphs := _lists(_pairs(text), "graph")) != 1:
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
    return graph_by_ids(nodes, edges, origin)
