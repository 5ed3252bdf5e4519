"""Cells to numbers: sign words, decimal commas, a Unicode minus. Nothing unknown is guessed."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import quote, some_of, suggest
from .file import Places
from .names import encode
from .vocabulary import DATE, NUMBER, Words, meaning, normal_form, rough_number

SIGNS_REMEDY = "Give each word's meaning under `signs`: 1, -1 or unsigned, as in {word: -1}."
COLUMN_REMEDY = (
    f"{SIGNS_REMEDY} If this is the wrong column, set `columns` ({{weight: none}} makes every "
    "edge +1)."
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in ((".", ","), (",", "."))
}
_FEW_VALUES = 64
_MOST_WORDS_LISTED = 50


@dataclass(frozen=True)
class ValueReader:
    """Reads one column. A word for no sign, or for no value, gives NaN."""

    places: Places
    words: Words = field(default_factory=dict)
    remedy: str = "Correct the cell."  # for an unknown word
    decimal: str | None = None  # the `decimal` key, where the input has one
    expects_commas: bool = False  # as a file with semicolons does

    def read(self, cells: pa.ChunkedArray) -> np.ndarray:
        """`cells` is an Arrow column of text or of numbers."""
        if cells.null_count:
            if "" not in self.words:
                row = pc.index(pc.is_null(cells), True).as_py()
                raise self.places.error("the value is missing. Fill it in, or remove the row.", row)
            cells = pc.fill_null(pc.cast(cells, pa.string()), "")
        is_text = pa.types.is_string(cells.type)
        renames_numbers = any(rough_number(word) is not None for word in self.words)
        if not is_text and not renames_numbers:
            return self.checked(np.concatenate([[], *cells.chunks], dtype=float))
        is_varied = len(pc.unique(cells[:1000])) > _FEW_VALUES
        if is_varied and not (renames_numbers or "nan" in self.words or self.decimal == "comma"):
            try:
                return self.checked(pc.cast(cells, pa.float64()).to_numpy())
            except pa.ArrowInvalid:
                pass  # some cell is no plain number
        codes, distinct = encode(cells if is_text else pc.cast(cells, pa.string()))
        return self._read_distinct(distinct.to_pylist(), codes)[codes]

    def checked(self, values: np.ndarray) -> np.ndarray:
        if len(values) and not max(values.max(), -values.min()) <= _limits.MAGNITUDE:
            row = int(np.argmin(np.abs(values) <= _limits.MAGNITUDE))
            raise self._too_large(values[row], row)
        return values

    def _too_large(self, value: float, row: int) -> Exception:
        if np.isnan(value):
            return self.places.error("the value is NaN. Give a number; 0 is no edge.", row)
        return self.places.error(
            f"{value} is not a finite number within the limit of {_limits.MAGNITUDE:g}.", row
        )

    def _read_distinct(self, cells: list[str], codes: np.ndarray) -> np.ndarray:
        def first_row(code: int) -> int:
            return int(np.argmax(codes == code))

        texts = [normal_form(cell) for cell in cells]
        mark, other = self._decimal_marks(texts, first_row)
        values, unread = np.empty(len(texts)), []
        for code, text in enumerate(texts):
            if self.decimal in ("point", "comma") and _GROUPED[mark].fullmatch(text):
                text = text.replace(other, "")
            if text not in self.words and other not in text and NUMBER.fullmatch(text):
                values[code] = float(text.replace(",", "."))
                if abs(values[code]) > _limits.MAGNITUDE:
                    raise self._too_large(values[code], first_row(code))
            elif (value := meaning(text, self.words)) is not None:
                values[code] = value
            else:
                unread.append(code)
                if len(unread) > 10 * _MOST_WORDS_LISTED:
                    break
        if unread:
            complaint = self._complaint([cells[code].strip() for code in unread])
            raise self.places.error(complaint, first_row(unread[0]))
        return values

    def _decimal_marks(self, texts: list[str], first_row: Callable[[int], int]) -> tuple[str, str]:
        """The decimal mark, and then the other one."""
        if self.decimal in ("point", "comma"):
            return (",", ".") if self.decimal == "comma" else (".", ",")
        commas = [n for n, text in enumerate(texts) if "," in text and NUMBER.fullmatch(text)]
        if not commas:
            return ".", ","
        if not self.expects_commas and all(_GROUPED["."].fullmatch(texts[n]) for n in commas):
            remedy = "Set `decimal` to comma or point" if self.decimal else "Write it without one"
            raise self.places.error(
                f"the comma in {quote(texts[commas[0]])} could mark decimals or thousands. "
                f"{remedy}.",
                first_row(commas[0]),
            )
        return ",", "."

    def _complaint(self, unread: list[str]) -> str:
        cell, text = unread[0], normal_form(unread[0])
        if not text:
            return "the value is blank. Fill it in, or remove the row."
        if text.startswith("{'"):
            return "this is a Python dictionary. In NetworkX, use write_weighted_edgelist."
        if re.match(DATE, text):
            return f"{quote(cell)} is a date, which a spreadsheet may have made. Type the number."
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text):
            key = ", and set `decimal` to point or comma if the other one groups thousands"
            return (
                f"{quote(cell)} does not use the decimal mark of the other values. Use one "
                f"mark{key if self.decimal else ''}."
            )
        others = {normal_form(word): word for word in unread if normal_form(word) not in (text, "")}
        rest = f" Also unknown: {some_of(others.values(), _MOST_WORDS_LISTED)}." if others else ""
        kind = "neither a number nor a known sign word" if "+" in self.words else "not a number"
        return f"{quote(cell)} is {kind}.{suggest(text, self.words, 0.8)}{rest} {self.remedy}"
