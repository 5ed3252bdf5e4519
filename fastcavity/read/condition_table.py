"""Values by condition and heading, from a file, a data frame or a mapping."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import InputError, quote
from .._text import PADDING, composed, read_bytes
from ..model.network import Csr, Origin, node_test
from .body import full_rows, place_of, report_skipped, value_reader
from .cells import as_text
from .headings import is_counting
from .node_table import NUMBER_REMEDY, node_values, open_beside
from .rows import Places
from .table import Table, table_of_cells
from .titles import without_titles
from .vocabulary import MISSING_WORDS, TOTALS, rough_number
from .weights import ValueReader

_WORDS = MISSING_WORDS | {"true": 1.0, "false": 0.0}
_CONDITION_HEADINGS = ("condition", "conditions", "experiment", "sample", "treatment")


@dataclass(frozen=True)
class Entries:
    """Entry n is the value under heading[n] in the condition row[n]. NaN is no value."""

    conditions: list[str]
    row: np.ndarray
    heading: list[str]
    value: np.ndarray
    places: Places  # of the entries
    is_midas: bool = False


def read_entries(source: Any, network: Csr, origin: Origin, may_be_flat: bool) -> Entries:
    """If `may_be_flat`, names beside values are one condition, whose own name is empty."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        table = open_beside(
            path, read_bytes(path), network, origin, lambda t: _is_midas(t.sample[0])
        )
    elif hasattr(source, "columns") and hasattr(source, "itertuples"):
        table = _table_of_frame(source)
    elif isinstance(source, Mapping) or hasattr(source, "to_dict"):
        return _from_mapping(source, may_be_flat)
    else:
        raise InputError(
            "expected a path, a data frame or a mapping of condition to {node: value}, but found "
            f"{type(source).__name__}."
        )
    titled = without_titles(table, _is_midas)
    if may_be_flat and _is_flat(titled, network):
        names, values, places = node_values(table, "measured", None, network, origin)
        return Entries([""], np.zeros(len(names), int), names, values, places)
    return _from_table(titled.with_header(), network, origin)


def _is_midas(cells: list[str]) -> bool:
    return any(cell.startswith(("TR:", "DV:")) for cell in cells)


def _heads_names(heading: object) -> bool:
    return str(heading).casefold() in ("condition", "conditions")


def _table_of_frame(frame: Any) -> Table:
    """The index names the conditions, unless a column does."""
    first = frame.iloc[:, 0] if len(frame.columns) else frame.index
    is_named = str(first.name).casefold() in _CONDITION_HEADINGS or any(
        isinstance(cell, str) and rough_number(cell) is None and cell.casefold() not in _WORDS
        for cell in first
    )
    is_named = is_named or any(map(_heads_names, frame.columns))
    header = [*([] if is_named else [frame.index.name or "condition"]), *frame.columns]
    rows = frame.itertuples(index=not is_named, name=None)
    return table_of_cells("the data frame", as_text([header, *rows]), has_keys=False)


def _filled_columns(table: Table) -> list[int]:
    """Without the empty ones, and without an index before the names."""
    cells = list(zip(*([table.header] if table.header else []), *table.sample, strict=True))
    filled = [n for n in range(table.width) if any(cells[n])]
    is_index = len(filled) > 2 and not cells[filled[0]][0] and is_counting(cells[filled[0]][1:])
    has_names = is_index and any(
        cell and rough_number(cell) is None and cell.casefold() not in _WORDS
        for cell in cells[filled[1]][1:]
    )
    return filled[1:] if has_names else filled


def _is_flat(table: Table, network: Csr) -> bool:
    columns, is_node = _filled_columns(table), node_test(network)
    if len(columns) != 2 or _is_midas(table.sample[0]):
        return False
    corner, heading = (table.sample[0][n] for n in columns)
    if rough_number(heading) is not None:
        return not (is_node(heading) and corner.casefold() in _CONDITION_HEADINGS)
    return not is_node(heading) or is_node(corner)


def _from_table(table: Table, network: Csr, origin: Origin) -> Entries:
    header, records = table.header or [], list(full_rows(table))
    if is_midas := _is_midas(header):
        columns = [n for n, cell in enumerate(header) if cell.startswith(("TR:", "DA:", "DV:"))]
        conditions = [str(record.line) for record in records]
    else:
        first, *columns = sorted(_filled_columns(table), key=lambda n: not _heads_names(header[n]))
        conditions = [composed(record.cells[first]) for record in records]
        _require_nodes_across(table, network)
        _require_names(table, header[first], conditions, network)
        if conditions[-1].casefold() in set(TOTALS) - {"all"}:
            origin.warnings.append(
                f"{place_of(table, records[-1].line)} was read as the condition "
                f"{quote(conditions[-1])}. If it holds totals, remove it."
            )
    is_node = node_test(network)  # the other columns may hold anything
    is_read = {n: is_midas or is_node(header[n]) for n in columns}
    cells = [record.cells[n] if is_read[n] else "" for record in records for n in columns]

    def place(entry: int) -> str:
        row, n = divmod(entry, len(columns))
        return f"{table.unit} {records[row].line}, column {columns[n] + 1}"

    places = Places(table.name, place)
    reader = value_reader(table, _WORDS, NUMBER_REMEDY, places)
    values = reader.read(pa.chunked_array([cells], pa.string()))
    report_skipped(table, {}, pa.array(conditions), origin)
    row = np.repeat(np.arange(len(records)), len(columns))
    headings = [header[n] for n in columns] * len(records)
    return Entries(conditions, row, headings, values, places, is_midas)


def _require_nodes_across(table: Table, network: Csr) -> None:
    """Expression tables often have a row for each gene, or for each single value."""
    is_node = node_test(network)
    if not any(map(is_node, table.header or ())):
        for row, cells in enumerate(table.sample):
            if names := [cell for cell in cells if rough_number(cell) is None and is_node(cell)]:
                raise table.places.error(
                    f"the node {quote(names[0])} stands in a row, and no node heads a column. "
                    "Give each condition a row, and each node a column.",
                    row,
                )


def _require_names(table: Table, heading: str, conditions: list[str], network: Csr) -> None:
    if node_test(network)(heading) and all(
        not c or rough_number(c) is not None for c in conditions
    ):
        raise table.places.error(
            f"the first column is the node {quote(heading)}. Put the conditions' names before it.",
            0,
        )
    rows: dict[str, int] = {}
    for row, name in enumerate(conditions):
        if not name:
            raise table.places.error("this condition has no name. Give it one.", row)
        if rows.setdefault(name, row) != row:
            message = f"the condition {quote(name)} is repeated. Keep one, or rename the other."
            raise table.places.error(message, rows[name], row)


def _from_mapping(source: Any, may_be_flat: bool) -> Entries:
    given: Iterable[tuple[Any, Any]] = list(source.items())
    if may_be_flat and not any(hasattr(values, "items") for _, values in given):
        given = [("", source)]
    conditions: dict[str, int] = {}
    rows, names, cells = [], [], []
    for row, (condition, values) in enumerate(given):
        if conditions.setdefault(str(condition), row) != row:
            raise InputError(f"the condition {quote(str(condition))} is repeated. Keep one.")
        if not (values is None or hasattr(values, "items")):
            raise InputError(f"the condition {quote(condition)} needs {{node: value}} entries.")
        for name, value in () if values is None else values.items():
            rows.append(row)
            names.append(str(name).strip(PADDING))
            cells.append(str(value))
    if not conditions:
        raise InputError("the mapping is empty. Name a condition.")
    labels = list(conditions)

    def place(entry: int) -> str:
        condition = labels[rows[entry]]
        return (f"condition {quote(condition)}, " if condition else "") + quote(names[entry])

    places = Places("the mapping", place)
    values = ValueReader(places, _WORDS, NUMBER_REMEDY).read(pa.chunked_array([cells], pa.string()))
    return Entries(labels, np.array(rows, int), names, values, places)
