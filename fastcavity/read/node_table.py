"""Read a table that gives one value, such as a threshold, for each node that it names."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError, counted, quote, some_of
from ..config.network_settings import NetworkFile
from ..model.network import Csr, Origin, find_nodes, node_test, origin_of
from . import vocabulary as vocab
from .cells import as_text
from .file import File, Reporter
from .formats.detection import open_table
from .formats.result_file import HDF5_SIGNATURE, faults_of, open_result, read_array
from .formats.table_files import holds_network
from .names import encode_names
from .structure import IsName, content_columns, with_any_header, without_titles
from .tabular import Profile, Table
from .vocabulary import Words, counts_up, is_value, normal_form

Choice = str | int | None  # a column's heading or its number, if the user gives one

_NO_NAME = "these rows have no name. Name their nodes, or remove them."
NUMBER_REMEDY = "Write it as a plain number, with a point for decimals."


def read_node_table(
    path: Path,
    data: bytes,
    kind: str,
    column: Choice,
    network: Csr,
    origin: Origin,
    unknown: str = "error",
) -> dict[str, float]:
    """Return the value of each node that has one in a table or in a result file.

    `kind` is a key of VALUE_HEADINGS, such as "threshold". `unknown` says whether a name that the
    network lacks is an "error" or one to "ignore".
    """
    if data.startswith(HDF5_SIGNATURE):
        with faults_of(path), open_result(path, data) as file:
            if kind not in file:
                raise InputError(f"{path} holds no per-node {kind}.")
            names = list(map(str, read_array(file["node"])))
            values = read_array(file[kind])
        reporter = Reporter(str(path), origin, "node {}".format)
    else:

        def has_heading(table: Table) -> bool:
            cells = {normal_form(cell) for row in table.head[:30] for cell in row.cells}
            return bool(cells & set(vocab.VALUE_HEADINGS[kind]) - {"value"})

        table = open_auxiliary(path, data, network, origin, has_heading)
        names, values, reporter = node_values(table, kind, column, network)
        if missing := int(np.isnan(values).sum()):
            origin.notes.append(f"{path.name}: {counted(missing, 'row')} with no value skipped")
    is_node = node_test(network)
    absent = [n for n, name in enumerate(names) if not is_node(name)]
    if absent and unknown == "error":
        remedy = "Correct it, or add `unknown: ignore` beside `file`."
        raise reporter.error(f"{no_such_node(network, names[absent[0]])} {remedy}", absent[0])
    if len(absent) == len(names):
        raise reporter.error(f"none of its names ({some_of(names)}) is a node of the network.")
    if absent:
        origin.notes.append(ignored(path.name, [names[n] for n in absent]))
    pairs = zip(names, values.tolist(), strict=True)
    return {name: value for name, value in pairs if not math.isnan(value) and is_node(name)}


def open_auxiliary(
    path: Path, data: bytes, network: Csr, origin: Origin, fits: Callable[[Table], bool]
) -> Table:
    """Open a table that goes with a network, whose `encoding` it may share.

    Of a workbook's sheets, one that `fits` and holds no network is preferred.
    """
    is_utf8 = data.decode(errors="ignore").encode() == data
    encoding = None if is_utf8 else getattr(origin_of(network).settings, "encoding", None)
    settings = NetworkFile(file=str(path), encoding=encoding)

    def is_other(table: Table) -> bool:
        return table.width > 1 and not holds_network(table, settings)

    file = File(path, data, settings, origin, has_keys=False)
    return open_table(file, [lambda table: fits(table) and is_other(table), is_other, fits])


def no_such_node(network: Csr, name: str) -> str:
    """Return the message for a name that the network lacks, with the nearest one that it has."""
    try:
        find_nodes(network, [name])
    except InputError as error:
        is_date = re.match(vocab.DATE, name)
        return f"{error} A spreadsheet may have made this date." if is_date else str(error)
    raise ValueError(f"{name} is a node")


def ignored(source: str, names: list[str]) -> str:
    """Return the note that lists the names which were ignored."""
    count = counted(len(names), "name")
    return f"{source}: ignored {count} that the network lacks ({some_of(names)})"


def node_values(
    table: Table, kind: str, column: Choice, network: Csr
) -> tuple[list[str], np.ndarray, Reporter]:
    """Return the distinct names in a table, their values, and where each stands."""
    words: Words = {}
    remedy = NUMBER_REMEDY
    if kind == "source_sign":
        words = vocab.with_signs(getattr(origin_of(network).settings, "signs", None))
        remedy = "Write 1 or -1."
    is_node = node_test(network)
    headings = {*vocab.NODE_HEADINGS, *vocab.VALUE_HEADINGS[kind]}

    def is_header(cells: list[str]) -> bool:
        has_heading = any(cell.casefold() in headings and not is_node(cell) for cell in cells)
        is_row = 1 < sum(map(bool, cells)) <= table.width + 1
        return has_heading and is_row and not any(is_value(cell, words) for cell in cells)

    table = with_any_header(without_titles(table, is_header), is_header, words, is_node)
    chosen = _columns(table, kind, column, is_node, words)
    (name_cells, value_cells), lines = replace(table, may_be_ragged=True).read(chosen)
    reporter = table.take(lines)
    values = table.reader(reporter, {**vocab.MISSING_WORDS, **words}, remedy).read(value_cells)
    if words and (is_odd := abs(abs(values) - 1) > 0).any():
        row = int(np.argmax(is_odd))
        raise reporter.error(f"{values[row]:g} is not a sign. {remedy}", row)
    (codes,), names = encode_names([as_text(name_cells)])
    first_row = np.unique(codes, return_index=True)[1]
    is_same = np.isclose(values, values[first_row[codes]], rtol=0, atol=0, equal_nan=True)
    if not is_same.all():
        row = int(np.argmin(is_same))
        name = names[int(codes[row])].as_py()
        message = f"{quote(name)} has two values. Keep one." if name else _NO_NAME
        raise reporter.error(message, first_row[codes[row]], row)
    return names.to_pylist(), values[first_row], reporter.take(first_row)


def _columns(table: Table, kind: str, choice: Choice, is_node: IsName, words: Words) -> list[int]:
    """Return the column of the names and that of the values, and report any others."""
    titles = vocab.VALUE_HEADINGS[kind]

    def has_names(columns: list[Profile]) -> bool:
        return columns[0].key in vocab.NODE_HEADINGS or columns[0].fraction(is_node) == 1

    def score_as_names(column: Profile) -> tuple[bool, bool, int]:
        matches = sum(map(is_node, column.cells))
        is_headed = column.key in vocab.NODE_HEADINGS and matches > 0
        return is_headed, column.key not in titles, matches

    if table.width < 2:
        raise table.error("expected a name and a value on each row.")
    value = None if choice is None else table.find_column(choice, key=None)
    content = content_columns(table, words, has_names)
    others = content if len(content) > 1 else table.profiles(words)
    others = [column for column in others if column.index != value]
    by_position = table.header is None and all(c.number_fraction == 1 for c in others)
    name = others[0] if by_position else max(others, key=score_as_names)
    others.remove(name)
    if value is None:
        numeric = [c for c in others if any(is_value(cell, words) for cell in c.cells)]
        uncounted = [c for c in numeric if c.index > name.index or not counts_up(c.cells)]
        titled = [c for title in titles for c in others if c.key == title]
        choices = titled[:1] or uncounted or numeric[-1:] or others[:1]
        if len(choices) > 1:
            cause = f"the value could be in column {some_of(c.index + 1 for c in choices)}"
            raise table.error(f"{cause}. Choose one, as in {{file: ..., column: 2}}.")
        value = choices[0].index
    if unused := [c.heading or c.index + 1 for c in others if c.index != value]:
        table.note(f"values from column {value + 1}; columns not used: {some_of(unused, 8)}")
    return [name.index, value]
