"""Delimited text as rows of cells. A Table never changes: each step gives a new one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

from .. import _limits
from .._errors import InputError
from .._text import PADDING
from .dialect import (
    HEAD_ROWS,
    SEPARATOR_HINT,
    Dialect,
    Guess,
    cell_reader,
    commonest_width,
    find_dialect,
    is_comment,
    likely_delimiters,
)
from .file import File
from .rows import Places

_HEAD_CELLS = 200_000
_COMMENT = rb"[ \t]*(?:#|%|//)[^\n]*"


@dataclass(frozen=True)
class CaseValues:
    line: int
    cells: list[str]
    offset: int  # in bytes
    spans_lines: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    text: bytes
    dialect: Dialect
    comments: dict[int, str]  # by line
    unit: str = "line"
    head: Sequence[CaseValues] = ()  # the first rows after the titles and the header
    width: int = 0
    titles: Sequence[CaseValues] = ()
    header: list[str] | None = None

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.unit} {line}: {message}")

    @property
    def places(self) -> Places:
        return Places(
            self.name, lambda row: f"{self.unit} {next(islice(self.body(), row, None)).line}"
        )

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of `head`, with each row of the table's width."""
        return [(record.cells + [""] * self.width)[: self.width] for record in self.head]

    @property
    def opening_comments(self) -> dict[int, str]:
        return {line: text for line, text in self.comments.items() if line < self.head[0].line}

    def body(self) -> Iterator[CaseValues]:
        return _records(self, self.head[0].line, self.head[0].offset)

    def with_header(self) -> "Table":
        if len(self.head) == 1:
            raise self.error(self.head[0].line, "the table is empty: no row follows the header.")
        return replace(self, header=self.sample[0], head=self.head[1:])


def open_table(file: File, guess: Guess = likely_delimiters, has_keys: bool = True) -> Table:
    text, dialect = find_dialect(file.path, file.data, file.settings, guess, has_keys)
    return _with_head(Table(str(file.path), text, dialect, _comments(text)))


def table_of_cells(name: str, text: bytes, decimal: str = "auto", has_keys: bool = True) -> Table:
    """From cells that never were text, such as a worksheet's, as `cells.as_text` writes them."""
    csv.field_size_limit(max(csv.field_size_limit(), _limits.LINE_BYTES))
    dialect = Dialect("tab", decimal, has_keys=has_keys)
    return _with_head(Table(name, text, dialect, _comments(text), "row"))


def _with_head(table: Table) -> Table:
    head: list[CaseValues] = []
    for record in islice(_records(table), HEAD_ROWS):
        _limits.require_at_most(len(record.cells), _limits.COLUMNS, f"columns in {table.name}")
        head.append(record)
        if len(head) * len(record.cells) > _HEAD_CELLS:
            break
    if not head:
        raise InputError(f"{table.name} is empty: it has no rows.")
    return replace(table, head=head, width=commonest_width([record.cells for record in head]))


def _comments(text: bytes) -> dict[int, str]:
    comments = {1: first[0].decode()} if (first := re.match(_COMMENT, text)) else {}
    end = max(text.rfind(mark) for mark in (b"#", b"%", b"/"))  # spares most files the search
    line, counted_to = 1, 0
    for found in re.compile(b"\n" + _COMMENT).finditer(text) if end > 0 else ():
        line += text.count(b"\n", counted_to, found.end())
        comments[line], counted_to = found[0][1:].decode(), found.end()
        if counted_to > end:
            break
    return comments


def _records(table: Table, line: int = 1, offset: int = 0) -> Iterator[CaseValues]:
    """The rows that hold anything, from this line on."""
    pending: list[tuple[int, int, str]] = []  # the lines of the row that is being read
    mark = table.dialect.mark

    def content(offset: int) -> Iterable[str]:
        stream = io.BytesIO(table.text)
        stream.seek(offset)
        for number, raw in enumerate(stream, line):
            text = raw.decode()
            if pending or not (is_comment(text) or SEPARATOR_HINT.fullmatch(text)):
                pending.append((number, offset, text))
                yield text
            offset += len(raw)

    try:
        for raw in cell_reader(content(offset), mark):
            number, start, text = pending[0]
            spans_lines = len(pending) > 1 or bool(text.count('"') % 2 and "\n" in raw[-1])
            if spans_lines:
                lines = [re.sub(r'" +(?=[,;|\t\n])', '"', entry[2]) for entry in pending]
                next(cell_reader(lines, mark, strict=True))
            pending.clear()
            cells = [cell.strip(PADDING) for cell in raw]
            if any(cells):
                yield CaseValues(number, cells, start, spans_lines)
    except csv.Error:
        raise table.error(pending[0][0], "a quote opens here and is not closed.") from None
