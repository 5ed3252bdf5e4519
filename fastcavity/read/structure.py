"""The search for the titles, the header and the row labels of a table, from its first rows.

Edge lists, matrices, per-node tables and experiments all start with `without_titles`. A list then
finds its header with `with_any_header` and its index with `content_columns`, and says only which
rows it would recognise as a header. A matrix finds both with `find_grid`, since they are often
told by holding the same names.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from .._errors import quote
from .._text import PADDING
from . import vocabulary as vocab
from .tabular import Profile, Table, commonest_width, split_line
from .vocabulary import Words, columns_named, counts_up, is_value, normal_form, parse_number

MAX_AMBIGUOUS_SIZE = 4  # a square of numbers this small could be a few edges
_MAX_LEVELS = 4  # of the labels above a matrix
_MAX_TITLES = 30
_MIN_TITLE_SIZE = 12  # a shorter cell, alone on its row, is more likely a name

IsHeader = Callable[[list[str]], bool]
HasNames = Callable[[list[Profile]], bool]
IsName = Callable[[str], bool]


def without_titles(table: Table, is_header: IsHeader = lambda cells: False) -> Table:
    """Return the table from its header on, or else from its first row of data."""
    if table.has_header is not None:
        return table
    table = table.with_titles(_count_titles(table, is_header))
    rows = [row.cells for row in table.head]
    first = rows[0]
    width = commonest_width(rows[1:] or rows)
    if len(first) > width and table.delimiter != "space":
        return replace(table, width=len(first))  # the rows leave their last cells off
    if len(first) == width - 1:
        if not any(row[width - 1] for row in rows[1:] if len(row) >= width):
            return replace(table, width=width - 1)  # the rows end with a delimiter
        if is_header(first):
            _refuse_split_decimals(table, [row for row in rows if len(row) == width])
        if is_header(first) or _lacks_corner(rows, width):
            header = table.head[0]._replace(cells=["", *first])
            return replace(table, head=[header, *table.head[1:]], width=width)
    return replace(table, width=width)


def _count_titles(table: Table, is_header: IsHeader) -> int:
    """Count the rows above a header, unless they share names with the rows below it."""
    rows = [row.cells for row in table.head]
    header = next((n for n, row in enumerate(rows[:_MAX_TITLES]) if is_header(row)), None)
    if header is not None:
        known = {cell for row in rows[header + 1 :] for cell in row if cell}
        shared = [len(known.intersection(row)) for row in rows[:header] if len(row) == table.width]
        if all(count < min(2, table.width - 1) for count in shared):
            return header
    most = min(len(rows) - 1, _MAX_TITLES)
    return next((n for n in range(most) if not _is_title(rows[n:], table.width)), most)


def _is_title(rows: list[list[str]], width: int) -> bool:
    """Return whether the first of these rows is a title above the others."""
    row = rows[0]
    filled = list(filter(None, row))
    if len(filled) > 1 and (len(row) == width or _lacks_corner(rows, width)):
        return False
    is_bare = len(filled) == 1 and len(row) > 1 and (not row[0] or len(filled[0]) < _MIN_TITLE_SIZE)
    known = {cell for cells in rows[1:] for cell in cells[:2]}
    ends_in_number = 1 < len(row) <= width + 1 and parse_number(row[-1]) is not None
    return not (is_bare or ends_in_number or known.intersection(filled[:3]))


def _lacks_corner(rows: list[list[str]], width: int) -> bool:
    """Return whether the header is one cell short, because R gives its row names no heading."""
    top, *body = rows
    if len(top) != width - 1:
        return False
    side = [row[0] for row in body]
    if counts_up(side) or 2 * len(set(side) & set(top)) > len(side):
        return len(set(side)) == len(side) or set(side) <= set(top)
    cells = [cell for row in body[:20] for cell in row[1:]]
    are_names = len(set(side)) == len(side) and not any(is_value(c, {}) for c in top + side[:1])
    values = sum(is_value(cell, vocab.SIGN_WORDS) for cell in cells)
    return width > 2 and are_names and values > 0.7 * len(cells)


def _refuse_split_decimals(table: Table, rows: list[list[str]]) -> None:
    """Refuse rows that are one cell too long because their decimal comma is the delimiter."""
    endings = [",".join(row[-2:]) for row in rows]
    are_numbers = all(re.fullmatch(r"[-+]?\d+,\d+", ending) for ending in endings)
    if table.delimiter == "comma" and are_numbers and not counts_up([row[0] for row in rows]):
        raise table.error(
            f"the rows have one cell more than the header, so {quote(endings[0])} may be one "
            "number. Write decimals with a point, or give every column a heading."
        )


def stated_header(table: Table) -> bool | None:
    """Return whether the first row is a header, if the source or the `header` key says so."""
    if table.has_header is None and table.settings and table.settings.header != "auto":
        return table.settings.header
    return table.has_header


def with_any_header(
    table: Table, is_header: IsHeader, words: Words, is_name: IsName | None
) -> Table:
    """Return the table with its header, which may stand in a comment, if it has one.

    `is_name` tells the names of nodes, if they are known. Otherwise the later rows show them.
    """
    if (has_header := stated_header(table)) is not None:
        return table.with_header() if has_header else table
    if _is_headed(table, is_header, words, is_name):
        return table.with_header()
    for comment in reversed(table.opening_comments.values()):
        text = comment.lstrip(PADDING).lstrip("#%/").lstrip(" ")
        for cells in (split_line(text, table.mark), split_line(text, " ")):
            if len(cells) == table.width and is_header(cells):
                return replace(table, header=cells)
    return table


def _is_headed(table: Table, is_header: IsHeader, words: Words, is_name: IsName | None) -> bool:
    """Return whether the first row is a header, and raise an error if it could be either."""
    first, *rest = table.sample
    if len(table.head[0].cells) > table.width and is_value(table.head[0].cells[-1], words):
        return False  # a row with a cell too many, which is refused as such
    columns = range(table.width)
    holds_values = [2 * sum(is_value(row[n], words) for row in rest) > len(rest) for n in columns]
    above_values = [n for n in columns if holds_values[n] and not is_value(first[n], words)]
    names = {row[n] for row in rest for n in columns if row[n] and (n < 2 or not holds_values[n])}
    knows_nodes = is_name is not None
    is_name = is_name or names.__contains__
    recurs = any(map(is_name, first[:2]))
    is_pair = table.width == 2 and not above_values

    answer: bool | None
    if is_header(first):
        is_chosen = table.settings and table.settings.columns
        answer = None if recurs and is_pair and not is_chosen else True
    elif _is_automatic(table, is_name, bool(above_values), holds_values[0] and not knows_nodes):
        answer = True
    elif recurs or not rest or any(is_value(cell, words) for cell in first):
        answer = False
    elif knows_nodes:
        answer = True
    elif above_values:
        answer = _heads_values(first, above_values[0], rest)
    elif is_pair:  # two words are an edge, unless one is a heading and neither looks like a gene
        is_heading = vocab.named_ends(first) != (None, None) or first in vocab.LETTER_HEADINGS
        answer = None if is_heading and not any(map(str.isupper, first)) else False
    else:
        answer = bool(columns_named("sign", first[1:]))
    if answer is None and not knows_nodes:
        edge = "an edge" if is_pair else "an edge with a sign word that `signs` must give"
        cause = f"{quote(' '.join(first))} could be a header, or {edge}"
        raise table.error(f"{cause}. Set `header` to true or false.")
    return answer is not False


def _is_automatic(table: Table, is_name: IsName, is_above_values: bool, has_ids: bool) -> bool:
    """Return whether a row holds what R or pandas writes above columns without headings."""
    first, *rest = table.sample
    has_index = first[0] in ("", "index")
    labels = first[has_index:]
    if all(map(vocab.AUTOMATIC_HEADING.fullmatch, labels)) and not any(map(is_name, first[:2])):
        return is_above_values or counts_up([re.sub(r"\D", "", cell) for cell in labels])
    if labels[:1] == ["0"] and counts_up(labels):
        is_edge = has_ids or is_name("0") or is_name("1")
        return has_index or not is_edge or len(first) > 3
    return not first[0] and len(first) > 2 and any(row[0] for row in rest)


def _heads_values(first: list[str], column: int, rest: list[list[str]]) -> bool | None:
    """Return whether a word above values is their heading, or None if that is uncertain.

    Above numbers it is a heading. Above sign words, it may be one more of them.
    """
    if normal_form(first[column]) in vocab.MISSING_WORDS:
        return False
    is_known = any(columns_named(role, first) for role in ("weight", "sign", "score", "target"))
    are_numbers = all(parse_number(row[column]) is not None for row in rest)
    return True if is_known or are_numbers else None


def may_be_index(column: Profile) -> bool:
    """Return whether a column is placed and headed as the index that pandas and R write."""
    is_counter = vocab.INDEX_HEADINGS.fullmatch(column.heading) and counts_up(column.cells)
    return column.index < 2 and bool(is_counter or not column.heading)


def content_columns(table: Table, words: Words, has_names: HasNames) -> list[Profile]:
    """Return the columns without the empty ones, and without an index.

    An index may itself hold the names, so it is left out only if `has_names` finds them in the
    columns after it.
    """
    inner = () if table.header else range(1, table.width - 1)  # without headings, places count
    columns = [c for c in table.profiles(words) if c.heading or any(c.cells) or c.index in inner]
    while table.header and len(columns) > 2 and may_be_index(columns[0]) and has_names(columns[1:]):
        columns = columns[1:]
    return columns


@dataclass(frozen=True)
class Grid:
    """A table, seen as a matrix.

    Attributes
    ----------
    columns : list of int
        The matrix's columns, after that of any labels.
    sample : list of list of str
        The first rows, with their labels.
    rows : int
        The number of rows, counted no further than is needed to tell a square.
    has_top, has_side, is_mirrored : bool
        Whether there are labels above, labels on the left, and the same labels on both sides.
    outer_rows : int
        The number of rows above the labels, which group them.
    """

    table: Table
    words: Words
    columns: list[int]
    sample: list[list[str]]
    rows: int
    has_top: bool = True
    has_side: bool = True
    is_mirrored: bool = True
    outer_rows: int = 0

    @property
    def cells(self) -> list[list[str]]:
        """The first rows, without their labels."""
        return [row[self.has_side :] for row in self.sample[self.has_top :]]

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns, without the labels."""
        return self.rows - self.has_top, len(self.sample[0]) - self.has_side

    @property
    def is_numeric(self) -> bool:
        """Whether the cells are values, but for a few that will be reported as faults."""
        words = {**self.words, **vocab.MISSING_WORDS}
        bad = sum(not is_value(cell, words) for row in self.cells for cell in row)
        count = sum(map(len, self.cells))
        return bad <= count / 10 or (bad == 1 and len(self.cells) > 1 and count > 3)


def find_grid(table: Table, words: Words) -> Grid:
    """Find the labels and the extent that a table would have as a matrix."""
    words = {**vocab.TRUTH_WORDS, **words}
    has_header = stated_header(table)
    if has_header is not False and (grid := _grid_by_names(table, words)):
        return grid

    def texts(cells: list[str]) -> int:
        return sum(bool(cell) and not is_value(cell, words) for cell in cells)

    columns = list(range(table.width))
    rows = table.count_rows(most=table.width + 4)
    if rows == table.width - 1 and not any(row[-1] for row in table.sample):
        columns.pop()  # each line ends with a delimiter
    if texts(table.sample[0]):  # without labels, a blank is a zero
        filled = [column.index for column in table.profiles(words) if any(column.cells)]
        columns = list(range(filled[0], filled[-1] + 1))
    sample = [[row[n] for n in columns] for row in table.sample]
    first = sample[0]
    side = [row[0] for row in sample[1:]]
    width = len(columns)

    has_corner = not first[0] or bool(texts(first[:1]))
    if side and has_corner and all(first[1:]) and all(side):
        shared = len(set(side) & set(first[1:]))
        is_alike = 2 * shared > len(side) or (shared > 0 and counts_up(first[1:]))
        is_cut = len(side) < rows - 1  # the sample holds only the first rows
        is_part = shared == len(side) and (is_cut or not (first[0] or counts_up(side)))
        if (is_alike and rows == width) or is_part:
            return Grid(table, words, columns, sample, rows)

    # pandas numbers the columns, which leaves one row too many.
    is_numbered = first[0] == "0" and counts_up(first) and rows - 1 == width > MAX_AMBIGUOUS_SIZE
    has_top = bool(texts(first[1:]) or is_numbered) if has_header is None else has_header
    has_side = bool(texts(side)) or (has_top and not first[0] and counts_up(side))
    # One word among numbers is a bad cell, if the matrix is square without those labels.
    if has_header is None and width > 2 and texts(first[1:]) == 1 and rows == width - has_side:
        has_top = not any(is_value(cell, words) for cell in first[1:])
    if len(side) > 1 and texts(side) == 1 and rows - has_top == width:
        has_side = False
    return Grid(table, words, columns, sample, rows, has_top, has_side, is_mirrored=False)


def _grid_by_names(table: Table, words: Words) -> Grid | None:
    """Look for a row and a column that hold the same names, with numbers where they cross.

    Whatever else the table holds, such as group labels, remarks or totals, does not hide them.
    """
    for level, top in reversed(list(enumerate(table.sample[:_MAX_LEVELS]))):
        position = {name: n for n, name in enumerate(top) if name and not is_value(name, words)}
        below = table.sample[level + 1 :]
        for side in range(table.width):
            rows = [row for row in below if position.get(row[side], side) != side]
            crossing = sorted({position[row[side]] for row in rows})
            if len(crossing) < max(2, len(rows), len(below) / 2):
                continue
            above = [row[n] for row in table.sample[:level] for n in crossing]
            sample = [[row[n] for n in (side, *crossing)] for row in (top, *rows)]
            columns = [side, *(n for n in range(table.width) if n != side)]
            grid = Grid(table, words, columns, sample, len(sample), outer_rows=level)
            if grid.is_numeric and not any(is_value(cell, words) for cell in above):
                return grid
    return None
