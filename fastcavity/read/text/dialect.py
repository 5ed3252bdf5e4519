"""The delimiter of a text file is guessed here, and its lines are split into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from ..._text import PADDING
from ..vocabulary import EDGE_WORDS, is_value, named_ends, rough_number

HEAD_ROWS = 200  # every guess is made from this many rows
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_PIPE = re.compile(r"(?<!-)\|(?!-[->|]*(\W|$))")  # and not the head of an arrow such as -|
_ENDS_IN_MARK = re.compile(r"[,;|]$")
_TRAILING_COMMENT = re.compile(r' +#[^"]*$')


def cell_reader(
    lines: Iterable[str], delimiter: str, *, strict: bool = False
) -> Iterator[list[str]]:
    """Return an iterator over the cells of each row in these lines."""
    if delimiter == " ":
        lines = (_without_comment(line.replace("\t", " ").strip(PADDING)) + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _without_comment(line: str) -> str:
    """A comment can follow the second cell, which may itself be a name such as #7."""
    if not ("#" in line and (second := re.match(r'\S+ +(#\S|"[^"]*")?', line))):
        return line
    return line[: second.end()] + _TRAILING_COMMENT.sub("", line[second.end() :])


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without their padding."""
    return [cell.strip(PADDING) for cell in next(cell_reader([line], delimiter), [])]


def commonest_width(rows: list[list[str]]) -> int:
    """Return the commonest number of cells. A tie goes to later rows, since titles come first."""
    return Counter(map(len, reversed(rows))).most_common(1)[0][0]


def likely_delimiters(lines: list[str]) -> list[str]:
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


def _most(conditions: Iterable[object]) -> bool:
    counts = Counter(map(bool, conditions))
    return counts[True] > counts[False]


def _ends_in_values(rows: list[list[str]]) -> bool:
    """Return whether the rows read as one or two plain names and then a number or sign."""
    width = commonest_width(rows)
    column = min(width, 3) - 1

    def fits(row: list[str]) -> bool:
        if len(row) != width:
            return False
        names = [cell for cell in row[:column] if width < 4 or rough_number(cell) is None]
        return is_value(row[column], EDGE_WORDS) and not re.search("[,;|]", "".join(names))

    return _most(map(fits, rows[1:] or rows))
