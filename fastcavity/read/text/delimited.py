"""Delimited text becomes rows of cells here.

The encoding and the delimiter are found first. Arrow then reads a large, regular body, and
Python's csv module reads any other, since it knows the line of each row.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ... import _limits
from ..._errors import InputError, counted, quote
from ..._text import PADDING, assumed_encoding, require_short_lines, to_utf8
from ...config.network import NetworkFile
from ...model.network import Origin
from ..file import File, Places
from ..vocabulary import SIGN_WORDS, Words, is_value, named_ends, rough_number
from ..weights import ValueReader

HEAD_ROWS = 200  # every guess is made from these
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SEPARATOR_HINT = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n?')
_TRAILING_COMMENT = re.compile(r' +#[^"]*$')

Guess = Callable[[list[str]], list[str]]  # from the first lines to the delimiters that fit best


@dataclass(frozen=True)
class Dialect:
    """How a text file is written: its delimiter, its decimal mark and its encoding."""

    delimiter: str  # by name
    decimal: str = "auto"
    is_encoding_assumed: bool = False
    has_keys: bool = True  # only a network file has keys, such as `delimiter`, to overrule a guess

    @property
    def mark(self) -> str:
        return DELIMITERS[self.delimiter]


def find_dialect(
    path: Path, data: bytes, settings: NetworkFile, guess: Guess, has_keys: bool = True
) -> tuple[bytes, Dialect]:
    """The text as UTF-8, and its dialect."""
    text, is_assumed = to_utf8(data, path, settings.encoding)
    require_short_lines(text, path)
    csv.field_size_limit(max(csv.field_size_limit(), _limits.LINE_BYTES))
    lines = _first_lines(text)
    if lines and (hint := SEPARATOR_HINT.fullmatch(lines[0])):
        likely = [name for name, mark in DELIMITERS.items() if mark == hint[1]]
    elif settings.delimiter != "auto":
        likely = [settings.delimiter]
    else:
        likely = (guess(lines) if lines else []) or ["tab" if "\t" in "".join(lines) else "space"]
    if len(likely) > 1:
        remedy = "Set `delimiter`" if has_keys else "Save the file with tabs"
        raise InputError(f"{path}, line 1: the delimiter could be {' or '.join(likely)}. {remedy}.")
    return text, Dialect(likely[0], settings.decimal, is_assumed, has_keys)


def is_comment(line: str) -> bool:
    """Return whether a line of text is a comment."""
    return line.lstrip(PADDING).startswith(("#", "%", "//"))


def _first_lines(text: bytes) -> list[str]:
    lines: list[str] = []
    for line in map(bytes.decode, io.BytesIO(text)):
        if line.strip(PADDING) and not is_comment(line):
            lines.append(line)
            if len(lines) == HEAD_ROWS or sum(map(len, lines)) > _limits.LINE_BYTES:
                break
    return lines


def cell_reader(
    lines: Iterable[str], delimiter: str, *, strict: bool = False
) -> Iterator[list[str]]:
    """Return an iterator over the cells of each row in these lines."""
    if delimiter == " ":
        lines = (_without_comment(line.replace("\t", " ").strip(PADDING)) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _without_comment(line: str) -> str:
    """A comment can follow the second cell, which may itself be a name such as #7."""
    second = re.match(r'\S+ +(#\S|"[^"]*")?', line) if "#" in line else None
    return (
        line[: second.end()] + _TRAILING_COMMENT.sub("", line[second.end() :]) if second else line
    )


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without their padding."""
    return [cell.strip(PADDING) for cell in next(cell_reader([line], delimiter), [])]


def commonest_width(rows: list[list[str]]) -> int:
    """A tie goes to the later rows, since titles come first."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def likely_delimiters(lines: list[str]) -> list[str]:
    """The names of the delimiters that fit these lines best. More than one is a tie."""
    split = {name: [split_line(line, mark) for line in lines] for name, mark in DELIMITERS.items()}
    fitting = [
        name
        for name, rows in split.items()
        if commonest_width(rows) > 1
        # In "A, B" the space is only padding.
        and not (name in ("tab", "space") and _most(row[0][-1:] in ",;|" for row in rows if row))
    ]
    if "pipe" in fitting and not any(re.search(r"(?<!-)\|", line) for line in lines):
        fitting.remove("pipe")  # each one ends the sign -|
    if "tab" in fitting:
        mixed = _most(len(row) > 1 for row in split["tab"]) and "space" in fitting
        is_ragged = len({tuple(map(bool, row)) for row in split["tab"][1:]}) > 1
        is_aligned = mixed and len({len(row) for row in split["space"]}) == 1
        has_gaps = any("" in row[1:2] for row in split["tab"][1:])
        is_spaced = is_aligned and commonest_width(split["space"]) <= 3 and (is_ragged or has_gaps)
        return ["space" if is_spaced and _ends_in_values(split["space"]) else "tab"]
    headed = [name for name in fitting if _opens_with_header(split[name])]
    if len(headed) == 1:
        return headed
    if "space" in fitting and (len(fitting) == 1 or _ends_in_values(split["space"])):
        return ["space"]
    fitting = [name for name in fitting if name != "space"]
    if "comma" in fitting and len(fitting) > 1:
        cells = [cell for row in split[fitting[fitting[0] == "comma"]][-20:] for cell in row]
        if all(rough_number(cell) is not None for cell in cells if "," in cell):
            fitting.remove("comma")

    def merit(name: str) -> tuple[int, int, int]:
        width = commonest_width(split[name])
        fits = [len(row) == width for row in split[name]]
        return sum(fits[-len(lines) // 2 :]), sum(fits), width  # titles come first

    return [name for name in fitting if merit(name) == max(map(merit, fitting))]


def _opens_with_header(rows: list[list[str]]) -> bool:
    return len({len(row) for row in rows}) == 1 and None not in named_ends(rows[0])


def _most(conditions: Iterable[bool]) -> bool:
    counts = Counter(conditions)
    return counts[True] > counts[False]


def _ends_in_values(rows: list[list[str]]) -> bool:
    """Whether the rows read as one or two plain names and then a number or sign."""
    width = commonest_width(rows)
    column = min(width, 3) - 1

    def fits(row: list[str]) -> bool:
        if len(row) != width:
            return False
        names = [cell for cell in row[:column] if width < 4 or rough_number(cell) is None]
        return is_value(row[column], SIGN_WORDS) and not re.search("[,;|]", "".join(names))

    return _most(map(fits, rows[1:] or rows))


_HEAD_CELLS = 200_000
_COMMENT = rb"[ \t]*(?:#|%|//)[^\n]*"


@dataclass(frozen=True)
class TextRow:
    """One row of a text file, with the place where it starts."""

    line: int
    cells: list[str]
    offset: int  # in bytes
    spans_lines: bool = False


@dataclass(frozen=True)
class Table:
    """Delimited text with its first rows parsed. Each step of reading gives a new Table."""

    name: str
    text: bytes
    dialect: Dialect
    comments: dict[int, str]  # by line
    unit: str = "line"
    head: Sequence[TextRow] = ()  # the first rows after the titles and the header
    width: int = 0
    titles: Sequence[TextRow] = ()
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

    def body(self) -> Iterator[TextRow]:
        return _records(self, self.head[0].line, self.head[0].offset)

    def with_header(self) -> "Table":
        if len(self.head) == 1:
            raise self.error(self.head[0].line, "the table is empty: no row follows the header.")
        return replace(self, header=self.sample[0], head=self.head[1:])


def open_table(file: File, guess: Guess = likely_delimiters, has_keys: bool = True) -> Table:
    """Decode a text file, find its delimiter and parse its first rows."""
    text, dialect = find_dialect(file.path, file.data, file.settings, guess, has_keys)
    return _with_head(Table(str(file.path), text, dialect, _comments(text)))


def table_of_cells(name: str, text: bytes, decimal: str = "auto", has_keys: bool = True) -> Table:
    """From cells that never were text, such as a worksheet's, as `cells.as_text` writes them."""
    csv.field_size_limit(max(csv.field_size_limit(), _limits.LINE_BYTES))
    dialect = Dialect("tab", decimal, has_keys=has_keys)
    return _with_head(Table(name, text, dialect, _comments(text), "row"))


def _with_head(table: Table) -> Table:
    head: list[TextRow] = []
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


def _records(table: Table, line: int = 1, offset: int = 0) -> Iterator[TextRow]:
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
                yield TextRow(number, cells, start, spans_lines)
    except csv.Error:
        raise table.error(pending[0][0], "a quote opens here and is not closed.") from None


FAST_FROM_BYTES = 2**18
_ROWS_AT_ONCE = 2**16


def value_reader(
    table: Table, words: Words, remedy: str, places: Places | None = None
) -> ValueReader:
    """Return a reader of numbers that follows this table's decimal mark."""
    dialect = table.dialect
    decimal = dialect.decimal if dialect.has_keys else None
    return ValueReader(places or table.places, words, remedy, decimal, dialect.mark == ";")


def full_rows(table: Table, *, may_be_longer: bool = False) -> Iterator[TextRow]:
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
    """The cells by column, in which padding may remain, and any warnings about the rows."""
    if len(table.text) >= FAST_FROM_BYTES and (columns := _columns_by_arrow(table, wanted)):
        return columns, []
    chunks: list[list[pa.Array]] = [[] for _ in wanted]
    first_lines: dict[str, int] = {}  # by message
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
    warnings = [f"{place_of(table, line)}: {warning}" for warning, line in first_lines.items()]
    return [pa.chunked_array(chunk, pa.string()) for chunk in chunks], warnings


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
        may_be_data = len(filled) > 1 and table.dialect.mark != " "
        (origin.warnings if may_be_data else origin.notes).append(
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
