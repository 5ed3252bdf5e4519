"""Typed columns of cells, and their conversion to names and to numbers.

A column is an Arrow array of text, of numbers, or of both, as a worksheet's may be. A cell that
was a number in its source keeps that value, and is never printed and parsed again. A cell that
cannot be converted is an error: it never becomes a blank, a zero or a name.
"""

import datetime
import math
import numbers
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import quote, some_of, suggest
from .._text import PADDING, composed
from .file import Reporter
from .vocabulary import DATE, NUMBER, Words, meaning, normal_form, parse_number

# The type of a column that holds both. `number` is null in a cell that holds text.
MIXED = pa.struct({"number": pa.float64(), "text": pa.string()})

_EXACT_DIGITS = 15  # a spreadsheet keeps no more, so a longer id has been rounded
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in ((".", ","), (",", "."))
}
_FEW_VALUES = 64
_MAX_WORDS_LISTED = 50


def column_of(values: Iterable[object]) -> pa.ChunkedArray:
    """Return any sequence, array or series as a typed column."""
    is_arrow = hasattr(values, "__arrow_c_stream__")
    cells = values if isinstance(values, Collection) or is_arrow else list(values)
    with suppress(pa.ArrowException, TypeError, OverflowError):  # the cells differ in type
        given = pa.chunked_array(cells if is_arrow else [pa.array(cells, from_pandas=True)])
        column = plain_column(given)
        # Among dates, Arrow would take a number for one more date.
        if is_readable(column) and not pa.types.is_temporal(given.type):
            return column
    found = [float(cell) if _is_number(cell) else None for cell in cells]
    return _mixed(pa.array(found, pa.float64()), pa.array(map(cell_text, cells), pa.string()))


def plain_column(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return an Arrow column as numbers or text. One that is neither is returned as it is."""
    if pa.types.is_dictionary(column.type) and column.num_chunks:
        words = (plain_column(pa.chunked_array([chunk.dictionary])) for chunk in column.chunks)
        return concat([w.take(c.indices) for w, c in zip(words, column.chunks, strict=True)])
    if holds_numbers(column):
        return column
    try:
        text = column.cast(pa.string())
    except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
        return column
    return _mixed(column.cast(pa.float64()), text) if pa.types.is_decimal(column.type) else text


def holds_numbers(column: pa.ChunkedArray) -> bool:
    """Return whether a column's type is one of numbers alone."""
    return pa.types.is_integer(column.type) or pa.types.is_floating(column.type)


def is_readable(column: pa.ChunkedArray) -> bool:
    """Return whether a column holds numbers or text, and not lists or the like."""
    return holds_numbers(column) or column.type in (pa.string(), MIXED)


def _is_number(cell: Any) -> TypeGuard[float]:
    """Return whether a cell is a number. NaN is not, and a huge one is later refused as text."""
    is_real = isinstance(cell, numbers.Real) and not isinstance(cell, bool)
    return is_real and abs(cell) < 1e300


def _mixed(number: pa.ChunkedArray, text: pa.ChunkedArray) -> pa.ChunkedArray:
    return pa.table({"number": number, "text": text}).to_struct_array()


def cell_text(cell: object) -> str:
    """Return a cell as the name that it would be. Equal numbers give equal names."""
    if isinstance(cell, float | np.floating) and math.isnan(cell):
        return ""
    if cell is None or type(cell).__name__ in ("NAType", "NaTType"):  # pandas's missing values
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell)) if abs(cell) < 10**_EXACT_DIGITS else f"{cell:.16e}"
    return cell.isoformat(" ", "seconds") if isinstance(cell, datetime.datetime) else str(cell)


def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return a column as names. A missing cell gives the empty text."""
    if column.type == MIXED:
        column = pc.struct_field(column, "text")
    elif pa.types.is_floating(column.type):
        codes, distinct = encode(pc.fill_null(column.cast(pa.float64()), np.nan))
        return pa.chunked_array([map(cell_text, distinct.to_pylist())], pa.string()).take(codes)
    text = column.cast(pa.string())
    return pc.fill_null(text, "") if text.null_count else text


def _numbers_in(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return the cells that are typed as numbers, with nulls for the others."""
    if column.type == MIXED:
        return pc.struct_field(column, "number")
    if holds_numbers(column):
        return column.cast(pa.float64(), safe=False)
    return pa.chunked_array([pa.nulls(len(column), pa.float64())])


def concat(columns: Sequence[pa.ChunkedArray]) -> pa.ChunkedArray:
    """Return the columns end to end, in a type that can hold the cells of each."""
    if len({column.type for column in columns}) > 1:
        if all(map(holds_numbers, columns)):
            columns = [_numbers_in(column) for column in columns]
        else:
            columns = [_mixed(_numbers_in(c), as_text(c)) for c in columns if len(c)] or columns[:1]
    chunks = [chunk for column in columns for chunk in column.chunks]
    return pa.chunked_array(chunks, columns[0].type if columns else pa.string())


def encode(values: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return a code for each value, and the distinct values in order of first appearance."""
    encoded = pc.dictionary_encode(values)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def as_names(column: pa.ChunkedArray) -> list[str]:
    """Return a column as a list of names, without padding and with their accents composed."""
    return [composed(text.strip(PADDING)) for text in as_text(column).to_pylist()]


def blank_rows(column: pa.ChunkedArray) -> np.ndarray:
    """Return whether each cell of a column is blank or missing."""
    if holds_numbers(column):
        return column.is_null(nan_is_null=True).to_numpy()
    return pc.equal(pc.utf8_trim(as_text(column), PADDING), "").to_numpy()


def is_varied(column: pa.ChunkedArray) -> bool:
    """Return whether a column opens with many distinct values, as real weights do."""
    return len(pc.unique(as_text(column[:1000]))) > _FEW_VALUES


@dataclass(frozen=True)
class ValueReader:
    """The conversion of cells to numbers.

    Attributes
    ----------
    reporter : Reporter
        Describes the place of each cell, for errors.
    words : mapping
        The value of each word. A word for no sign or for no value gives NaN. A word that spells a
        number, such as the 2 that RACIPE writes for inhibition, replaces that number.
    remedy : str
        The advice for a word that is not known.
    decimal : str or None
        The `decimal` key, or None for an input that has no such key.
    expects_commas : bool
        Whether a comma is more likely a decimal mark, as it is between semicolons.
    """

    reporter: Reporter
    words: Words = field(default_factory=dict)
    remedy: str = "Correct the cell."
    decimal: str | None = None
    expects_commas: bool = False

    def read(self, column: pa.ChunkedArray) -> np.ndarray:
        """Return the value of each cell, or raise an error at the first that has none."""
        if column.type == pa.string():
            return self._read_text(as_text(column))
        typed = _numbers_in(column)
        values = self.checked(pc.fill_null(typed, 0.0).to_numpy().copy())
        if typed.null_count:
            rows = np.flatnonzero(typed.is_null())
            reader = replace(self, reporter=self.reporter.take(rows))
            values[rows] = reader._read_text(as_text(column.take(rows)))
        return values

    def checked(self, values: np.ndarray) -> np.ndarray:
        """Return numbers with any that `words` redefines replaced, if all are within the limit."""
        if "nan" not in self.words and (is_nan := np.isnan(values)).any():
            message = "the value is NaN. Give a number; 0 is no edge."
            raise self.reporter.error(message, int(np.argmax(is_nan)))
        if (is_huge := np.abs(values) > _limits.MAGNITUDE).any():
            row = int(np.argmax(is_huge))
            limit = f"a finite number within the limit of {_limits.MAGNITUDE:g}"
            raise self.reporter.error(f"{values[row]} is not {limit}.", row)
        result = values
        for word in filter(NUMBER.fullmatch, self.words):
            result = np.where(values == parse_number(word), self.words[word], result)
        return result

    def _read_text(self, column: pa.ChunkedArray) -> np.ndarray:
        if self.decimal != "comma" and is_varied(column):
            try:
                return self.checked(column.cast(pa.float64()).to_numpy())
            except pa.ArrowInvalid:
                pass  # some cell is no plain number
        codes, distinct = encode(column)
        describe_row = self.reporter.describe_row
        reporter = self.reporter.describing(lambda code: describe_row(np.argmax(codes == code)))
        return replace(self, reporter=reporter)._read_distinct(distinct.to_pylist())[codes]

    def _read_distinct(self, cells: list[str]) -> np.ndarray:
        """Convert distinct cells one by one, as numbers or as words."""
        texts = [normal_form(cell) for cell in cells]
        mark = self._decimal_mark(texts)
        other_mark = "." if mark == "," else ","
        values = np.zeros(len(texts))
        words: dict[int, float] = {}
        unknown: list[int] = []
        for n, text in enumerate(texts):
            if self.decimal in ("point", "comma") and _GROUPED[mark].fullmatch(text):
                text = text.replace(other_mark, "")
            if other_mark not in text and NUMBER.fullmatch(text):
                values[n] = float(text.replace(",", "."))
            elif (value := meaning(text, self.words)) is not None:
                words[n] = value
            else:
                unknown.append(n)
                if len(unknown) > 10 * _MAX_WORDS_LISTED:
                    break
        if unknown:
            raise self.reporter.error(
                self._explain([cells[n].strip() for n in unknown]), unknown[0]
            )
        values = self.checked(values)
        values[list(words)] = list(words.values())
        return values

    def _decimal_mark(self, texts: list[str]) -> str:
        """Return the decimal mark of these cells, and refuse commas that may group thousands."""
        if self.decimal in ("point", "comma"):
            return "," if self.decimal == "comma" else "."
        commas = [n for n, text in enumerate(texts) if "," in text and NUMBER.fullmatch(text)]
        if not commas:
            return "."
        if not self.expects_commas and all(_GROUPED["."].fullmatch(texts[n]) for n in commas):
            remedy = "Set `decimal` to comma or point" if self.decimal else "Write it without one"
            cause = f"the comma in {quote(texts[commas[0]])} could mark decimals or thousands"
            raise self.reporter.error(f"{cause}. {remedy}.", commas[0])
        return ","

    def _explain(self, unknown: list[str]) -> str:
        """Return the cause and the remedy for the first of the cells that were not understood."""
        cell = unknown[0]
        text = normal_form(cell)
        if not text:
            return "the value is blank. Fill it in, or remove the row."
        if cell.startswith("#FORMULA"):  # which the reader of workbooks writes
            place = cell.removeprefix("#FORMULA")
            return f"the formula{place} was never computed. Recalculate and save the workbook."
        if text.startswith("{'"):
            return "this is a Python dictionary. In NetworkX, use write_weighted_edgelist."
        if re.match(DATE, text):
            return f"{quote(cell)} is a date, which a spreadsheet may have made. Type the number."
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text, re.ASCII):
            key = ", and set `decimal` to point or comma if the other one groups thousands"
            cause = f"{quote(cell)} does not use the decimal mark of the other values"
            return f"{cause}. Use one mark{key if self.decimal else ''}."
        others = [word for word in dict.fromkeys(unknown) if word not in (cell, "")]
        rest = f" Also unknown: {some_of(others, _MAX_WORDS_LISTED)}." if others else ""
        kind = "neither a number nor a known sign word" if "+" in self.words else "not a number"
        return f"{quote(cell)} is {kind}.{suggest(text, self.words, 0.8)}{rest} {self.remedy}"
