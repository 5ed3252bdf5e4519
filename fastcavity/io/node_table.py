"""A table of one value for each named node."""

from pathlib import Path

import numpy as np

from .._errors import InputError, quote, some_of
from ..config.network import NetworkFile
from ..network.csr import Csr, Origin, labels_of, origin_of
from .file import File
from .hdf5 import HDF5_SIGNATURE, faults_of, open_result, read_array
from .headings import find_column, is_counting
from .names import encode_names
from .table import Table
from .weights import ValueReader, normal_form, rough_number

_NAME_HEADINGS = ("node", "name", "gene", "id", "symbol", "label", "neuron", "nodes", "names")
_VALUE_HEADINGS = {
    "threshold": ("threshold", "thresholds", "theta", "θ", "value"),
    "clamp": ("clamp", "value", "probability", "state"),
    "initial": ("initial", "value", "probability", "state"),
}


def read_node_table(
    path: Path, data: bytes, kind: str, column: str | int | None, network: Csr, origin: Origin
) -> dict[str, float]:
    """`kind` is threshold, clamp or initial."""
    if data.startswith(HDF5_SIGNATURE):
        with faults_of(path), open_result(path, data) as file:
            if kind not in file:
                raise InputError(f"{path} holds no per-node {kind}.")
            names, values = read_array(file["node"]), read_array(file[kind])
            return {str(name): v for name, v in zip(names, values, strict=True) if not np.isnan(v)}

    known = {str(label).casefold() for label in labels_of(network)}
    headings = {*_NAME_HEADINGS, *_VALUE_HEADINGS[kind]}
    encoding = getattr(origin_of(network).settings, "encoding", None)
    is_utf8 = data.decode(errors="ignore").encode() == data
    settings = NetworkFile(file=str(path), encoding=None if is_utf8 else encoding)
    table = Table(File(path, data, settings, origin))
    table.skip_titles(lambda cells: len(headings & {cell.casefold() for cell in cells}) > 1)
    first = table.sample[0]
    if table.width < 2:
        raise table.error(table.head[0].line, "expected a name and a value on each row.")
    has_number = any(rough_number(cell) is not None for cell in first)
    is_pandas_series = first in (["", "0"], ["0", "1"], ["", "0", "1"]) and "0" not in known
    if is_pandas_series or not (has_number or _names_a_node(first, known, headings)):
        table.take_header()
    name, value = _choose_columns(table, kind, column, known)

    name_cells, value_cells = table.columns([name, value])
    remedy = "Write it as a plain number, with a point for decimals."
    reader = ValueReader(table.places, expects_commas=table.delimiter == ";", remedy=remedy)
    values = reader.read(value_cells)
    (codes,), distinct = encode_names([name_cells])
    first_row = np.unique(codes, return_index=True)[1]
    if (differs := values != values[first_row[codes]]).any():
        row = int(np.argmax(differs))
        repeated = quote(distinct[int(codes[row])].as_py())
        raise table.places.error(
            f"{repeated} has two values. Keep one.", first_row[codes[row]], row
        )
    table.report(reader.is_value, distinct)
    return dict(zip(distinct.to_pylist(), values[first_row].tolist(), strict=True))


def _names_a_node(cells: list[str], known: set[str], headings: set[str]) -> bool:
    folded = {cell.casefold() for cell in cells}
    return bool(folded & known) and not (folded - known) & headings


def _choose_columns(
    table: Table, kind: str, column: str | int | None, known: set[str]
) -> tuple[int, int]:
    cells = list(zip(*table.sample, strict=True))
    header = [normal_form(heading) for heading in table.header or [""] * table.width]
    value = None if column is None else find_column(column, table.header, table.width, None)
    others = [n for n in range(table.width) if n != value]
    if len(others) > 1 + (value is None) and table.header and not header[0]:
        others = others[1:] if is_counting(cells[0]) else others

    def merit_as_names(n: int) -> tuple[bool, bool, int]:
        matches = sum(cell.casefold() in known for cell in cells[n])
        return header[n] in _NAME_HEADINGS and matches > 0, header[n] not in titles, matches

    titles = _VALUE_HEADINGS[kind]
    is_text = [any(rough_number(cell) is None and cell for cell in cells[n]) for n in others]
    by_position = table.header is None and not any(is_text)
    name = others[0] if by_position else max(others, key=merit_as_names)
    others.remove(name)
    if value is None:
        numeric = [n for n in others if any(rough_number(cell) is not None for cell in cells[n])]
        uncounted = [n for n in numeric if n > name or not is_counting(cells[n])]
        titled = [n for title in titles for n in others if header[n] == title]
        choices = titled[:1] or uncounted or numeric[-1:] or others[:1]
        if len(choices) > 1:
            raise table.error(
                table.head[0].line,
                f"the value could be in column {some_of(n + 1 for n in choices)}. Choose one, as "
                "in {file: ..., column: 2}.",
            )
        value = choices[0]
    return name, value
