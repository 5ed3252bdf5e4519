"""Build networks from Python objects: matrices, graphs, arrays and data frames."""

from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from .._errors import InputError, quote, suggest
from ..config.network_settings import EdgeRules
from ..config.values import Count, convert
from ..model.network import Csr
from .assembly import assemble
from .cells import ValueReader, as_text, cell_text, column_of, holds_numbers
from .edge_list import read_edges, with_split_edges
from .file import Edges, Reporter, require_room
from .formats.graphs import graph_edges, of_networkx
from .matrices import Labels, array_edges, distinct_names
from .names import Nodes, encode_after
from .roles import Roles, find_roles
from .tabular import Table, columns_of_frame, is_frame, table_of_columns, table_of_pairs
from .vocabulary import TRUTH_WORDS, named_ends


def from_matrix(matrix: Any, rows: str, names: Any, min_weight: float) -> Csr:
    """Build the network of `Network.from_scipy`."""
    row_role = convert(rows, Literal["source", "target"], "rows")
    rules = convert({"min_weight": min_weight}, EdgeRules, "network")
    reporter = Reporter("the matrix")
    labels = Labels()
    if is_frame(matrix):
        matrix, labels = _split_labels(matrix)
    if names is not None:
        labels = Labels(list(names), corner=labels.corner)
    if not hasattr(matrix, "tocoo"):
        matrix = _dense(matrix, reporter)
    return assemble(array_edges(matrix, labels, row_role, reporter), rules)


def _split_labels(frame: Any) -> tuple[object, Labels]:
    """Return a frame's values and its labels. Without an index, a column of text holds those."""
    if hasattr(frame, "index"):
        side = frame.index.get_level_values(-1)  # the innermost labels name the nodes
        corner = side.name
        top = frame.columns.get_level_values(-1)
    else:
        pairs = columns_of_frame(frame)
        corner, side = None, range(len(frame))
        if pairs and column_of(pairs[0][1]).type == pa.string():
            corner, cells = pairs.pop(0)
            side = column_of(cells).to_pylist()
        top = [heading for heading, _ in pairs]
        frame = np.array([np.asarray(cells) for _, cells in pairs]).T
    positions = list(range(len(frame)))
    is_reordered = set(side) == set(top) and list(side) != list(top)
    kept = [list(part) if is_reordered or list(part) != positions else None for part in (side, top)]
    return frame, Labels(kept[0], kept[1], str(corner or ""))


def _dense(matrix: object, reporter: Reporter) -> np.ndarray:
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix has rows of different lengths.") from None
    if array.dtype != object or array.ndim != 2:
        return array
    # Nullable columns, and columns of several types, come as Python objects.
    width = array.shape[1]
    reporter = reporter.describing(lambda n: f"entry [{n // width}, {n % width}] (from 0)")
    return ValueReader(reporter, TRUTH_WORDS).read(column_of(array.ravel())).reshape(array.shape)


def from_networkx(graph: Any, weight: str | None, **keys: object) -> Csr:
    """Build the network of `Network.from_networkx`."""
    rules = convert(keys, EdgeRules, "network")
    if weight != "auto":
        columns = {"weight": weight or "none", "sign": rules.columns and rules.columns.sign}
        rules = convert(keys | {"columns": columns}, EdgeRules, "network")
    return assemble(graph_edges(of_networkx(graph), rules, Reporter("the graph")), rules)


def from_edges(source: Any, target: Any, weight: Any, nodes: Any, **keys: object) -> Csr:
    """Build the network of `Network.from_edges`."""
    rules = convert(keys, EdgeRules, "network")
    reporter = Reporter("the edges")
    if target is None:
        table = _table_of_edges(source, reporter)
        table = with_split_edges(table.with_header() if table.has_header else table, rules)
        roles = find_roles(table, rules)
        table.origin.notes.append(str(roles))
    else:
        if rules.columns:
            raise InputError("separate arrays would ignore this key. Remove it.", "network.columns")
        if any(np.isscalar(end) or getattr(end, "ndim", 1) != 1 for end in (source, target)):
            raise reporter.error("each of source and target must be one-dimensional.")
        arrays = {"source": source, "target": target}
        if weight is not None:
            arrays["weight"] = [weight] * len(source) if np.isscalar(weight) else weight
        table = table_of_pairs(reporter, list(arrays.items())).with_header()
        roles = Roles(dict(zip(arrays, table.profiles({}), strict=True)))
    edges = read_edges(table, roles, rules, partial(_number_nodes, nodes=nodes))
    if not isinstance(nodes, int | np.integer | None):
        _require_listed(edges, rules.complex_separator)
    return assemble(edges, rules)


def _table_of_edges(edges: Any, reporter: Reporter) -> Table:
    """Return the table of a data frame, a mapping of columns, an array or a sequence of rows."""
    if is_frame(edges) and _is_adjacency(getattr(edges, "index", ()), list(edges.columns)):
        raise reporter.error("this table is a matrix. Give it to from_scipy, with `rows`.")
    if hasattr(edges, "reset_index"):
        edges = _with_ends_from_index(edges)
    if is_frame(edges) or isinstance(edges, Mapping):
        pairs = columns_of_frame(edges)
        headings = [heading for heading, _ in pairs]
        if headings and isinstance(headings[0], tuple):
            raise reporter.error("these are the edges of a graph. Give the graph to from_networkx.")
        if any(np.isscalar(cells) for _, cells in pairs):
            raise reporter.error("each column must be one-dimensional.")
        if headings != list(range(len(pairs))):
            return table_of_pairs(reporter, pairs)
        columns = [cells for _, cells in pairs]
    elif isinstance(edges, np.ndarray) and edges.ndim == 2:
        if len(edges) < edges.shape[1] > 3:
            raise reporter.error("expected one edge on each row. For a 2 × E array, pass *array.")
        columns = list(edges.T)
    else:
        try:
            columns = list(zip(*(None if isinstance(edges, str) else edges), strict=True))  # type: ignore[misc]
        except (TypeError, ValueError):
            kinds = "a data frame, rows of equal length, or separate arrays"
            raise reporter.error(f"expected {kinds}. For a file, use read_network.") from None
    return table_of_columns(reporter, None, [column_of(cells) for cells in columns])


def _is_adjacency(index: Collection[object], headings: list[object]) -> bool:
    """Return whether a frame is a matrix. A few rows with numbered columns may be edges."""
    is_square = 1 < len(index) == len(headings) and set(index) == set(headings)
    return is_square and (len(headings) > 4 or isinstance(headings[0], str))


def _with_ends_from_index(frame: Any) -> object:
    """Make columns of a pandas index that holds the ends, as that of a grouped frame does."""
    levels = [str(name) for name in frame.index.names if name is not None]
    has_ends = len(levels) > 1 or named_ends(levels) != (None, None)
    lacks_ends = None in named_ends(list(map(str, getattr(frame, "columns", ()))))
    return frame.reset_index() if has_ends and lacks_ends else frame


def _number_nodes(ends: list[pa.ChunkedArray], reporter: Reporter, nodes: Any) -> Nodes:
    """Number the nodes. Whole numbers from 0 with no gaps are positions, and others are names."""
    for column in ends[:2]:
        if (row := column.is_null(nan_is_null=True).index(True).as_py()) >= 0:
            remedy = "If pandas made it so from a name such as NA, use keep_default_na=False."
            raise reporter.error(f"a source or target is missing. {remedy}", row)
    is_count = isinstance(nodes, int | np.integer)
    if (is_count or nodes is None) and all(map(holds_numbers, ends)):
        numbers = [end.to_numpy() for end in ends]
        joined = np.concatenate(numbers)
        count = convert(nodes, Count, "nodes") if is_count else len(np.unique(joined))
        require_room(count, len(numbers[0]))
        is_position = (joined >= 0) & (joined < count) & (joined == np.floor(joined))
        if is_position.all():
            return [end.astype(np.int32) for end in numbers], count, count
        if is_count:
            n = int(np.argmin(is_position))
            message = f"{joined[n]} is not a node: they are 0 to {count - 1}."
            raise reporter.error(message, n % len(numbers[0]))
    elif is_count:
        raise InputError("a count needs numbered nodes. Give the list of names.", "nodes")
    names = distinct_names(map(cell_text, [] if nodes is None else nodes), reporter)
    listed = pa.chunked_array([names], pa.string())
    return encode_after(listed, [as_text(end) for end in ends])


def _require_listed(edges: Edges, separator: str | None) -> None:
    listed = set(edges.names[: edges.declared].to_pylist())
    for name in edges.names[edges.declared :].to_pylist():
        for member in map(str.strip, name.split(separator) if separator else [name]):
            if member not in listed:
                hint = suggest(member, listed)
                raise InputError(f"{quote(member)} is not listed.{hint}", "nodes")
