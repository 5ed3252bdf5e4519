"""Networks from Python objects: matrices, graphs, arrays and data frames."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import InputError, quote, suggest
from ..config.network import EdgeRules
from ..config.values import Count, convert, convert_struct
from ..model.network import Csr, Origin
from .assembly import assemble, require_room
from .edge_list import ends_of, weights_of
from .file import Places, Rows
from .formats.confined import numbers_or_text
from .formats.graphs import graph_rows, of_networkx
from .matrices import Labels, distinct_names, matrix_rows
from .names import encode_after
from .roles import Roles, find_roles
from .text.delimited import HEAD_ROWS
from .vocabulary import with_signs
from .weights import COLUMN_REMEDY, ValueReader

_PLACES = Places("the edges", "row {} (from 0)".format)


def from_matrix(matrix: Any, rows: str, names: Any) -> Csr:
    """Build the network of `Network.from_scipy`."""
    row_role = convert(rows, Literal["source", "target"], "rows")
    labels: tuple[Any, Any] = (names, None)
    corner, origin = getattr(getattr(matrix, "index", None), "name", None), Origin()
    if hasattr(matrix, "columns") and names is None:
        numbers = list(range(len(matrix)))
        side, top = list(matrix.index), list(matrix.columns)
        if set(side) == set(top) and side != top:
            labels = side, top
        else:
            labels = (None if side == numbers else side, None if top == numbers else top)
    if not hasattr(matrix, "tocoo"):
        try:
            matrix = np.asarray(matrix)
        except ValueError:
            raise InputError("the matrix has rows of different lengths.") from None
    rows_read = matrix_rows(
        matrix, Labels(*labels, str(corner or "")), row_role, "the matrix", origin
    )
    return assemble(rows_read, EdgeRules(), origin)


def from_networkx(graph: Any, weight: str | None, **given: object) -> Csr:
    """Build the network of `Network.from_networkx`."""
    if weight != "auto":
        given = {**given, "columns": {"weight": weight or "none"}}
    rules, origin = convert_struct(given, EdgeRules, "network"), Origin()
    return assemble(graph_rows(of_networkx(graph), rules, "the graph", origin), rules, origin)


def from_edges(source: Any, target: Any, weight: Any, nodes: Any, **given: object) -> Csr:
    """Build the network of `Network.from_edges`."""
    rules, origin = convert_struct(given, EdgeRules, "network"), Origin()
    reader = ValueReader(_PLACES, with_signs(rules.signs), COLUMN_REMEDY)
    if target is not None:
        if rules.columns:
            raise InputError("separate arrays would ignore this key. Remove it.", "network.columns")
        if np.isscalar(weight):
            weight = [weight] * len(source)
        arrays = {"source": source, "target": target, "weight": weight}
        cells = {role: _column(values) for role, values in arrays.items() if values is not None}
        roles = Roles({})
    else:
        header, columns = _table(source)
        sample = zip(*(list(column[:HEAD_ROWS]) for column in columns), strict=False)
        texts = [[str(cell) for cell in row] for row in sample]
        if not texts:
            raise _PLACES.error("the network is empty: it has no edges.")
        roles = find_roles(header, texts, rules.columns, reader.words, _PLACES)
        cells = {role: _column(columns[column.index]) for role, column in roles.columns.items()}
        origin.notes.append(str(roles))
        origin.warnings += roles.warnings
    if len(lengths := {len(column) for column in cells.values()}) > 1:
        raise _PLACES.error(f"the arrays have different lengths: {sorted(lengths)}.")
    weights, both_ways = weights_of(cells, roles, reader)
    codes, names, declared = _encode_ends(ends_of(cells, _PLACES), nodes)
    rows = Rows(
        codes[0],
        codes[1],
        weights,
        names,
        _PLACES,
        declared,
        both_ways=both_ways,
        equal_rows=roles.equal_rows,
    )
    if not isinstance(nodes, int | np.integer | None):
        _require_listed(rows, rules.complex_separator)
    return assemble(rows, rules, origin)


def _table(edges: Any) -> tuple[list[str] | None, list[Any]]:
    if isinstance(edges, Mapping) or hasattr(edges, "columns"):
        keys = list(getattr(edges, "column_names", None) or getattr(edges, "columns", edges))
        if keys and isinstance(keys[0], tuple):
            raise _PLACES.error("these are the edges of a graph. Give the graph to from_networkx.")
        if len(keys) > 1 and _is_adjacency(edges, keys):
            raise _PLACES.error("this table is a matrix. Give it to from_scipy, with `rows`.")
        header = None if keys == list(range(len(keys))) else [str(key) for key in keys]
        return header, [np.asarray(edges[key]) for key in keys]
    if isinstance(edges, np.ndarray) and edges.ndim == 2:
        if len(edges) < edges.shape[1] > 3:
            raise _PLACES.error("expected one edge on each row. For a 2 × E array, pass *array.")
        return None, list(edges.T)
    try:
        if isinstance(edges, str):
            raise TypeError
        return None, list(zip(*edges, strict=True))
    except (TypeError, ValueError):
        raise _PLACES.error(
            "expected a data frame, rows of equal length, or separate arrays. For a file, use "
            "read_network."
        ) from None


def _is_adjacency(frame: Any, keys: list[Any]) -> bool:
    """A few rows with numbered columns could be edges as well."""
    index = getattr(frame, "index", ())
    is_square = len(index) == len(keys) and set(index) == set(keys)
    return is_square and (len(keys) > 4 or isinstance(keys[0], str))


def _column(values: Any) -> pa.ChunkedArray:
    """Numbers stay numbers, and everything else becomes text."""
    if np.isscalar(values) or getattr(values, "ndim", 1) != 1:
        raise _PLACES.error("each of source, target and weight must be one-dimensional.")
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        array = pa.array([None if v is None or v != v else str(v) for v in values], pa.string())
    column = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    try:
        return numbers_or_text(column)
    except pa.ArrowException:
        return pa.chunked_array([[str(value) for value in values]], pa.string())


def _encode_ends(ends: list[pa.ChunkedArray], nodes: Any) -> tuple[list[np.ndarray], Any, int]:
    """Whole numbers from 0 with no gaps are positions. Any others are names."""
    for column in ends:
        if column.null_count:
            row = pc.index(pc.is_null(column), True).as_py()
            raise _PLACES.error(
                "a source or target is missing. If pandas made it so from a name such as NA, "
                "read the table with keep_default_na=False.",
                row,
            )
    is_count = isinstance(nodes, int | np.integer)
    if (is_count or nodes is None) and not any(pa.types.is_string(end.type) for end in ends):
        numbers = [end.to_numpy() for end in ends]
        both = np.concatenate(numbers)
        count = convert(nodes, Count, "nodes") if is_count else len(np.unique(both))
        require_room(count, len(numbers[0]))
        is_position = (both >= 0) & (both < count) & (both == np.floor(both))
        if is_position.all():
            return [end.astype(np.int32) for end in numbers], count, count
        if is_count:
            row = int(np.argmin(is_position))
            raise _PLACES.error(
                f"{both[row]} is no node of 0 to {count - 1}.", row % len(numbers[0])
            )
    elif is_count:
        raise InputError("a count needs numbered nodes. Give the list of names.", "nodes")
    listed = pa.chunked_array(
        [distinct_names([] if nodes is None else nodes, _PLACES)], pa.string()
    )
    texts = [end.cast(pa.string()) for end in ends]
    if any(pc.any(pc.match_substring(text, "\0")).as_py() for text in (listed, *texts)):
        raise _PLACES.error("a name holds a null character. Remove it.")
    return encode_after(listed, texts)


def _require_listed(rows: Rows, separator: str | None) -> None:
    listed = set(rows.names[: rows.declared].to_pylist())
    for name in rows.names[rows.declared :].to_pylist():
        for member in map(str.strip, name.split(separator) if separator else [name]):
            if member not in listed:
                raise InputError(
                    f"{quote(member)} is not listed.{suggest(member, listed)}", "nodes"
                )
