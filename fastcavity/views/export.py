"""Writes a table of a result, or of a whole sweep, as CSV or TSV."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, ResultWarning, counted, some_of
from .._files import checked_output, refuse_existing, replacing
from ..config.document import parse_yaml
from ..config.loader import flatten
from ..model.network import complexes_of
from ..results.result import Result, opened, variables_of
from .sweeps import SweepIndex, as_spreadsheet_text, is_sweep, read_sweep, worst_status
from .tables import NODE_HEADINGS, Columns, complex_separator, input_labels, table_parts

if TYPE_CHECKING:
    import pyarrow as pa

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n#%]|//')  # delimiters, and the marks that start comments
_NO_BREAK_SPACE = "\xa0"


def export(
    result: Result | str | os.PathLike[str],
    file: str | os.PathLike[str],
    *,
    table: str = "auto",
    nodes: Sequence[str | int] | None = None,
) -> None:
    """Write a table of a result, or of every point of a sweep, at full precision.

    A name that a spreadsheet would run as a formula is written with a prefix, and a
    `ResultWarning` says so.

    Parameters
    ----------
    result : Result or path
        A result, its file, or the folder of a sweep.
    file : path
        The file to write, whose name ends in .csv or .tsv. An existing file is replaced, unless it
        is one of the result's own inputs.
    table : str, default "auto"
        One of "nodes", "summary", "network", "trajectory", "covariance", "sensitivity", "fit",
        "changes", "ranking" and "states". The default is the one that suits the result.
        docs/plots.md lists the columns of each.
    nodes : sequence of str or int, optional
        For the table "states", up to 16 nodes whose joint states are listed. The default is all.

    Returns
    -------
    None

    Examples
    --------
    >>> from pathlib import Path
    >>> import fastcavity as fc
    >>> network = fc.Network.from_edges(["a", "b"], ["b", "c"])
    >>> fc.export(fc.solve(network, temperature=0.5), "nodes.csv")
    >>> Path("nodes.csv").read_text().splitlines()[:2]
    ['temperature,node,in_degree,out_degree,probability,converged', '0.5,a,0,1,0.5,true']
    """
    names = [nodes] if isinstance(nodes, str | int) else nodes
    write_table(result, file, table, nodes=names)


def write_table(
    source: Result | str | os.PathLike[str],
    file: str | os.PathLike[str],
    table: str,
    *,
    nodes: Sequence[str | int] | None = None,
    force: bool = True,
) -> "TableWriter":
    """Write a table as `export` does, and return the writer, whose messages a command prints."""
    if nodes is not None and table != "states":
        raise InputError("only the table `states` takes a list of nodes (--nodes). Remove it.")
    path = checked_output(file)
    sweep = read_sweep(source) if is_sweep(source) else None
    if sweep and table == "auto":
        table = "summary"
    if path.exists():
        for each in [sweep.folder / row.source for row in sweep.finished] if sweep else [source]:
            _refuse_own_input(each, path)
        refuse_existing(path, force)
    if path.suffix.lower() not in _DELIMITERS:
        raise InputError(f"{file}: a table's name must end in .csv or .tsv.")
    with replacing(path) as partial, partial.open("wb") as stream:
        writer = TableWriter(stream, _DELIMITERS[path.suffix.lower()], table, nodes)
        if sweep:
            _write_sweep(sweep, writer)
        else:
            with opened(source) as result:
                writer.write_result(result, leading={})
                writer.stored_warnings += dict.fromkeys(result.warnings)
    if writer.prefixed_names:
        names = counted(len(writer.prefixed_names), "name")
        prefix = "no-break space" if table == "network" else "'"
        writer.warnings.append(f"{names} got a leading {prefix} so as not to become a formula.")
    for warning in dict.fromkeys(writer.warnings):
        warnings.warn(warning, ResultWarning, stacklevel=3)
    return writer


def _refuse_own_input(source: Result | str | os.PathLike[str], path: Path) -> None:
    """Protect an input: net.yaml often reads net.csv, the default name of its result's table."""
    with opened(source) as result:
        is_input = path.name in result.config and any(
            key.endswith((".file", ".data")) and Path(str(value)).resolve() == path
            for key, value in flatten(parse_yaml(result.config, "its config").value).items()
        )
    if is_input:
        raise InputError(f"{path} is an input of this result. Choose another output.")


def _write_sweep(sweep: SweepIndex, writer: "TableWriter") -> None:
    """Write each point's table after columns that identify the point."""
    writer.warnings += sweep.warnings()
    headings: list[str] = []
    with_warnings = []
    for point in sweep.finished:  # their columns may differ, if the sweep varies the method
        with opened(sweep.folder / point.source) as result:
            headings += next(table_parts(result, writer.table, writer.nodes))
            if result.warnings:
                with_warnings.append(point.source)
    if with_warnings:
        writer.stored_warnings.append(
            f"{counted(len(with_warnings), 'point')} with warnings, which `fastcavity info` "
            f"prints: {some_of(with_warnings)}."
        )
    headings.sort(key=lambda heading: heading != "condition")  # only some points may have one
    writer.headings = list(dict.fromkeys(["file", *sweep.rows[0].parameters, "status", *headings]))
    for file, group in groupby(sweep.rows, lambda row: row.source):
        rows = list(group)
        status = worst_status(row.status for row in rows)
        parameters = {key: _number_if_negative(text) for key, text in rows[0].parameters.items()}
        leading = {"file": file, **parameters, "status": status.value}
        if status.has_result:
            with opened(sweep.folder / file) as result:
                writer.write_result(result, leading)
        else:
            for row in rows:
                writer.write(leading | {"condition": row.condition, "temperature": row.temperature})


def _number_if_negative(text: str) -> float | str:
    """Convert a negative number, which as text would be taken for a formula."""
    return float(text) if re.fullmatch(r"-\d*\.?\d+(e[-+]?\d+)?", text) else text


@dataclass
class TableWriter:
    """Appends the parts of a table to a stream, using Arrow's CSV writer."""

    stream: BinaryIO
    delimiter: str
    table: str
    nodes: Sequence[str | int] | None
    headings: list[str] = field(default_factory=list)  # by default, those of the first part
    warnings: list[str] = field(default_factory=list)  # about the table itself
    stored_warnings: list[str] = field(default_factory=list)  # from the runs that made the results
    advice: list[str] = field(default_factory=list)  # on reading the table back
    prefixed_names: set[str] = field(default_factory=set)
    needs_quotes: bool = False

    def write_result(self, result: Result, leading: Columns) -> None:
        """Write a result's table after the `leading` columns, with names in place of positions."""
        if self.table == "network" and len(complexes_of(result.network)):
            mark = complex_separator(result.network)
            message = f'It has complexes: read it with `complex_separator: "{mark}"`.'
            (self.advice if mark == "&" else self.warnings).append(message)

        @cache
        def labels(axis: str) -> "pa.Array":
            names = input_labels(result.network) if axis == "node" else variables_of(result)[axis]
            return self._to_arrow(names)

        for part in table_parts(result, self.table, self.nodes):
            for heading, positions in part.items():
                axis = "node" if heading in NODE_HEADINGS else heading
                if axis in ("node", "condition", "knockout") and positions is not None:
                    part[heading] = labels(axis).take(self._to_arrow(positions))
            self.write(leading | part)

    def write(self, columns: Columns) -> None:
        """Append one part. Its cells are blank under any heading that it lacks."""
        import pyarrow as pa
        from pyarrow import csv

        self.headings = self.headings or list(columns)
        if self.stream.tell() == 0:
            headings = map(_quoted, self._without_formulas(self.headings))
            self.stream.write(f"{self.delimiter.join(headings)}\n".encode())
        arrays = [self._to_arrow(columns.get(heading)) for heading in self.headings]
        (rows,) = np.broadcast_shapes(*{len(array) for array in arrays})
        arrays = [array if len(array) == rows else pa.repeat(array[0], rows) for array in arrays]
        options = csv.WriteOptions(
            include_header=False,
            delimiter=self.delimiter,
            quoting_style="needed" if self.needs_quotes else "none",
        )
        csv.write_csv(pa.table(arrays, names=self.headings), self.stream, options)

    def _to_arrow(self, column: "ArrayLike | pa.Array | None") -> "pa.Array":
        """Convert a column or a single value, and note whether its text needs quotes."""
        import pyarrow as pa

        if isinstance(column, pa.Array):
            return column
        values = np.atleast_1d(np.asanyarray(column))
        if values.dtype.kind not in "OU" or values[0] is None:
            return pa.array(values, from_pandas=True)  # which makes NaN blank
        texts = [str(value) for value in values]
        self.needs_quotes |= bool(_NEEDS_QUOTES.search("".join(texts)))
        return pa.array(self._without_formulas(texts))

    def _without_formulas(self, texts: list[str]) -> list[str]:
        """Prefix the texts that a spreadsheet would run, and note them for the warning."""
        # The reader of networks drops padding, but would take an apostrophe for a part of the name.
        prefix = _NO_BREAK_SPACE if self.table == "network" else "'"
        safe = [as_spreadsheet_text(text, prefix) for text in texts]
        self.prefixed_names.update(new for new, old in zip(safe, texts, strict=True) if new != old)
        return safe


def _quoted(heading: str) -> str:
    """Quote a heading if it needs it, as one that contains a node's name may."""
    escaped = heading.replace('"', '""')
    return f'"{escaped}"' if _NEEDS_QUOTES.search(heading) else heading
