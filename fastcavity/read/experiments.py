"""Tables of conditions and of measurements, CellNOpt's MIDAS files among them, are read here."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import InputError, counted, quote, some_of
from .._text import PADDING, composed, read_bytes
from ..model.network import Csr, Origin, find_nodes, node_test
from .file import Places
from .formats.confined import as_text
from .node_table import NUMBER_REMEDY, no_such_node, node_values, open_beside
from .text.delimited import Table, full_rows, place_of, report_skipped, table_of_cells, value_reader
from .text.structure import without_titles
from .vocabulary import MISSING_WORDS, TOTALS, is_counting, rough_number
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


_PLACEHOLDERS = ("nocyto", "noinhib", "nolig")  # stand for no treatment


def split_midas(
    entries: Entries, network: Csr, origin: Origin
) -> tuple[dict[str, dict[int, float]], Entries]:
    """Each condition's clamps, and the measurements at the latest time, with their replicates."""
    grid = entries.value.reshape(len(entries.conditions), -1)
    header = entries.heading[: grid.shape[1]]
    source = Path(entries.places.origin).name
    treatments = _treatments(header, network, entries)
    clamps: dict[str, dict[int, float]] = {}
    names = []
    for row, values in enumerate(np.nan_to_num(grid).tolist()):
        for n, (label, _, inhibits) in treatments.items():
            if not (values[n] in (0, 1) if inhibits else 0 <= values[n] <= 1):
                rule = "An inhibitor is 0 or 1" if inhibits else "Scale a stimulus to [0, 1]"
                message = f"{quote(label)} is {values[n]:g}. {rule}."
                raise entries.places.error(message, row * len(header) + n)
        given = [(label, values[n]) for n, (label, _, _) in treatments.items() if values[n]]
        names.append("+".join(t if v == 1 else f"{t}={v!r}" for t, v in given) or "control")
        clamps[names[-1]] = {
            node: values[n] for n, (_, node, inhibits) in treatments.items() if not inhibits
        } | {node: 0.0 for n, (_, node, inhibits) in treatments.items() if inhibits and values[n]}
    cell_lines = [n for n, heading in enumerate(header) if heading.lower().endswith(":cellline")]
    if len(np.unique(np.nan_to_num(grid[:, cell_lines]), axis=0)) > 1:
        origin.warnings.append(
            f"{source} holds several cell lines, which were treated as one. Keep the rows of one."
        )

    is_kept, latest = np.zeros(grid.shape, bool), set()
    for n in (n for n, heading in enumerate(header) if heading.startswith("DV:")):
        clocks = [header.index(h) for h in (f"DA:{header[n][3:]}", "DA:ALL") if h in header]
        if not clocks:
            message = f"{quote(header[n])} has no time. Add the column DA:ALL."
            raise entries.places.error(message, n)
        times = np.nan_to_num(grid[:, clocks[0]], nan=-np.inf)
        is_kept[:, n] = times == times.max()
        latest.add(f"{times.max():g}")
    origin.notes.append(f"{source}: MIDAS, {counted(len(clamps), 'condition')}")
    if latest:
        times_used = ", ".join(sorted(latest))
        origin.notes.append(f"{source}: only the latest time is used ({times_used})")
    kept, number = np.flatnonzero(is_kept), {name: n for n, name in enumerate(clamps)}
    return clamps, Entries(
        list(clamps),
        np.array([number[name] for name in names])[entries.row[kept]],
        [entries.heading[entry][3:] for entry in kept],
        entries.value[kept],
        replace(entries.places, of_row=lambda entry: entries.places.of_row(kept[entry])),
        is_midas=True,
    )


def _treatments(
    header: list[str], network: Csr, entries: Entries
) -> dict[int, tuple[str, int, bool]]:
    """For each column of treatments: its label, its node, and whether it inhibits that."""
    is_node, treatments = node_test(network), {}
    for n, heading in enumerate(header):
        label, _, kind = heading[3:].partition(":")
        if (
            not heading.startswith("TR:")
            or kind.lower() == "cellline"
            or label.lower() in _PLACEHOLDERS
        ):
            continue
        name = label if is_node(label) else label.removesuffix("i")
        if not is_node(name):
            remedy = "Correct the heading, or remove this treatment's column and rows."
            raise entries.places.error(f"{no_such_node(network, label)} {remedy}", n)
        if header.index(heading) != n:
            raise entries.places.error(f"{quote(heading)} is repeated. Keep one.", n)
        inhibits = name != label or kind.lower().startswith("inhibitor")
        label = f"{name}i" if inhibits else name
        treatments[n] = label, int(find_nodes(network, [name])[0]), inhibits
    return treatments


ByCondition = dict[str, dict[int, float]]

_SCALING = (
    "Scale each node's measurements to activities from 0 to 1, as with (x - min) / (max - min)."
)


@dataclass(frozen=True)
class Measurements:
    """What was measured under each condition, by node position."""

    conditions: ByCondition  # measured values only
    clamps: ByCondition | None  # the treatments, if the source holds them
    unknown: list[str]  # measured names that the network lacks


def read_conditions(source: Any, network: Csr, origin: Origin, key: str | None) -> ByCondition:
    """`source` is a path, a data frame, or a mapping of condition to {node: value}."""
    with _blaming(key):
        entries = read_entries(source, network, origin, may_be_flat=False)
        if entries.is_midas:
            return split_midas(entries, network, origin)[0]
        if unknown := _unknown_names(entries, network):
            name = unknown[0]
            raise entries.places.error(no_such_node(network, name), entries.heading.index(name))
        return _by_condition(entries, network, origin, "A clamp is a probability; a blank is free.")


def read_measurements(source: Any, network: Csr, origin: Origin, key: str | None) -> Measurements:
    """The same sources. Names beside values, or a flat mapping, are one condition named ""."""
    with _blaming(key):
        entries, clamps = read_entries(source, network, origin, may_be_flat=True), None
        if entries.is_midas:
            clamps, entries = split_midas(entries, network, origin)
        unknown = _unknown_names(entries, network)
        measured = _by_condition(entries, network, origin, _SCALING)
        if not any(measured.values()):
            lacking = f" The network lacks {some_of(unknown)}." if unknown else ""
            raise entries.places.error(
                f"no node of the network has a measurement.{lacking} Give each condition a row, "
                "and each node a column."
            )
    # One file may be read twice, for its conditions and for its measurements.
    for lines in (origin.notes, origin.warnings):
        lines[:] = dict.fromkeys(lines)
    return Measurements(measured, clamps, unknown)


@contextmanager
def _blaming(key: str | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(str(error), key) from None


def _unknown_names(entries: Entries, network: Csr) -> list[str]:
    is_node = node_test(network)
    return [name for name in dict.fromkeys(entries.heading) if not is_node(name)]


def _by_condition(entries: Entries, network: Csr, origin: Origin, remedy: str) -> ByCondition:
    names = list(filter(node_test(network), dict.fromkeys(entries.heading)))
    position = dict(zip(names, find_nodes(network, names).tolist(), strict=True))
    found: list[dict[int, list[float]]] = [{} for _ in entries.conditions]
    triples = zip(entries.row.tolist(), entries.heading, entries.value.tolist(), strict=True)
    for entry, (row, name, value) in enumerate(triples):
        if name not in position or math.isnan(value):
            continue
        if not 0 <= value <= 1:
            message = f"{quote(name)} is {value:g}, which is not from 0 to 1. {remedy}"
            raise entries.places.error(message, entry)
        if position[name] in found[row] and not entries.is_midas:
            raise entries.places.error(f"node {quote(name)} is given twice. Keep one.", entry)
        found[row].setdefault(position[name], []).append(value)
    if averaged := sum(len(values) > 1 for nodes in found for values in nodes.values()):
        source = Path(entries.places.origin).name
        origin.notes.append(f"{source}: replicates averaged for {counted(averaged, 'measurement')}")
    return {
        condition: {node: fmean(values) for node, values in nodes.items()}
        for condition, nodes in zip(entries.conditions, found, strict=True)
    }
