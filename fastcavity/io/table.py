"""A delimited text file as rows of cells.

Python's csv module reads the head, small files and irregular ones, and knows each row's line.
Arrow reads the body of a large, regular file.
"""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import InputError, counted, quote
from .._text import PADDING, require_short_lines, to_utf8
from .delimiters import DELIMITERS, cell_reader, commonest_width, likely_delimiters, split_line
from .file import File
from .headings import is_counting
from .rows import Places
from .weights import rough_number

FAST_FROM_BYTES = 2**18
HEAD_ROWS = 200
_HEAD_CELLS = 200_000
_MOST_TITLES = 30
_ROWS_AT_ONCE = 2**16
_COMMENT_MARKS = ("#", "%", "//")
_COMMENT_LINE = re.compile(rb"\n[ \t]*(?:#|%|//)[^\n]*")
_SEPARATOR_HINT = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n?')


@dataclass(frozen=True)
class Record:
    line: int
    cells: list[str]
    offset: int  # in bytes


class Table:
    def __init__(self, file: File) -> None:
        path = file.path
        self.path, self.settings, self.origin = path, file.settings, file.origin
        self.text, assumed = to_utf8(file.data, path, file.settings.encoding)
        if assumed:
            self.origin.warnings.append(
                f"{path.name} is not UTF-8, and was read as Windows-1252. If its names look wrong, "
                "set `encoding` or save it as UTF-8."
            )
        require_short_lines(self.text, path)
        csv.field_size_limit(max(csv.field_size_limit(), _limits.LINE_BYTES))
        self.comments: dict[int, str] = {}  # by line
        self.spanning: set[int] = set()
        self.delimiter_name = self._find_delimiter()
        self.delimiter = DELIMITERS[self.delimiter_name]
        self.head: list[Record] = []
        for record in islice(self._records(), HEAD_ROWS):
            _limits.require_at_most(len(record.cells), _limits.COLUMNS, f"columns in {path}")
            self.head.append(record)
            if len(self.head) * len(record.cells) > _HEAD_CELLS:
                break
        if not self.head:
            raise InputError(f"{path} is empty: it has no rows.")
        self.width = commonest_width([record.cells for record in self.head])
        self.header: list[str] | None = None

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")

    @property
    def places(self) -> Places:
        return Places(
            str(self.path), lambda row: f"line {next(islice(self.body(), row, None)).line}"
        )

    @property
    def sample(self) -> list[list[str]]:
        """The first rows of the body, each of the table's width."""
        return [(record.cells + [""] * self.width)[: self.width] for record in self.head]

    def _lines(self, line: int = 1, offset: int = 0) -> Iterator[tuple[int, int, str]]:
        stream = io.BytesIO(self.text)
        stream.seek(offset)
        for number, raw in enumerate(stream, line):
            yield number, offset, raw.decode()
            offset += len(raw)

    def _find_delimiter(self) -> str:
        lines = []
        for number, _, line in self._lines():
            if hint := number == 1 and _SEPARATOR_HINT.fullmatch(line):
                return {mark: name for name, mark in DELIMITERS.items()}[hint[1]]
            if line.strip(PADDING) and not line.lstrip(PADDING).startswith(_COMMENT_MARKS):
                lines.append(line)
                if len(lines) == HEAD_ROWS or sum(map(len, lines)) > _limits.LINE_BYTES:
                    break
        if self.settings.delimiter != "auto":
            return self.settings.delimiter
        likely = likely_delimiters(lines) if lines else []
        if len(likely) > 1:
            raise self.error(1, f"the delimiter could be {' or '.join(likely)}. Set `delimiter`.")
        return likely[0] if likely else "tab" if "\t" in "".join(lines) else "space"

    def _records(self, line: int = 1, offset: int = 0) -> Iterator[Record]:
        pending: list[tuple[int, int, str]] = []

        def content() -> Iterator[str]:
            for entry in self._lines(line, offset):
                if not pending and entry[2].lstrip(PADDING).startswith(_COMMENT_MARKS):
                    self.comments[entry[0]] = entry[2]
                elif entry[0] > 1 or not _SEPARATOR_HINT.fullmatch(entry[2]):
                    pending.append(entry)
                    yield entry[2]

        try:
            for raw in cell_reader(content(), self.delimiter):
                number, start, text = pending[0]
                if len(pending) > 1 or (text.count('"') % 2 and "\n" in raw[-1]):
                    lines = [re.sub(r'" +(?=[,;|\t\n])', '"', entry[2]) for entry in pending]
                    next(cell_reader(lines, self.delimiter, strict=True))
                    self.spanning.add(number)
                pending.clear()
                cells = [cell.strip(PADDING) for cell in raw]
                if any(cells):
                    yield Record(number, cells, start)
        except csv.Error:
            raise self.error(pending[0][0], "a quote opens here and is not closed.") from None

    def skip_titles(self, is_header: Callable[[list[str]], bool]) -> None:
        """Leave the header, or else the first row of data, at the front of `head`."""
        rows = [record.cells for record in self.head]
        first = next((n for n, row in enumerate(rows[:_MOST_TITLES]) if is_header(row)), None)
        if first is not None and any(self._is_data(row, rows[first:]) for row in rows[:first]):
            first = None
        if first is None:
            first = 0
            while first < min(len(rows) - 1, _MOST_TITLES) and self._is_title(rows, first):
                first += 1
        self.drop_titles(first)
        self.width = commonest_width(rows[first + 1 :] or rows[first:])
        if len(rows[first]) > self.width and self.delimiter != " ":
            self.width = len(rows[first])  # the rows leave their last cells off
        elif len(rows[first]) == self.width - 1 and not any(row[-1] for row in self.sample[1:]):
            self.width -= 1  # the rows end with a delimiter
        elif len(rows[first]) == self.width - 1 and self._labels_rows(rows[first:], is_header):
            self._refuse_split_decimals(rows[first + 1 :])
            rows[first].insert(0, "")  # R gives its row names no heading

    def _refuse_split_decimals(self, rows: list[list[str]]) -> None:
        endings = [",".join(row[-2:]) for row in rows if len(row) == self.width]
        are_numbers = all(re.fullmatch(r"[-+]?\d+,\d+", ending) for ending in endings)
        if self.delimiter == "," and are_numbers and not is_counting([row[0] for row in rows]):
            raise self.error(
                self.head[0].line,
                f"the rows have one cell more than the header, so {quote(endings[0])} may be one "
                "number. Write decimals with a point, or give every column a heading.",
            )

    def drop_titles(self, count: int) -> None:
        for record in self.head[:count]:
            text = " ".join(filter(None, record.cells))
            is_doubtful = len(list(filter(None, record.cells))) > 1 and self.delimiter != " "
            report = self.origin.warnings if is_doubtful else self.origin.notes
            report.append(f"line {record.line} was skipped as a title: {quote(text)}")
        del self.head[:count]

    def _is_data(self, row: list[str], later: list[list[str]]) -> bool:
        known = {cell for cells in later[1:] for cell in cells if cell}
        return len(row) == self.width and len(known.intersection(row)) >= min(2, self.width - 1)

    def _is_title(self, rows: list[list[str]], n: int) -> bool:
        row, filled = rows[n], list(filter(None, rows[n]))
        if len(filled) > 1 and (len(row) == self.width or self._labels_rows(rows[n:], None)):
            return False
        is_bare = len(filled) == 1 and len(row) > 1 and (not row[0] or len(filled[0]) < 12)
        known = {cell for cells in rows[n + 1 :] for cell in cells[:2]}
        ends_in_number = 1 < len(row) <= self.width + 1 and rough_number(row[-1]) is not None
        return not (is_bare or ends_in_number or known.intersection(filled[:3]))

    def _labels_rows(self, rows: list[list[str]], is_header: Any) -> bool:
        labels = [row[0] for row in rows[1:]]
        return len(rows[0]) == self.width - 1 and bool(
            (is_header and is_header(rows[0])) or is_counting(labels) or set(labels) <= set(rows[0])
        )

    def take_header(self) -> None:
        self.header = self.sample[0]
        line = self.head.pop(0).line
        if not self.head:
            raise self.error(line, "the table is empty: no row follows the header.")

    def commented_headers(self) -> Iterator[list[str]]:
        """Comments before the first row that have one cell for each column, nearest first."""
        for line in sorted((n for n in self.comments if n < self.head[0].line), reverse=True):
            text = self.comments[line].lstrip(PADDING).lstrip("#%/").lstrip(" ")
            for delimiter in (self.delimiter, " "):
                if len(cells := split_line(text, delimiter)) == self.width:
                    yield cells
                    break

    def body(self) -> Iterator[Record]:
        return self._records(self.head[0].line, self.head[0].offset)

    def full_rows(self, *, needs_every_cell: bool = False) -> Iterator[list[str]]:
        """The body, refusing a row whose cells may have shifted."""
        may_be_longer = self.delimiter == "\t" and self.width > 2 and not needs_every_cell
        for record in self.body():
            cells = record.cells
            if len(cells) != self.width:
                is_short = len(cells) < self.width and (self.delimiter == " " or len(cells) == 1)
                if is_short or (any(cells[self.width :]) and not may_be_longer):
                    raise self.error(
                        record.line,
                        f"{counted(len(cells), 'cell')}, where the other rows have {self.width}. "
                        f"The delimiter is {self.delimiter_name}: quote any cell that holds one, "
                        "or set `delimiter`.",
                    )
                cells += [""] * (self.width - len(cells))
            yield cells

    def columns(self, wanted: Sequence[int]) -> list[pa.ChunkedArray]:
        """The body's cells, by column. Padding may remain."""
        if len(self.text) >= FAST_FROM_BYTES and (columns := self._columns_by_arrow(wanted)):
            return columns
        chunks: list[list[pa.Array]] = [[] for _ in wanted]
        rows = self.full_rows()
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            for chunk, column in zip(chunks, wanted, strict=True):
                chunk.append(pa.array([cells[column] for cells in batch], pa.string()))
        return [pa.chunked_array(chunk, pa.string()) for chunk in chunks]

    def _columns_by_arrow(self, wanted: Sequence[int]) -> list[pa.ChunkedArray] | None:
        """None if the body is irregular in a way that Arrow could read differently."""
        from pyarrow import csv as arrow_csv

        text, start = self.text, self.head[0].offset
        has_marks = any(text.find(mark, start) >= 0 for mark in (b"#", b"%", b"/"))
        if has_marks and _COMMENT_LINE.search(text, start):
            return None
        if self.delimiter == " " and any(text.find(mark, start) >= 0 for mark in (b"\t", b"#")):
            return None
        names = [str(column) for column in range(self.width)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(text)[start:],
                arrow_csv.ReadOptions(column_names=names, block_size=2 * _limits.LINE_BYTES),
                arrow_csv.ParseOptions(delimiter=self.delimiter),
                arrow_csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    include_columns=[names[column] for column in wanted],
                ),
            )
        except pa.ArrowInvalid:
            return None
        if text.find(b'"', start) >= 0:
            lines = text.count(b"\n", start) + (not text.endswith(b"\n"))
            has_stray_quote = any(
                pc.any(pc.match_substring(cells, '"')).as_py() for cells in table.columns
            )
            if lines != table.num_rows or has_stray_quote:
                return None
        # The least cell is blank if any is, as in a row of delimiters or a run of spaces.
        checked = table.columns if self.delimiter == " " else table.columns[:1]
        is_padded = any(
            text.find(mark, start) >= 0 for mark in {b" ", b"\t"} - {self.delimiter.encode()}
        )
        for cells in checked:
            least = pc.min(cells if is_padded else pc.binary_length(cells)).as_py()
            if not (least.strip(PADDING) if is_padded else least):
                return None
        return table.columns

    def report(self, is_value: Callable[[str], bool], names: Any) -> None:
        """Say what the reading of the body passed over."""
        if self.spanning:
            self.origin.warnings.append(
                f"{self.path.name}, line {min(self.spanning)}: a quoted cell runs over several "
                "lines, which were read as one row. If they are separate rows, remove the quotes."
            )
        if not self.comments:
            return
        self.origin.notes.append(f"{counted(len(self.comments), 'comment line')} skipped")
        for line, text in islice(self.comments.items(), 1000):
            cells = split_line(text, self.delimiter)
            is_glued = cells[0].lstrip("#%/")[:1].strip()
            if is_glued and len(cells) == self.width > 1:
                is_known = cells[1] in pc.filter(names, pc.equal(names, cells[1])).to_pylist()
                if is_known or any(map(is_value, cells[1:3])):
                    self.origin.warnings.append(
                        f"{self.path.name}, line {line} looks like a row but was skipped as a "
                        f"comment. If {quote(cells[0])} is a name, put it in quotes."
                    )
                    return
