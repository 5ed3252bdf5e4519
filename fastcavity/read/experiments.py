"""Read tables of conditions and of measurements, including CellNOpt's MIDAS files.

Every source first becomes a list of samples, each of which gives some nodes a value under one
condition. Samples of the same condition are replicates, and are averaged.
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, NamedTuple

import numpy as np

from .._errors import InputError, counted, errors_about, quote, some_of
from .._text import PADDING, composed, read_bytes
from ..model.network import Csr, Origin, find_nodes, node_test
from .cells import ValueReader, as_names, column_of, concat
from .file import Reporter
from .node_table import NUMBER_REMEDY, no_such_node, node_values, open_auxiliary
from .structure import content_columns, without_titles
from .tabular import Profile, Table, columns_of_frame, is_frame, table_of_pairs
from .vocabulary import MISSING_WORDS, NODE_HEADINGS, TOTALS, TRUTH_WORDS, parse_number

ValuesByCondition = dict[str, dict[int, float]]
Time = float | Literal["latest"]

_WORDS = MISSING_WORDS | TRUTH_WORDS
_MAIN_HEADINGS = ("condition", "conditions")
_CONDITION_HEADINGS = (*_MAIN_HEADINGS, "experiment", "sample", "treatment")
_NO_TREATMENT = ("nocyto", "noinhib", "nolig")  # placeholders in a MIDAS file
_CELL_KINDS = (":cellline", ":celltype")
_SCALING = "Scale each node's measurements to lie from 0 to 1, as with (x - min) / (max - min)."


@dataclass(frozen=True)
class Measurements:
    """What was measured under each condition, by node position.

    `clamps` holds the treatments, if the source gives them. `unknown` lists the measured names
    that the network lacks.
    """

    conditions: ValuesByCondition
    clamps: ValuesByCondition | None
    unknown: list[str]


class _Cell(NamedTuple):
    """The value under one name, which is NaN for a blank, and the cell's number in its Reporter."""

    name: str
    value: float
    place: int


class _Sample(NamedTuple):
    """One row or column of a table: the values under one replicate of a condition."""

    condition: str
    cells: list[_Cell]


class _Samples(NamedTuple):
    """The samples of one source, with what is needed to report on them."""

    samples: list[_Sample]
    reporter: Reporter
    is_midas: bool = False

    def unknown(self, network: Csr) -> dict[str, int]:
        """Return the place of the first cell under each name that the network lacks."""
        first: dict[str, int] = {}
        for cell in (cell for sample in self.samples for cell in sample.cells):
            first.setdefault(cell.name, cell.place)
        is_node = node_test(network)
        return {name: place for name, place in first.items() if not is_node(name)}


def read_conditions(
    source: object, network: Csr, origin: Origin, key: str | None
) -> ValuesByCondition:
    """Return the clamps in a file, a data frame, or a mapping of condition to {node: value}."""
    with errors_about(key):
        found = _read_samples(source, network, origin, may_be_flat=False)
        if found.is_midas:
            return dict(_midas_treatments(found, network))
        for name, place in found.unknown(network).items():
            raise found.reporter.error(no_such_node(network, name), place)
        clamps = _averaged(found, network, "A clamp is a probability; a blank is free.")
    versions = {(name, str([cell.value for cell in cells])) for name, cells in found.samples}
    if differing := sorted(n for n, count in Counter(n for n, _ in versions).items() if count > 1):
        found.reporter.warn(
            f"the rows of {some_of(differing)} give different clamps, which were averaged. If "
            "they are separate conditions, rename them."
        )
    return clamps


def read_measurements(
    source: object,
    network: Csr,
    origin: Origin,
    key: str | None,
    time: Time = "latest",
    range_remedy: str | None = _SCALING,
) -> Measurements:
    """Return the measurements in the same sources, at the given `time` of a MIDAS file.

    Names beside values, or a flat mapping, are one condition whose name is empty. A value outside
    [0, 1] is refused with the advice `range_remedy`. If that is None, any finite value is taken.
    """
    with errors_about(key):
        found = _read_samples(source, network, origin, may_be_flat=True)
        treatments = _midas_treatments(found, network) if found.is_midas else []
        if treatments:
            found = _midas_measurements(found, [name for name, _ in treatments], time)
        elif time != "latest":
            raise InputError("only a MIDAS file has times. Remove this key.", "fit.time")
        unknown = list(found.unknown(network))
        measured = _averaged(found, network, range_remedy)
        if not any(measured.values()):
            lacking = f" The network lacks {some_of(unknown)}." if unknown else ""
            raise found.reporter.error(f"no node of the network has a measurement.{lacking}")
    # One file may be read twice, for its conditions and for its measurements.
    for lines in (origin.notes, origin.warnings):
        lines[:] = dict.fromkeys(lines)
    return Measurements(measured, dict(treatments) or None, unknown)


def _averaged(found: _Samples, network: Csr, remedy: str | None) -> ValuesByCondition:
    """Return each condition's values by node position, averaged over its replicates."""
    names = list(filter(node_test(network), {c.name for _, cells in found.samples for c in cells}))
    position = dict(zip(names, find_nodes(network, names).tolist(), strict=True))
    lists: dict[str, dict[int, list[float]]] = {condition: {} for condition, _ in found.samples}
    for condition, cells in found.samples:
        seen = set()
        for name, value, place in cells:
            if name not in position or math.isnan(value):
                continue
            if remedy and not 0 <= value <= 1:
                message = f"{quote(name)} is {value:g}, which is not from 0 to 1. {remedy}"
                raise found.reporter.error(message, place)
            if position[name] in seen:
                raise found.reporter.error(f"node {quote(name)} is given twice. Keep one.", place)
            seen.add(position[name])
            lists[condition].setdefault(position[name], []).append(value)
    if count := sum(len(values) > 1 for nodes in lists.values() for values in nodes.values()):
        found.reporter.note(f"replicates averaged for {counted(count, 'measurement')}")
    return {name: {n: fmean(values) for n, values in row.items()} for name, row in lists.items()}


def _read_samples(source: Any, network: Csr, origin: Origin, may_be_flat: bool) -> _Samples:
    """Return the samples in a file, a data frame or a mapping.

    If `may_be_flat`, names beside values are one condition, whose own name is empty.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        table = open_auxiliary(path, read_bytes(path), network, origin, _has_midas_header)
    elif is_frame(source):
        table = table_of_pairs(Reporter("the data frame", origin), columns_of_frame(source))
        if hasattr(source, "index") and not _has_names(table.with_header().profiles(_WORDS)):
            index = (source.index.name or "condition", list(source.index))
            table = table_of_pairs(table, [index, *columns_of_frame(source)])
    elif hasattr(source, "items"):
        return _from_mapping(source, origin, may_be_flat)
    else:
        kinds = "a path, a data frame or a mapping of condition to {node: value}"
        raise InputError(f"expected {kinds}, but found {type(source).__name__}.")
    untitled = without_titles(table, _is_midas)
    if may_be_flat and _is_flat(untitled, node_test(network)):
        names, values, reporter = node_values(table, "measured", None, network)
        cells = list(map(_Cell, names, values.tolist(), range(len(names))))
        return _Samples([_Sample("", cells)], reporter)
    return _from_table(untitled.with_header(), node_test(network))


def _is_midas(cells: list[str]) -> bool:
    return any(cell.startswith(("TR:", "DV:")) for cell in cells)


def _has_midas_header(table: Table) -> bool:
    return _is_midas(table.header or table.sample[0])


def _has_names(columns: list[Profile]) -> bool:
    """Return whether one of these columns names the rows, so that an index is not needed."""
    is_first = columns[0].is_text or columns[0].key in _CONDITION_HEADINGS
    return is_first or any(column.key in _MAIN_HEADINGS for column in columns)


def _is_flat(table: Table, is_node: Callable[[str], bool]) -> bool:
    """Return whether a table holds only the names of nodes and their values."""
    headed = replace(table, header=table.sample[0], head=table.head[1:] or table.head)
    columns = content_columns(headed, _WORDS, _has_names)
    if len(columns) != 2 or _has_midas_header(table):
        return False
    corner, values = columns
    if parse_number(values.heading) is not None:
        return not (is_node(values.heading) and corner.key in _CONDITION_HEADINGS)
    return not is_node(values.heading) or is_node(corner.heading)


def _from_table(table: Table, is_node: Callable[[str], bool]) -> _Samples:
    """Find the column of labels, and whether it names the conditions or the nodes."""
    columns = content_columns(table, _WORDS, _has_names)
    if _has_midas_header(table):
        used = [column for column in columns if column.heading.startswith(("TR:", "DA:", "DV:"))]
        return _read_cells(table, used[0], used, used)._replace(is_midas=True)
    label, *others = sorted(columns, key=lambda column: column.key not in _MAIN_HEADINGS)
    counts = [sum(map(is_node, set(column.cells) - {"0", "1"})) for column in columns]
    if max(counts) and not any(is_node(column.heading) for column in columns):
        nodes = columns.pop(int(np.argmax(counts)))
        if label.key in _MAIN_HEADINGS and label is not nodes:
            raise table.error("each row holds one value. Give each node a column, or each a row.")
        if words := [str(column) for column in columns if column.is_text]:
            table.warn(f"{', '.join(words)} holds words, and was not read as a condition.")
        columns = [column for column in columns if not column.is_text]
        return _read_cells(table, nodes, columns, columns, has_nodes_in_rows=True)
    if is_node(label.heading) and not label.is_text:
        cause = f"the first column is the node {quote(label.heading)}"
        raise table.error(f"{cause}. Put the conditions' names before it.")
    if label.key in NODE_HEADINGS and label.is_text and label.fraction(is_node) == 1:
        table.warn(
            "both the rows and the columns are named after nodes, and the rows were read as the "
            "conditions. If so, head their column `condition`. If not, transpose the table."
        )
    return _read_cells(table, label, others, [c for c in others if is_node(c.heading)])


def _read_cells(
    table: Table,
    label: Profile,
    columns: list[Profile],
    numeric: list[Profile],
    has_nodes_in_rows: bool = False,
) -> _Samples:
    """Return a sample for each row or each column. Columns not in `numeric` count as blank."""
    indices = np.array([column.index for column in columns], int)
    (labels, *cells), lines = table.read([label.index, *indices])
    for n in (n for n, column in enumerate(columns) if column not in numeric):
        cells[n] = column_of([""] * len(lines))
    reporter = table.take_cells(np.tile(lines, len(columns)), np.repeat(indices, len(lines)))
    values = table.reader(reporter, _WORDS, NUMBER_REMEDY).read(concat(cells))
    numbers = np.arange(len(values)).reshape(len(columns), len(lines))
    conditions, names = [composed(column.heading) for column in columns], as_names(labels)
    if not has_nodes_in_rows:
        conditions, names, numbers = names, conditions, numbers.T
    rows = [list(map(_Cell, names, values[row].tolist(), row)) for row in numbers]
    if "" in conditions and label not in columns:
        line = lines[0 if has_nodes_in_rows else conditions.index("")]
        raise table.error("this condition has no name. Give it one.", line)
    if conditions and (last := conditions[-1]).casefold() in set(TOTALS) - {"all"}:
        table.warn(f"{quote(last)} was read as a condition. If it is a total, remove it.")
    return _Samples(list(map(_Sample, conditions, rows)), reporter)


def _from_mapping(source: Any, origin: Origin, may_be_flat: bool) -> _Samples:
    given = list(source.items())
    if may_be_flat and not any(hasattr(values, "items") for _, values in given):
        given = [("", source)]
    if not given:
        raise InputError("the mapping is empty. Name a condition.")
    samples = [_Sample(str(condition), []) for condition, _ in given]
    entries = []
    for sample, (condition, values) in zip(samples, given, strict=True):
        if not (values is None or hasattr(values, "items")):
            raise InputError(f"the condition {quote(condition)} needs {{node: value}} entries.")
        entries += [(sample, *pair) for pair in (() if values is None else values.items())]

    def place(n: int) -> str:
        (condition, _), name, _ = entries[n]
        return (f"condition {quote(condition)}, " if condition else "") + quote(name)

    reporter = Reporter("the mapping", origin, place)
    numbers = ValueReader(reporter, _WORDS, NUMBER_REMEDY).read(column_of([e[2] for e in entries]))
    for n, (sample, name, _) in enumerate(entries):
        sample.cells.append(_Cell(str(name).strip(PADDING), float(numbers[n]), n))
    return _Samples(samples, reporter)


def _midas_treatments(found: _Samples, network: Csr) -> list[tuple[str, dict[int, float]]]:
    """Return each row's clamps, with the name that they give to its condition."""
    treatments = dict(_treatment_columns(found, network))
    rows = []
    for _, cells in found.samples:
        labels = []
        stimuli, inhibited = {}, {}
        for n, (label, node, inhibits) in treatments.items():
            value = 0.0 if math.isnan(cells[n].value) else cells[n].value
            if not (value in (0, 1) if inhibits else 0 <= value <= 1):
                rule = "An inhibitor is 0 or 1" if inhibits else "Scale a stimulus to [0, 1]"
                raise found.reporter.error(f"{quote(label)} is {value:g}. {rule}.", cells[n].place)
            if value:
                labels.append(label if value == 1 else f"{label}={value!r}")
            if not inhibits:
                stimuli[node] = value
            elif value:
                inhibited[node] = 0.0
        rows.append(("+".join(labels) or "control", stimuli | inhibited))
    columns = zip(*(cells for _, cells in found.samples), strict=True)
    kinds = [cells for cells in columns if cells[0].name.lower().endswith(_CELL_KINDS)]
    if any(np.ptp(np.nan_to_num([cell.value for cell in cells])) for cells in kinds):
        cause = "it holds several cell lines, which were treated as one"
        found.reporter.warn(f"{cause}. Keep the rows of one.")
    found.reporter.note(f"MIDAS, {counted(len(dict(rows)), 'condition')}")
    return rows


def _treatment_columns(
    found: _Samples, network: Csr
) -> Iterator[tuple[int, tuple[str, int, bool]]]:
    """Yield each column of treatments with its label, its node, and whether it inhibits that."""
    is_node = node_test(network)
    header = found.samples[0].cells
    for n, (heading, _, place) in enumerate(header):
        label, _, kind = heading[3:].partition(":")
        is_placeholder = heading.lower().endswith(_CELL_KINDS) or label.lower() in _NO_TREATMENT
        if not heading.startswith("TR:") or is_placeholder:
            continue
        name = label if is_node(label) else label.removesuffix("i")
        if not is_node(name):
            remedy = "Correct the heading, or remove this column and the rows that it treats."
            raise found.reporter.error(f"{no_such_node(network, label)} {remedy}", place)
        if any(cell.name == heading for cell in header[:n]):
            raise found.reporter.error(f"{quote(heading)} is repeated. Keep one.", place)
        inhibits = name != label or kind.lower().startswith("inhibitor")
        yield n, (f"{name}i" if inhibits else name, int(find_nodes(network, [name])[0]), inhibits)


def _midas_measurements(found: _Samples, conditions: list[str], time: Time) -> _Samples:
    """Keep the measurements at one time, which is by default each condition's latest."""
    timed = []
    for condition, (_, cells) in zip(conditions, found.samples, strict=True):
        time_of = {c.name[3:]: c.value for c in cells if c.name.startswith("DA:")}
        for cell in (c._replace(name=c.name[3:]) for c in cells if c.name.startswith("DV:")):
            if (measured_at := time_of.get(cell.name, time_of.get("ALL"))) is None:
                message = f"{quote(cell.name)} has no time. Add the column DA:ALL."
                raise found.reporter.error(message, cell.place)
            timed.append((-math.inf if math.isnan(measured_at) else measured_at, condition, cell))
    latest = {(condition, cell.name): t for t, condition, cell in sorted(timed)}
    chosen = latest if time == "latest" else dict.fromkeys(latest, time)
    kept = [(t, name, cell) for t, name, cell in timed if t == chosen[name, cell.name]]
    times = ", ".join(f"{t:g}" for t in sorted({t for t, _, _ in kept or timed}))
    if timed and not kept:
        raise InputError(f"the file has nothing at this time. It has {times}.", "fit.time")
    note, warn = found.reporter.note, found.reporter.warn
    note(f"only the {'latest' if time == 'latest' else 'chosen'} time is used ({times})")
    last_time = {condition: t for t, condition, _ in sorted(kept)}
    if lacking := [name for name in dict.fromkeys(conditions) if kept and name not in last_time]:
        warn(f"the conditions {some_of(lacking)} have no measurement at time {times}.")
    if any(last_time.values()) and (early := [name for name, t in last_time.items() if t == 0]):
        warn(f"{some_of(early)} were measured only at time 0. `fit.time` leaves them out.")
    # Each cell is a sample of its own, since a node may be measured in two columns.
    samples = [_Sample(condition, [cell]) for _, condition, cell in kept]
    return found._replace(samples=[_Sample(name, []) for name in conditions] + samples)
