"""A table's body as columns of cells, and the account of what its reading passed over.

Arrow reads a large, regular body. Python's csv module reads the others, and knows each row's line.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import counted, quote
from .._text import PADDING, assumed_encoding
from ..model.network import Origin
from .dialect import split_line
from .rows import Places
from .table import CaseValues, Table
from .vocabulary import Words, is_value
from .weights import ValueReader

FAST_FROM_BYTES = 2**18
_ROWS_AT_ONCE = 2**16


def value_reader(
    table: Table, words: Words, remedy: str, places: Places | None = None
) -> ValueReader:
    dialect = table.dialect
    decimal = dialect.decimal if dialect.has_keys else None
    return ValueReader(places or table.places, words, remedy, decimal, dialect.mark == ";")


def full_rows(table: Table, *, may_be_longer: bool = False) -> Iterator[CaseValues]:
    """The body, with no row shorter than the table. Refuses one whose cells may have shifted."""
    width, dialect = table.width, table.dialect
    for record in table.body():
        cells = record.cells
        if len(cells) != width:
            is_short = len(cells) < width and (dialect.mark == " " or len(cells) == 1)
            if is_short or (any(cells[width:]) and not may_be_longer):
                key = ", or set `delimiter`" if dialect.has_keys else ""
                raise table.error(
                    record.line,
                    f"{counted(len(cells), 'cell')}, where the other rows have {width}. "
                    f"The delimiter is {dialect.delimiter}: quote any cell that holds one{key}.",
                )
            record = replace(record, cells=cells + [""] * (width - len(cells)))
        yield record


def read_columns(table: Table, wanted: Sequence[int]) -> tuple[list[pa.ChunkedArray], list[str]]:
    """The cells by column, in which padding may remain, and any doubts about the rows."""
    if len(table.text) >= FAST_FROM_BYTES and (columns := _columns_by_arrow(table, wanted)):
        return columns, []
    chunks: list[list[pa.Array]] = [[] for _ in wanted]
    first_lines: dict[str, int] = {}  # by doubt
    rows = full_rows(table, may_be_longer=table.dialect.mark == "\t" and table.width > 2)
    while batch := list(islice(rows, _ROWS_AT_ONCE)):
        for chunk, column in zip(chunks, wanted, strict=True):
            chunk.append(pa.array([record.cells[column] for record in batch], pa.string()))
        for record in batch:
            if record.spans_lines:
                first_lines.setdefault(
                    "a quoted cell runs over several lines, which were read as one row. If they "
                    "are separate rows, remove the quotes.",
                    record.line,
                )
            if any(record.cells[table.width :]):
                first_lines.setdefault(
                    f"cells after column {table.width} were not used. If they are further "
                    "targets, give each edge its own row.",
                    record.line,
                )
    doubts = [f"{place_of(table, line)}: {doubt}" for doubt, line in first_lines.items()]
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], doubts


def _columns_by_arrow(table: Table, wanted: Sequence[int]) -> list[pa.ChunkedArray] | None:
    """None if the body is irregular in a way that Arrow could read differently."""
    from pyarrow import csv

    text, start, mark = table.text, table.head[0].offset, table.dialect.mark

    def holds(*marks: str) -> bool:
        return any(text.find(one.encode(), start) >= 0 for one in marks)

    if max(table.comments, default=0) > table.head[0].line or (mark == " " and holds("\t", "#")):
        return None
    names = [str(column) for column in range(table.width)]
    try:
        read = csv.read_csv(
            pa.py_buffer(text)[start:],
            csv.ReadOptions(column_names=names, block_size=2 * _limits.LINE_BYTES),
            csv.ParseOptions(delimiter=mark),
            csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                include_columns=[names[column] for column in dict.fromkeys(wanted)],
            ),
        )
    except pa.ArrowInvalid:
        return None
    if holds('"'):
        lines = text.count(b"\n", start) + (not text.endswith(b"\n"))
        has_stray_quote = any(pc.any(pc.match_substring(c, '"')).as_py() for c in read.columns)
        if lines != read.num_rows or has_stray_quote:
            return None
    # The least cell is blank if any is, as in a row of delimiters or a run of spaces.
    is_padded = holds(*{" ", "\t"} - {mark})
    for cells in read.columns if mark == " " else read.columns[:1]:
        least = pc.min(cells if is_padded else pc.binary_length(cells)).as_py()
        if not (least.strip(PADDING) if is_padded else least):
            return None
    return [read[names[column]] for column in wanted]


def place_of(table: Table, line: int) -> str:
    """For a warning, which a result keeps: it names no folder."""
    return f"{Path(table.name).name}, {table.unit} {line}"


def report_skipped(table: Table, words: Words, names: pa.Array, origin: Origin) -> None:
    """Say what was assumed of the encoding, and which titles and comments were passed over."""
    name = Path(table.name).name
    if table.dialect.is_encoding_assumed:
        origin.warnings.append(assumed_encoding(Path(table.name)))
    for record in table.titles:
        filled = list(filter(None, record.cells))
        is_doubtful = len(filled) > 1 and table.dialect.mark != " "
        (origin.warnings if is_doubtful else origin.notes).append(
            f"{place_of(table, record.line)} was skipped as a title: {quote(' '.join(filled))}"
        )
    if table.comments:
        origin.notes.append(f"{name}: {counted(len(table.comments), 'comment line')} skipped")
    for line, text in islice(table.comments.items(), 1000):
        cells = split_line(text, table.dialect.mark)
        is_glued = cells[0].lstrip("#%/")[:1].strip()
        if is_glued and len(cells) == table.width > 1:
            is_known = names.index(cells[1]).as_py() >= 0
            if is_known or any(is_value(cell, words) for cell in cells[1:3]):
                origin.warnings.append(
                    f"{place_of(table, line)} looks like a row but was skipped as a comment. If "
                    f"{quote(cells[0])} is a name, put it in quotes."
                )
                return
