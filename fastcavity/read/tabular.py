"""The `Table` class, which represents text, worksheets, Arrow files, frames and attributes.

A table shows its first rows as text, from which its titles, header and layout are guessed. Its
values never come from there: `Table.read` gives whole typed columns. A table does not change, so
each step of reading returns a new one.
"""

import csv
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import InputError, counted, quote, some_of, suggest
from .._text import PADDING
from ..config.network_settings import EdgeRules, NetworkFile
from . import vocabulary as vocab
from .cells import ValueReader, as_names, as_text, cell_text, column_of, is_readable
from .file import Reporter
from .vocabulary import Words, is_value, normal_form, parse_number

Pair = tuple[object, Iterable[object]]  # a column's heading and its cells

DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
HEAD_ROWS = 200  # every guess is made from this many rows
HEAD_CELLS = 200_000  # a very wide table shows fewer than HEAD_ROWS rows
MAX_CATEGORIES = 12
UNREADABLE = "[...]"  # shown in place of a cell that is neither a number nor text


def cell_reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    """Return an iterator over the cells of each row in these lines."""
    if delimiter == " ":
        lines = (_without_comment(line.replace("\t", " ").strip(PADDING)) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _without_comment(line: str) -> str:
    """Remove a comment that follows the second cell, which may itself be a name such as #7."""
    if not ("#" in line and (second := re.match(r'\S+ +(#\S|"[^"]*")?', line))):
        return line
    return line[: second.end()] + re.sub(r' +#[^"]*$', "", line[second.end() :])


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without their padding."""
    return [cell.strip(PADDING) for cell in next(cell_reader([line], delimiter), [])]


def commonest_width(rows: list[list[str]]) -> int:
    """Return the commonest number of cells. A tie goes to later rows, since titles come first."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


class Row(NamedTuple):
    """One row as text. `offset` is where it starts: a byte of a text, or a row of columns."""

    line: int
    cells: list[str]
    offset: int


@dataclass(frozen=True)
class Profile:
    """What the first rows show of one column, given the words that stand for values.

    Two profiles are equal if they are of the same column. `heading` is empty if there is none.
    """

    index: int
    heading: str
    cells: Sequence[str] = field(compare=False)
    words: Words = field(compare=False)

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quote(self.heading)})" if self.heading else "")

    @property
    def key(self) -> str:
        """The heading in the form in which it is looked up."""
        return normal_form(self.heading)

    @cached_property
    def filled(self) -> list[str]:
        """The cells that are not blank and not a word such as NA."""
        return [cell for cell in self.cells if normal_form(cell) not in vocab.MISSING_WORDS]

    def fraction(self, test: Callable[[str], object]) -> float:
        """Return the fraction of the filled cells that pass a test."""
        return sum(bool(test(cell)) for cell in self.filled) / max(len(self.filled), 1)

    @cached_property
    def word_fraction(self) -> float:
        """The fraction of the filled cells that are known words."""
        return self.fraction(lambda cell: vocab.meaning(cell, self.words) is not None)

    @cached_property
    def number_fraction(self) -> float:
        """The fraction of the filled cells that are numbers."""
        return self.fraction(lambda cell: parse_number(cell) is not None)

    @cached_property
    def is_text(self) -> bool:
        """Whether most of the filled cells are neither numbers nor known words."""
        return self.fraction(lambda cell: not is_value(cell, self.words)) > 0.5

    @property
    def cannot_be_names(self) -> bool:
        """Whether the cells are all values, and not only whole numbers that could be ids."""
        return vocab.are_never_names(self.cells, self.words)

    @property
    def has_negatives(self) -> bool:
        """Whether any cell is a negative number."""
        return any((parse_number(cell) or 0) < 0 for cell in self.cells)

    @property
    def may_be_incomplete(self) -> bool:
        """Whether later rows may show more: further categories, or values of a sparse column."""
        is_few = len(set(self.filled)) <= MAX_CATEGORIES
        return (is_few or len(self.filled) < len(self.cells)) and UNREADABLE not in self.cells

    def completed(self, column: pa.ChunkedArray) -> Self:
        """Return the profile with the values that occur only after the first rows."""
        distinct = as_names(pc.unique(as_text(column))[:HEAD_ROWS])
        return replace(self, cells=[*self.cells, *(c for c in distinct if c not in self.cells)])


Selection = dict[Profile, list[str]]  # the values that select a row, by column


@dataclass(frozen=True, kw_only=True)
class Table(Reporter, ABC):
    """A table from any source. As a Reporter, it places each row by its line.

    Attributes
    ----------
    head : sequence of Row
        The first rows, after any `titles` and `header` that have been found.
    has_header : bool or None
        Whether the first row is a header, if the source itself tells. Such a table has no titles.
    settings : NetworkFile or None
        The keys that can overrule a guess. Only a network file has them.
    may_be_ragged : bool
        Whether cells past the table's width get a warning between tabs, and not an error.
    comments : mapping
        The text of each comment, by its line.
    """

    head: Sequence[Row] = ()
    width: int = 0
    titles: Sequence[Row] = ()
    header: list[str] | None = None
    has_header: bool | None = None
    settings: NetworkFile | None = None
    delimiter: str | None = None
    may_be_ragged: bool = False
    comments: Mapping[int, str] = field(default_factory=dict)

    @abstractmethod
    def count_rows(self, most: int) -> int:
        """Return the number of rows from the start of `head`, counting no further than `most`."""

    @abstractmethod
    def _read(self, wanted: Sequence[int]) -> tuple[list[pa.ChunkedArray], np.ndarray]: ...

    def read(self, wanted: Sequence[int]) -> tuple[list[pa.ChunkedArray], np.ndarray]:
        """Return these columns and the line of each row, and report the rows that were skipped."""
        columns, lines = self._read(wanted)
        for title in self.titles:
            cells = list(filter(None, title.cells))
            may_be_data = len(cells) > 1 and self.delimiter != "space"
            report = self.warn if may_be_data else self.note
            text = quote(" ".join(cells))
            report(f"{self.describe_row(title.line)} was skipped as a title: {text}")
        if self.comments:
            self.note(f"{counted(len(self.comments), 'comment line')} skipped")
        for line, text in islice(self.comments.items(), 1000):
            if self._is_like_a_row(split_line(text, self.mark), columns[:2]):
                cause = f"{self.describe_row(line)} looks like a row but was skipped as a comment"
                self.warn(f"{cause}. If its first cell is a name, put that in quotes.")
                break
        return columns, lines

    def _is_like_a_row(self, cells: list[str], names: list[pa.ChunkedArray]) -> bool:
        """Return whether a comment may be a row whose first name begins like one, as #7 does."""
        if not (cells[0].lstrip("#%/")[:1].strip() and len(cells) == self.width > 1):
            return False
        has_value = any(is_value(cell, vocab.EDGE_WORDS) for cell in cells[1:3])
        return has_value or any(as_text(column).index(cells[1]).as_py() >= 0 for column in names)

    @property
    def mark(self) -> str:
        """The character between the cells of a line or a comment."""
        return DELIMITERS[self.delimiter or "tab"]

    @property
    def dialect(self) -> str:
        """The words that name the delimiter, at the end of a note."""
        return f", delimiter {self.delimiter}" if self.delimiter else ""

    @cached_property
    def sample(self) -> list[list[str]]:
        """The cells of `head`, with each row as wide as the table."""
        return [(row.cells + [""] * self.width)[: self.width] for row in self.head]

    @property
    def opening_comments(self) -> dict[int, str]:
        """The comments above the first row, by their lines."""
        return {line: text for line, text in self.comments.items() if line < self.head[0].line}

    def profiles(self, words: Words) -> list[Profile]:
        """Return the profile of each column."""
        header = self.header or [""] * self.width
        columns = zip(*self.sample, strict=True)
        return [Profile(n, header[n], cells, words) for n, cells in enumerate(columns)]

    def find_column(self, choice: str | int, key: str | None) -> int:
        """Return the position of the column that a user chose by heading or by number."""
        header = self.header or []
        if str(choice) in map(str, range(1, self.width + 1)) and choice not in header:
            return int(choice) - 1
        for fold in (str, str.casefold, vocab.plain_heading):
            found = [n for n, name in enumerate(header) if fold(name) == fold(str(choice))]
            if len(found) > 1:
                raise InputError(f"two columns are called {quote(choice)}. Give its number.", key)
            if found:
                return found[0]
        named = f" The headings are {some_of(header, 8)}." if header else ""
        hint = suggest(str(choice), header) or f" Give a number up to {self.width}.{named}"
        raise InputError(f"there is no column {quote(choice)}.{hint}", key)

    def find_selections(self, rules: EdgeRules) -> dict[str, Selection]:
        """Return the values by which `where` and `undirected` select rows, by their dotted keys."""
        profiles = self.profiles({})
        selections = {"network.where": rules.where, "network.undirected": rules.undirected}
        return {
            key: {profiles[self.find_column(name, key)]: values for name, values in given.items()}
            for key, given in selections.items()
            if isinstance(given, dict) and given
        }

    def with_titles(self, count: int) -> Self:
        """Return the table with its first `count` rows set aside as titles."""
        return replace(self, titles=[*self.titles, *self.head[:count]], head=self.head[count:])

    def with_header(self) -> Self:
        """Return the table with its first row as the header."""
        if len(self.head) == 1:
            raise self.error("the table is empty: no row follows the header.")
        return replace(self, header=self.sample[0], head=self.head[1:])

    def with_columns(self, header: list[str], columns: list[Any], lines: np.ndarray) -> "Table":
        """Return a table of other columns, whose rows stand on these lines of the same source."""
        table = table_of_columns(self, header, columns, lines).with_header()
        return replace(table, settings=self.settings, delimiter=self.delimiter)

    def error(self, message: str, *rows: int) -> InputError:
        """Return an error at these lines, or by default at the first line of `head`."""
        return super().error(message, *rows or [self.head[0].line])

    def take_cells(self, lines: np.ndarray, columns: np.ndarray) -> Reporter:
        """Return a reporter for the cells that stand on these lines and in these columns."""
        return self.describing(lambda n: f"{self.describe_row(lines[n])}, column {columns[n] + 1}")

    def reader(self, reporter: Reporter, words: Words, remedy: str) -> ValueReader:
        """Return a reader of numbers that follows this table's decimal mark."""
        decimal = self.settings.decimal if self.settings else None
        return ValueReader(reporter, words, remedy, decimal, self.delimiter == "semicolon")


@dataclass(frozen=True, kw_only=True)
class TypedTable(Table):
    """A table whose source has typed cells. A header that the source gives has the offset -1."""

    columns: Sequence[pa.ChunkedArray]
    lines: np.ndarray

    def count_rows(self, most: int) -> int:
        return min(most, len(self.lines) - self.head[0].offset)

    def _read(self, wanted: Sequence[int]) -> tuple[list[pa.ChunkedArray], np.ndarray]:
        for n in (n for n in wanted if not is_readable(self.columns[n])):
            cause = f"{self.profiles({})[n]} holds {self.columns[n].type}, and not text or numbers"
            raise InputError(f"{self.name}: {cause}. Convert it, or use another column.")
        start = self.head[0].offset
        return [self.columns[n][start:] for n in wanted], self.lines[start:]


def table_of_columns(
    reporter: Reporter, header: list[str] | None, columns: list[Any], lines: Any = None
) -> TypedTable:
    """Return the table of these typed columns. By default its `lines` are numbered from 0."""
    _limits.require_at_most(len(columns), _limits.COLUMNS, f"columns in {reporter.name}")
    if len(lengths := {len(column) for column in columns}) > 1:
        raise reporter.error(f"the arrays have different lengths: {sorted(lengths)}.")
    if not any(lengths):
        raise reporter.error("the table is empty: it has no rows.")
    lines = np.arange(lengths.pop()) if lines is None else lines
    count = min(len(lines), HEAD_ROWS, 1 + HEAD_CELLS // len(columns))
    shown = [as_names(c[:count]) if is_readable(c) else [UNREADABLE] * count for c in columns]
    head = [Row(lines[n], list(cells), n) for n, cells in enumerate(zip(*shown, strict=True))]
    if header is not None:
        head.insert(0, Row(-1, [heading.strip(PADDING) for heading in header], -1))
    return TypedTable(
        name=reporter.name,
        origin=reporter.origin,
        describe_row=lambda line: "the header" if line < 0 else reporter.describe_row(line),
        head=head,
        width=len(columns),
        has_header=header is not None,
        columns=columns,
        lines=lines,
    )


def table_of_sheet(reporter: Reporter, rows: list[list[object]]) -> Table | None:
    """Return the table in a worksheet's rows, or None if they hold nothing but comments."""
    content = {}
    comments = {}
    for line, row in enumerate(rows, 1):
        first = next(filter(None, (cell_text(cell).strip(PADDING) for cell in row)), "")
        if re.match(r"#(\s|$)", first):
            comments[line] = "\t".join(map(cell_text, row))
        elif first:
            content[line] = row
    if not content:
        return None
    columns = [column_of(cells) for cells in zip(*content.values(), strict=True)]
    table = table_of_columns(reporter, None, columns, np.array(list(content)))
    return replace(table, has_header=None, comments=comments)


def is_frame(source: object) -> bool:
    """Return whether an object is a data frame of pandas, polars or Arrow."""
    return hasattr(source, "shape") and hasattr(source, "columns")


def columns_of_frame(frame: Any) -> list[Pair]:
    """Return the heading and the cells of each column of a data frame or a mapping."""
    if hasattr(frame, "items"):
        return list(frame.items())
    table = pa.table(frame)
    return list(zip(table.column_names, table.columns, strict=True))


def table_of_pairs(reporter: Reporter, pairs: list[Pair]) -> Table:
    """Return the table whose columns have these headings and cells."""
    header = [cell_text(heading) for heading, _ in pairs]
    return table_of_columns(reporter, header, [column_of(cells) for _, cells in pairs])
