"""A table of one value for each named node."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._errors import InputError, counted, quote, some_of
from ..config.network import NetworkFile
from ..model.network import Csr, Origin, find_nodes, node_test, origin_of
from .file import File, Places
from .formats.result_file import HDF5_SIGNATURE, faults_of, open_result, read_array
from .formats.workbooks import OPENING, holds_network, open_sheet
from .names import encode_names
from .text.delimited import Table, open_table, read_columns, report_skipped, value_reader
from .text.structure import without_titles
from .vocabulary import (
    DATE,
    MISSING_WORDS,
    NODE_HEADINGS,
    VALUE_HEADINGS,
    Words,
    find_column,
    is_counting,
    is_value,
    normal_form,
    rough_number,
    with_signs,
)

NUMBER_REMEDY = "Write it as a plain number, with a point for decimals."


def read_node_table(
    path: Path,
    data: bytes,
    kind: str,
    column: str | int | None,
    network: Csr,
    origin: Origin,
    unknown: str = "error",
) -> dict[str, float]:
    """`kind` is a key of VALUE_HEADINGS. A node whose value is missing is left out."""
    if data.startswith(HDF5_SIGNATURE):
        with faults_of(path), open_result(path, data) as file:
            if kind not in file:
                raise InputError(f"{path} holds no per-node {kind}.")
            names, values = list(map(str, read_array(file["node"]))), read_array(file[kind])
        places = Places(str(path), "node {}".format)
    else:

        def has_heading(table: Table) -> bool:
            cells = {normal_form(cell) for record in table.head[:30] for cell in record.cells}
            return bool(cells & set(VALUE_HEADINGS[kind]) - {"value"})

        table = open_beside(path, data, network, origin, has_heading)
        names, values, places = node_values(table, kind, column, network, origin)
        if missing := int(np.isnan(values).sum()):
            origin.notes.append(f"{path.name}: {counted(missing, 'row')} with no value skipped")
    is_node = node_test(network)
    strangers = [n for n, name in enumerate(names) if not is_node(name)]
    if strangers and unknown == "error":
        remedy = "Correct it, or add `unknown: ignore` beside `file`."
        raise places.error(f"{no_such_node(network, names[strangers[0]])} {remedy}", strangers[0])
    if len(strangers) == len(names):
        raise places.error(f"none of its names ({some_of(names)}) is a node of the network.")
    if strangers:
        origin.notes.append(ignored(path.name, [names[n] for n in strangers]))
    pairs = zip(names, values.tolist(), strict=True)
    return {name: value for name, value in pairs if not math.isnan(value) and is_node(name)}


def open_beside(
    path: Path, data: bytes, network: Csr, origin: Origin, fits: Callable[[Table], bool]
) -> Table:
    """A text file or a sheet that goes with a network, whose `encoding` it may share."""
    is_utf8 = data.decode(errors="ignore").encode() == data
    encoding = None if is_utf8 else getattr(origin_of(network).settings, "encoding", None)
    file = File(path, data, NetworkFile(file=str(path), encoding=encoding), origin)
    if not re.match(OPENING, data):
        return open_table(file, has_keys=False)

    def is_other(table: Table) -> bool:
        return table.width > 1 and not holds_network(table, file.settings)

    return open_sheet(file, [lambda t: fits(t) and is_other(t), is_other, fits], has_keys=False)


def no_such_node(network: Csr, name: str) -> str:
    """Return the message for a name that the network lacks, with the nearest one."""
    try:
        find_nodes(network, [name])
    except InputError as error:
        is_date = re.match(DATE, name)
        return f"{error} A spreadsheet may have made this date." if is_date else str(error)
    raise ValueError(f"{name} is a node")


def ignored(source: str, names: list[str]) -> str:
    """Return the note that lists the names which were ignored."""
    return (
        f"{source}: ignored {counted(len(names), 'name')} that the network lacks ({some_of(names)})"
    )


def node_values(
    table: Table, kind: str, column: str | int | None, network: Csr, origin: Origin
) -> tuple[list[str], np.ndarray, Places]:
    """The distinct names, their values, and where each stands."""
    words: Words = {}
    remedy = NUMBER_REMEDY
    if kind == "source_sign":
        words = with_signs(getattr(origin_of(network).settings, "signs", None))
        remedy = "Write 1 or -1."
    is_node, headings = node_test(network), {*NODE_HEADINGS, *VALUE_HEADINGS[kind]}
    table = without_titles(table, lambda cells: len(headings & set(map(str.casefold, cells))) > 1)
    first = table.sample[0]
    if table.width < 2:
        raise table.error(table.head[0].line, "expected a name and a value on each row.")
    is_pandas_series = first in (["", "0"], ["index", "0"], ["", "0", "1"]) or (
        first == ["0", "1"] and not is_node("0")
    )
    has_heading = any(cell.casefold() in headings and not is_node(cell) for cell in first)
    is_row = any(is_value(cell, words) for cell in first) or (
        any(map(is_node, first)) and not has_heading
    )
    if is_pandas_series or not is_row:
        table = table.with_header()

    (name_cells, value_cells), warnings = read_columns(
        table, _columns(table, kind, column, is_node, words)
    )
    reader = value_reader(table, {**MISSING_WORDS, **words}, remedy)
    values = reader.read(value_cells)
    if words and (is_odd := abs(abs(values) - 1) > 0).any():
        raise table.places.error(
            f"{values[is_odd][0]:g} is no sign. {remedy}", int(np.argmax(is_odd))
        )
    (codes,), names = encode_names([name_cells])
    first_row = np.unique(codes, return_index=True)[1]
    firsts = values[first_row[codes]]
    if (differs := (values != firsts) & ~(np.isnan(values) & np.isnan(firsts))).any():
        row = int(np.argmax(differs))
        repeated = quote(names[int(codes[row])].as_py())
        raise table.places.error(
            f"{repeated} has two values. Keep one.", first_row[codes[row]], row
        )
    origin.warnings += warnings
    report_skipped(table, words, names, origin)
    places = replace(table.places, of_row=lambda name: table.places.of_row(first_row[name]))
    return names.to_pylist(), values[first_row], places


def _columns(
    table: Table, kind: str, column: str | int | None, is_node: Callable[[str], bool], words: Words
) -> tuple[int, int]:
    """That of the names, and that of the values."""
    cells, titles = list(zip(*table.sample, strict=True)), VALUE_HEADINGS[kind]
    header = [normal_form(heading) for heading in table.header or [""] * table.width]
    value = None if column is None else find_column(column, table.header, table.width, None)
    others = [n for n in range(table.width) if n != value]
    while len(others) > 1 + (value is None) and not header[others[0]]:
        if any(cells[others[0]]) and not (table.header and is_counting(cells[others[0]])):
            break
        others = others[1:]  # an empty column, or an index

    def merit_as_names(n: int) -> tuple[bool, bool, int]:
        matches = sum(map(is_node, cells[n]))
        return header[n] in NODE_HEADINGS and matches > 0, header[n] not in titles, matches

    is_text = [any(rough_number(cell) is None and cell for cell in cells[n]) for n in others]
    by_position = table.header is None and not any(is_text)
    name = others[0] if by_position else max(others, key=merit_as_names)
    others.remove(name)
    if value is not None:
        return name, value
    numeric = [n for n in others if any(is_value(cell, words) for cell in cells[n])]
    uncounted = [n for n in numeric if n > name or not is_counting(cells[n])]
    titled = [n for title in titles for n in others if header[n] == title]
    choices = titled[:1] or uncounted or numeric[-1:] or others[:1]
    if len(choices) > 1:
        raise table.error(
            table.head[0].line,
            f"the value could be in column {some_of(n + 1 for n in choices)}. Choose one, as "
            "in {file: ..., column: 2}.",
        )
    return name, choices[0]
