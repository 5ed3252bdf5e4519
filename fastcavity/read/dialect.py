"""The first stage of reading text: from bytes to the dialect that they are written in."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import _limits
from .._errors import InputError
from .._text import PADDING, require_short_lines, to_utf8
from ..config.network import NetworkFile
from .headings import named_ends
from .vocabulary import SIGN_WORDS, is_value, rough_number

HEAD_ROWS = 200  # every guess is made from these
DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
SEPARATOR_HINT = re.compile(r'"?sep=([,;|\t])"?[,;\t]*\n?')
_TRAILING_COMMENT = re.compile(r' +#[^"]*$')

Guess = Callable[[list[str]], list[str]]  # from the first lines to the delimiters that fit best


@dataclass(frozen=True)
class Dialect:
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
    return line.lstrip(PADDING).startswith(("#", "%", "//"))


def _first_lines(text: bytes) -> list[str]:
    lines: list[str] = []
    for line in map(bytes.decode, io.BytesIO(text)):
        if line.strip(PADDING) and not is_comment(line):
            lines.append(line)
            if len(lines) == HEAD_ROWS or sum(map(len, lines)) > _limits.LINE_BYTES:
                break
    return lines


def cell_reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Iterator[Any]:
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
