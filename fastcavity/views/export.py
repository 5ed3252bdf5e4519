"""Writes a table of a result, or of a sweep, as CSV or TSV."""

import os
import re
import warnings
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from .._errors import InputError, ResultWarning, counted, quote, some_of
from .._files import checked_output, refuse_existing, replacing
from ..config.document import parse_yaml
from ..config.resolved import flatten
from ..model.network import complexes_of
from ..results.result import Result, opened, variables_of
from .rankings import complex_separator
from .spreadsheets import as_spreadsheet_text
from .sweeps import Sweep, is_sweep, read_sweep
from .tables import LABELS, TABLES, Columns, Table

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n#%]|//')  # delimiters, and the marks of comments
# Readers of networks drop padding, but would take an apostrophe for a part of the name.
_GUARDS = {False: ("'", "'"), True: ("\xa0", "no-break space")}


class Written(NamedTuple):
    doubts: list[str]  # about the table
    stored_doubts: list[str]  # the results' own
    advice: list[str]  # on reading it back


def export(
    result: Result | str | os.PathLike[str], file: str | os.PathLike[str], *, table: str = "auto"
) -> None:
    """Write a .csv or .tsv table of a result, or of each point in a sweep's folder.

    `table` is nodes, summary, network, trajectory, covariance, sensitivity, fit, or a screen's
    changes or ranking. Names are guarded, so that a spreadsheet takes none for a formula.
    """
    for doubt in write_table(result, file, table).doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=2)


def _refuse_own_input(source: Any, path: Path) -> None:
    """net.yaml often reads net.csv, which is also the default name of its result's table."""
    results = [source]
    if is_sweep(source):
        sweep = read_sweep(source)
        results = [sweep.folder / point.file for point in sweep.finished]
    for each in results:
        with opened(each) as result:
            is_input = path.name in result.config and any(
                key.endswith((".file", ".data")) and Path(str(value)).resolve() == path
                for key, value in flatten(parse_yaml(result.config, "its config").value).items()
            )
        if is_input:
            raise InputError(f"{path} is an input of this result. Choose another output.")


def write_table(
    source: Any, file: str | os.PathLike[str], table: str, *, force: bool = True
) -> Written:
    path = checked_output(file)
    if path.exists():
        _refuse_own_input(source, path)
        refuse_existing(path, force)
    if path.suffix.lower() not in _DELIMITERS:
        raise InputError(f"{file}: a table's name must end in .csv or .tsv.")
    with replacing(path) as partial, partial.open("wb") as stream:
        writer = _Writer(stream, _DELIMITERS[path.suffix.lower()])
        if is_sweep(source):
            _write_sweep(read_sweep(source), table, writer)
        else:
            with opened(source) as result:
                writer.write_table(result, _table_for(result, table), {})
                writer.told.stored_doubts.extend(result.warnings)
    return writer.written()


def _table_for(result: Result, name: str) -> Table:
    held = [name for name, table in TABLES.items() if table.needs in variables_of(result)]
    if name not in ("auto", *held):
        raise InputError(f"this result has no table {quote(name)}. It has {', '.join(held)}.")
    return TABLES[held[0] if name == "auto" else name]


def _write_sweep(sweep: Sweep, name: str, writer: "_Writer") -> None:
    """Each point's table, after its values. A point with no result has rows with only those."""
    name = "summary" if name == "auto" else name
    writer.told.doubts.extend(sweep.doubts)
    headings, doubted = dict[str, None](), []
    for point in sweep.finished:  # whose columns may differ, if the method varies
        with opened(sweep.folder / point.file) as result:
            headings |= dict.fromkeys(next(iter(_table_for(result, name).parts(result))))
            doubted += [point.file] if result.warnings else []
    if doubted:
        writer.told.stored_doubts.append(
            f"{counted(len(doubted), 'point')} with warnings, which `fastcavity info` prints: "
            f"{some_of(doubted)}."
        )
    leading = ["condition"] if "condition" in headings else []
    writer.headings = list(dict.fromkeys(["file", *sweep.keys, "status", *leading, *headings]))
    for file, group in groupby(sweep.rows, lambda row: row.file):
        rows = list(group)
        values = {
            key: _number_or(text) for key, text in zip(sweep.keys, rows[0].values, strict=True)
        }
        point_columns = {"file": file, **values, "status": max(row.status for row in rows)}
        if rows[0].has_result:
            with opened(sweep.folder / file) as result:
                writer.write_table(result, _table_for(result, name), point_columns)
        else:
            for row in rows:
                place = {"condition": row.condition, "temperature": row.temperature}
                writer.write(point_columns | place)


def _number_or(text: str) -> float | str:
    """A negative number is no formula, and needs no guard."""
    return float(text) if re.fullmatch(r"-\d*\.?\d+(e[-+]?\d+)?", text) else text


class _Writer:
    def __init__(self, stream: BinaryIO, delimiter: str) -> None:
        self.stream, self.delimiter = stream, delimiter
        self.headings: list[str] = []
        self.told = Written([], [], [])
        self.guarded: set[str] = set()
        self.guard, self.guard_name = _GUARDS[False]
        self.needs_quotes = False

    def written(self) -> Written:
        if self.guarded:
            names = counted(len(self.guarded), "name")
            self.told.doubts.append(
                f"{names} got a leading {self.guard_name} so as not to become a formula."
            )
        return Written(*(list(dict.fromkeys(lines)) for lines in self.told))

    def write_table(self, result: Result, table: Table, leading: Columns) -> None:
        self.guard, self.guard_name = _GUARDS[table.is_read_back]
        if table.is_read_back and len(complexes_of(result.network)):
            mark = complex_separator(result.network)
            lines = self.told.advice if mark == "&" else self.told.doubts
            lines.append(f'It has complexes: read it with `complex_separator: "{mark}"`.')
        labels = cache(lambda labels_of: self._array(labels_of(result)))
        for part in table.parts(result):
            named = {
                heading: labels(LABELS[heading]).take(self._array(positions))
                for heading, positions in part.items()
                if heading in LABELS and positions is not None
            }
            self.write(leading | part | named)

    def _array(self, values: Any) -> Any:
        import pyarrow as pa

        if isinstance(values, pa.Array):
            return values
        values = np.atleast_1d(values)
        if values.dtype.kind not in "OU" or values[0] is None:
            return pa.array(values, from_pandas=True)  # which makes NaN blank
        texts = [str(value) for value in values]
        safe = [as_spreadsheet_text(text, self.guard) for text in texts]
        self.guarded.update(new for new, old in zip(safe, texts, strict=True) if new != old)
        self.needs_quotes |= bool(_NEEDS_QUOTES.search("".join(texts)))
        return pa.array(safe)

    def write(self, columns: Columns) -> None:
        import pyarrow as pa
        from pyarrow import csv

        self.headings = self.headings or list(columns)
        if self.stream.tell() == 0:
            quoted = [_quoted(heading) for heading in self.headings]
            self.stream.write(f"{self.delimiter.join(quoted)}\n".encode())
        arrays = [self._array(columns.get(heading)) for heading in self.headings]
        (rows,) = np.broadcast_shapes(*{len(array) for array in arrays})
        arrays = [array if len(array) == rows else pa.repeat(array[0], rows) for array in arrays]
        options = csv.WriteOptions(
            include_header=False,
            delimiter=self.delimiter,
            quoting_style="needed" if self.needs_quotes else "none",
        )
        csv.write_csv(pa.table(arrays, names=self.headings), self.stream, options)


def _quoted(heading: str) -> str:
    """A varied key may hold a node's name."""
    return '"{}"'.format(heading.replace('"', '""')) if _NEEDS_QUOTES.search(heading) else heading
