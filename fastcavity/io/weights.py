"""Cells to numbers: sign words, decimal commas, a Unicode minus. Nothing unknown is guessed."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import _limits
from .._errors import quote, suggest
from .._text import ASCII_MINUS, PADDING
from .names import encode
from .rows import Places

_POSITIVE = """+ -> --> → pos positive activate activates activated activating activation activator
    stimulate stimulates stimulation stimulatory induce induces induction inducer promote promotes
    enhance enhances increase increases excitatory excitation excites upregulate upregulates
    upregulation"""
_NEGATIVE = """- -| --| ⊣ neg negative inhibit inhibits inhibited inhibiting inhibition inhibitor
    inhibitory repress represses repressed repressing repression repressor suppress suppresses
    suppression decrease decreases downregulate downregulates downregulation"""
_UNSIGNED = "? +- -+ +/- -/+ ± unknown dual both unsigned ambiguous"
SIGN_WORDS = {
    word: sign
    for words, sign in ((_POSITIVE, 1.0), (_NEGATIVE, -1.0), (_UNSIGNED, np.nan))
    for word in words.split()
}
FLAG_WORDS = {"true": 1.0, "false": 0.0, "t": 1.0, "f": 0.0, "yes": 1.0, "no": 0.0}

_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, group in ((".", ","), (",", "."))
}
_FEW_VALUES = 64


def normal_form(cell: str) -> str:
    text = cell.strip(PADDING).translate(ASCII_MINUS).casefold()
    return re.sub(r"^(up|down)[-_ ]", r"\1", text) if text[:1] in "ud" else text


def rough_number(cell: str) -> float | None:
    """The value of a cell that spells a number with either decimal mark."""
    text = normal_form(cell)
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def with_signs(signs: Mapping[str, float] | None, **more: float) -> dict[str, float]:
    return SIGN_WORDS | more | {normal_form(word): sign for word, sign in (signs or {}).items()}


@dataclass
class ValueReader:
    """Reads one column. An unsigned word gives NaN."""

    places: Places
    words: Mapping[str, float] = field(default_factory=dict)
    decimal: str = "auto"
    expects_commas: bool = False  # as a file with semicolons does
    remedy: str = "Correct the cell."

    def is_value(self, cell: str) -> bool:
        return normal_form(cell) in self.words or rough_number(cell) is not None

    def read(self, cells: Any) -> np.ndarray:
        """`cells` is an Arrow column of text or of numbers."""
        if cells.null_count:
            row = pc.index(pc.is_null(cells), True).as_py()
            raise self.places.error("the value is missing. Fill it in, or remove the row.", row)
        is_text = pa.types.is_string(cells.type)
        renames_numbers = any(rough_number(word) is not None for word in self.words)
        if not is_text and not renames_numbers:
            return self.checked(pc.cast(cells, pa.float64(), safe=False).to_numpy())
        is_varied = len(pc.unique(cells[:1000])) > _FEW_VALUES
        if is_varied and not renames_numbers and self.decimal != "comma":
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
        values = np.empty(len(texts))
        for code, text in enumerate(texts):
            if text in self.words:
                values[code] = self.words[text]
                continue
            if self.decimal != "auto" and _GROUPED[mark].fullmatch(text):
                text = text.replace(other, "")
            if other in text or not _NUMBER.fullmatch(text):
                raise self.places.error(self._complaint(cells[code], text), first_row(code))
            values[code] = float(text.replace(",", "."))
            if abs(values[code]) > _limits.MAGNITUDE:
                raise self._too_large(values[code], first_row(code))
        return values

    def _decimal_marks(self, texts: list[str], first_row: Any) -> tuple[str, str]:
        """The decimal mark, and then the other one."""
        if self.decimal != "auto":
            return (",", ".") if self.decimal == "comma" else (".", ",")
        commas = [n for n, text in enumerate(texts) if "," in text and _NUMBER.fullmatch(text)]
        if not commas:
            return ".", ","
        if not self.expects_commas and all(_GROUPED["."].fullmatch(texts[n]) for n in commas):
            raise self.places.error(
                f"the comma in {quote(texts[commas[0]])} could mark decimals or thousands. "
                "Set `decimal` to comma or point.",
                first_row(commas[0]),
            )
        return ",", "."

    def _complaint(self, cell: str, text: str) -> str:
        if not text:
            return "the value is blank. Fill it in, or remove the row."
        if text.startswith("{'"):
            return "this is a Python dictionary. In NetworkX, use write_weighted_edgelist."
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text):
            return (
                f"{quote(cell)} does not use the decimal mark of the other values. Use one mark, "
                "and set `decimal` to point or comma if the other one groups thousands."
            )
        kind = "neither a number nor a known sign word" if self.words else "not a number"
        return f"{quote(cell.strip())} is {kind}.{suggest(text, self.words, 0.8)} {self.remedy}"


def weight_reader(
    places: Places, words: Mapping[str, float], decimal: str = "auto", expects_commas: bool = False
) -> ValueReader:
    remedy = (
        "Give its meaning under `signs`, as in {word: -1}, or check `format` and `columns` "
        "({weight: none} makes every edge +1)."
    )
    return ValueReader(places, words, decimal, expects_commas, remedy)
