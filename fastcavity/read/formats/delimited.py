"""Guess the delimiter of a text file, and read the text as a table.

Arrow reads a large, regular body. Python's csv module reads any other, since it knows the line
of each row.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ... import _limits
from ..._errors import InputError, counted
from ..._text import PADDING, require_short_lines
from .. import tabular
from ..file import File
from ..tabular import DELIMITERS, HEAD_ROWS, Row, Table, cell_reader, commonest_width, split_line
from ..vocabulary import EDGE_WORDS, is_value, named_ends, parse_number

DelimiterGuess = Callable[[list[str]], list[str]]  # from the first lines, the best delimiters

FAST_FROM_BYTES = 2**18
_CELLS_AT_ONCE = 2**21
_BLOCK_BYTES_PER_COLUMN = 2**12  # or a wide matrix would be cut into millions of small arrays
_SEPARATOR_HINT = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n?')  # Excel's way to name a delimiter
_LONG_ROW = "cells after column {} were not used. If they are targets, give each edge its own row."
_SEVERAL_LINES = "a quoted cell joins lines into one row. If that is wrong, remove its quotes."
_PIPE = re.compile(r"(?<!-)\|(?!-[->|]*(\W|$))")  # and not the head of an arrow such as -|
_ENDS_IN_MARK = re.compile(r"[,;|]$")
_COMMENT = rb"[ \t]*(?:#|%|//)[^\n]*"


@dataclass(frozen=True, kw_only=True)
class TextTable(Table):
    """A table of delimited text, whose body is parsed only when its columns are read."""

    text: bytes

    def count_rows(self, most: int) -> int:
        return sum(1 for _ in islice(self.rows(), most))

    def rows(self) -> Iterator[Row]:
        """Yield the rows that hold anything, from the start of `head` on."""
        pending: list[Row] = []  # the lines of the row that is being parsed, each as one cell

        def content(first_line: int, offset: int) -> Iterator[str]:
            stream = io.BytesIO(self.text)
            stream.seek(offset)
            for line, raw in enumerate(stream, first_line):
                text = raw.decode()
                if pending or not (_is_comment(text) or _SEPARATOR_HINT.fullmatch(text)):
                    pending.append(Row(line, [text], offset))
                    yield text
                offset += len(raw)

        start = self.head[0] if self.head else Row(1, [], 0)
        try:
            for raw in cell_reader(content(start.line, start.offset), self.mark):
                line, (text,), offset = pending[0]
                if len(pending) > 1 or (text.count('"') % 2 and "\n" in raw[-1]):
                    lines = [re.sub(r'" +(?=[,;|\t\n])', '"', row.cells[0]) for row in pending]
                    next(cell_reader(lines, self.mark, strict=True))
                pending.clear()
                cells = [cell.strip(PADDING) for cell in raw]
                if any(cells):
                    yield Row(line, cells, offset)
        except csv.Error:
            raise self.error("a quote opens here and is not closed.", pending[0].line) from None

    def _read(self, wanted: Sequence[int]) -> tuple[list[pa.ChunkedArray], np.ndarray]:
        if len(self.text) >= FAST_FROM_BYTES and (columns := self._read_by_arrow(wanted)):
            return columns, np.arange(self.head[0].line, self.head[0].line + len(columns[0]))
        chunks: list[list[pa.Array]] = [[] for _ in wanted]
        lines = []
        rows = self.full_rows()
        while batch := list(islice(rows, min(2**16, _CELLS_AT_ONCE // self.width))):
            lines.append(np.array([row.line for row in batch]))
            for chunk, n in zip(chunks, wanted, strict=True):
                chunk.append(pa.array([row.cells[n] for row in batch], pa.string()))
        return [pa.chunked_array(chunk) for chunk in chunks], np.concatenate(lines)

    def full_rows(self) -> Iterator[Row]:
        """Yield the rows at the table's width, and refuse one whose cells may have shifted."""
        allows_long_rows = self.may_be_ragged and self.delimiter == "tab" and self.width > 2
        first_lines: dict[str, int] = {}  # by warning
        for row in self.rows():
            count = len(row.cells)
            is_short = count < self.width and (self.mark == " " or count == 1)
            is_long = any(row.cells[self.width :])
            if is_short or (is_long and not allows_long_rows):
                key = ", or set `delimiter`" if self.settings else ""
                raise self.error(
                    f"{counted(count, 'cell')}, where the other rows have {self.width}. The "
                    f"delimiter is {self.delimiter}: quote any cell that holds one{key}. If this "
                    "line is a remark or starts another table, remove it.",
                    row.line,
                )
            if is_long:
                first_lines.setdefault(_LONG_ROW.format(self.width), row.line)
            if "\n" in "".join(row.cells):
                first_lines.setdefault(_SEVERAL_LINES, row.line)
            row.cells.extend([""] * (self.width - count))
            yield row
        for warning, line in first_lines.items():
            self.warn(f"on line {line}, {warning}")

    def _read_by_arrow(self, wanted: Sequence[int]) -> list[pa.ChunkedArray] | None:
        """Return None unless each line is one row, which Arrow reads as the csv module would."""
        from pyarrow import csv

        start = self.head[0].offset

        def holds(*marks: str) -> bool:
            return any(self.text.find(mark.encode(), start) >= 0 for mark in marks)

        has_comments = max(self.comments, default=0) > self.head[0].line
        if has_comments or (self.mark == " " and holds("\t", "#")):
            return None
        names = [str(n) for n in range(self.width)]
        block_size = max(2 * _limits.LINE_BYTES, _BLOCK_BYTES_PER_COLUMN * self.width)
        try:
            table = csv.read_csv(
                pa.py_buffer(self.text)[start:],
                csv.ReadOptions(column_names=names, block_size=block_size),
                csv.ParseOptions(delimiter=self.mark),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[n] for n in dict.fromkeys(wanted)],
                ),
            )
        except pa.ArrowInvalid:
            return None
        tail = self.text[-HEAD_ROWS:]
        end = len(self.text) - len(tail) + len(tail.rstrip(b"\n"))
        if self.text.count(b"\n", start, end) + 1 != table.num_rows:
            return None
        if holds('"') and any(pc.any(pc.match_substring(c, '"')).as_py() for c in table.columns):
            return None
        # The least cell is blank if any is, as in a row of delimiters or a run of spaces.
        is_padded = holds(*{" ", "\t"} - {self.mark})
        for cells in table.columns if self.mark == " " else table.columns[:1]:
            least = pc.min(cells if is_padded else pc.binary_length(cells)).as_py()
            if not (least.strip(PADDING) if is_padded else least):
                return None
        return [table[names[n]] for n in wanted]


def _likely_delimiters(lines: list[str]) -> list[str]:
    """Return the names of the delimiters that fit these lines best. More than one is a tie."""
    split = {name: [split_line(line, mark) for line in lines] for name, mark in DELIMITERS.items()}
    fitting = [
        name
        for name, rows in split.items()
        if commonest_width(rows) > 1
        # In "A, B" the space is only padding.
        and not (name in ("tab", "space") and _most(_ENDS_IN_MARK.search(r[0]) for r in rows if r))
    ]
    if "pipe" in fitting and not any(map(_PIPE.search, lines)):
        fitting.remove("pipe")
    if "tab" in fitting:
        mixed = _most(len(row) > 1 for row in split["tab"]) and "space" in fitting
        is_ragged = len({tuple(map(bool, row)) for row in split["tab"][1:]}) > 1
        is_aligned = mixed and len({len(row) for row in split["space"]}) == 1
        has_gaps = any("" in row[1:2] for row in split["tab"][1:])
        is_spaced = is_aligned and commonest_width(split["space"]) <= 3 and (is_ragged or has_gaps)
        return ["space" if is_spaced and _ends_in_values(split["space"]) else "tab"]
    even = [name for name in fitting if len(set(map(len, split[name]))) == 1]
    headed = [name for name in even if None not in named_ends(split[name][0])]
    if len(headed) == 1:
        return headed
    if "space" in fitting and (len(fitting) == 1 or _ends_in_values(split["space"])):
        return ["space"]
    fitting = [name for name in fitting if name != "space"]
    if "comma" in fitting and len(fitting) > 1:
        cells = [cell for row in split[fitting[fitting[0] == "comma"]][-20:] for cell in row]
        if all(parse_number(cell) is not None for cell in cells if "," in cell):
            fitting.remove("comma")

    def score(name: str) -> tuple[int, int, int]:
        width = commonest_width(split[name])
        fits = [len(row) == width for row in split[name]]
        return sum(fits[-len(lines) // 2 :]), sum(fits), width  # titles come first

    return [name for name in fitting if score(name) == max(map(score, fitting))]


def _most(conditions: Iterable[object]) -> bool:
    """Return whether more than half of the conditions are true."""
    counts = Counter(map(bool, conditions))
    return counts[True] > counts[False]


def _ends_in_values(rows: list[list[str]]) -> bool:
    """Return whether the rows read as one or two plain names and then a number or sign."""
    width = commonest_width(rows)
    column = min(width, 3) - 1

    def fits(row: list[str]) -> bool:
        if len(row) != width:
            return False
        names = [cell for cell in row[:column] if width < 4 or parse_number(cell) is None]
        return is_value(row[column], EDGE_WORDS) and not re.search("[,;|]", "".join(names))

    return _most(map(fits, rows[1:] or rows))


def open_text(file: File, guess: DelimiterGuess = _likely_delimiters) -> TextTable:
    """Decode a text file, find its delimiter and parse its first rows.

    `guess` gives the names of the delimiters that best fit the first lines.
    """
    text = file.text()
    require_short_lines(text, file.path)
    csv.field_size_limit(max(csv.field_size_limit(), _limits.LINE_BYTES))
    table = TextTable(
        name=str(file.path),
        origin=file.origin,
        describe_row="line {}".format,
        settings=file.settings if file.has_keys else None,
        delimiter=_delimiter(file, _first_lines(text), guess),
        comments=_comments(text),
        text=text,
    )
    head: list[Row] = []
    for row in islice(table.rows(), HEAD_ROWS):
        _limits.require_at_most(len(row.cells), _limits.COLUMNS, f"columns in {table.name}")
        head.append(row)
        if len(head) * len(row.cells) > tabular.HEAD_CELLS:
            break
    if not head:
        raise InputError(f"{table.name} is empty: it has no rows.")
    return replace(table, head=head, width=commonest_width([row.cells for row in head]))


def _delimiter(file: File, lines: list[str], guess: DelimiterGuess) -> str:
    """Return the name of the delimiter: from a `sep=` line, from the key, or by guessing."""
    if lines and (hint := _SEPARATOR_HINT.fullmatch(lines[0])):
        return next(name for name, mark in DELIMITERS.items() if mark == hint[1])
    if file.settings.delimiter != "auto":
        return file.settings.delimiter
    likely = guess(lines) if lines else []
    if len(likely) > 1:
        remedy = "Set `delimiter`" if file.has_keys else "Save the file with tabs"
        options = " or ".join(likely)
        raise InputError(f"{file.path}, line 1: the delimiter could be {options}. {remedy}.")
    return likely[0] if likely else "tab" if "\t" in "".join(lines) else "space"


def _is_comment(line: str) -> bool:
    return line.lstrip(PADDING).startswith(("#", "%", "//"))


def _first_lines(text: bytes) -> list[str]:
    lines: list[str] = []
    for line in map(bytes.decode, io.BytesIO(text)):
        if line.strip(PADDING) and not _is_comment(line):
            lines.append(line)
            if len(lines) == HEAD_ROWS or sum(map(len, lines)) > _limits.LINE_BYTES:
                break
    return lines


def _comments(text: bytes) -> dict[int, str]:
    """Return the text of each comment, by its line."""
    comments = {1: first[0].decode()} if (first := re.match(_COMMENT, text)) else {}
    end = max(text.rfind(mark) for mark in (b"#", b"%", b"/"))  # spares most files the search
    line = 1
    counted_to = 0
    for found in re.compile(b"\n" + _COMMENT).finditer(text) if end > 0 else ():
        line += text.count(b"\n", counted_to, found.end())
        comments[line] = found[0][1:].decode()
        counted_to = found.end()
        if counted_to > end:
            break
    return comments
