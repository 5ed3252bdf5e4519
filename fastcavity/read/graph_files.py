"""What the files that hold a graph share: their limits, and the choice of the nodes' names."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from .. import _limits
from .._errors import InputError, quote
from .._text import assumed_encoding, require_size, to_utf8
from ..model.network import Origin
from .file import NAME_KEYS, File, Format
from .graphs import Edge, Graph, graph_rows
from .rows import Rows

Parser = Callable[[str, Origin], Graph]  # raises a ValueError that says what is wrong
Attributes = Mapping[str, str]  # cells stay text, for the same rules as in a table

_BYTES_PER_FILE_BYTE = 30


def graph_format(kind: str, parse: Parser, suffixes: tuple[str, ...], opening: bytes) -> Format:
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
    nodes: Sequence[tuple[Any, Attributes]],
    edges: Sequence[tuple[Any, Any, Attributes, bool]],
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
    labels, naming = ids, "id"
    if all(re.fullmatch(r"n?\d+", str(node)) for node in ids):
        for key in ("label", "name"):
            given = [values.get(key) for _, values in nodes]
            if all(given) and len(set(given)) == len(given):
                labels, naming = given, key
    if labels is ids and set(ids) == set(range(len(ids))):
        labels, at = sorted(ids), {node: node for node in ids}  # the numbers are positions
    origin.notes.append(f"nodes are named by their `{naming}`")
    return Graph(labels, [Edge(at[s], at[t], values, both) for s, t, values, both in edges])
