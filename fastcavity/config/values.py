"""The kinds of value that keys take, with the words that describe a valid one.

One value, from YAML or from Python, to its declared type, or an error that says what fits.
"""

import numbers
import os
import re
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

import msgspec
from msgspec import Meta

from .. import _limits
from .._errors import InputError, quote, suggest
from .._text import ASCII_MINUS
from .document import Word

_BIG = _limits.MAGNITUDE

Real = Annotated[float, Meta(ge=-_BIG, le=_BIG, description="a finite number")]
NonNegative = Annotated[float, Meta(ge=0, le=_BIG, description="a finite number, 0 or more")]
Positive = Annotated[float, Meta(gt=0, le=_BIG, description="a finite number above 0")]
Probability = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$", description="some text")]
Exponent = Annotated[float, Meta(gt=1, le=1000, description="a number above 1, up to 1000")]
Damping = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to just under 1")]
Count = Annotated[int, Meta(ge=1, le=_limits.NODES)]
Steps = Annotated[int, Meta(ge=1, le=_limits.STEPS)]
StepNumber = Annotated[int, Meta(ge=0, le=_limits.STEPS)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Column = Annotated[int, Meta(ge=1, le=_limits.COLUMNS)] | Text


_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NOTHING = ("", "~", "null", "Null", "NULL")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def is_nothing(value: Any) -> bool:
    return value is None or (isinstance(value, Word) and value in _NOTHING)


def as_number(value: Any) -> int | float | None:
    """The number that a value spells, as an int if it is whole, so that 2e5 counts nodes."""
    if isinstance(value, str):
        text = value.strip().translate(ASCII_MINUS)
        if len(text) > 400 or not _NUMBER.fullmatch(text):
            return None
        value = int(text) if text.lstrip("+-").isdigit() else float(text)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return None
    if isinstance(value, numbers.Integral):
        return int(value)
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _readings(value: Any) -> list[Any]:
    """What a value could mean, most likely first."""
    if is_nothing(value):
        return [None]
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if getattr(value, "shape", None) == ():  # a NumPy scalar
        value = value.item()
    number = [] if as_number(value) is None else [as_number(value)]
    if not isinstance(value, str):
        return number or [value]
    text, folded = str(value), value.strip().lower().replace("-", "_")
    readings = [*number, text] if isinstance(value, Word) else [text, *number]
    return readings + ([_SWITCHES[folded]] if folded in _SWITCHES else [folded])


def convert(value: Any, kind: Any, key: str) -> Any:
    for option in (kind, *get_args(kind)) if not is_nothing(value) else ():
        if isinstance(option, type) and issubclass(option, msgspec.Struct):
            return convert_struct(value, option, key)
        if get_origin(option) is dict:
            return convert_mapping(value, get_args(option)[1], key)
    for reading in _readings(value):
        try:
            return msgspec.convert(reading, kind)
        except (msgspec.ValidationError, OverflowError):
            continue
    found = "nothing" if is_nothing(value) else quote(value)
    hint = ""
    if is_nothing(value) and ":" in key:
        hint = " Put a space after the colon."
    elif isinstance(value, str) and re.fullmatch(r"-?[\d.]+(, ?-?[\d.]+)+", value):
        hint = " Write decimals with a point, and a list in brackets: [0.1, 0.4]."
    elif isinstance(value, str):
        hint = suggest(value, _choices(kind))
    raise InputError(f"expected {_describe(kind)}, but found {found}.{hint}", key)


def require_mapping(value: Any, key: str) -> dict[str, Any]:
    if is_nothing(value):
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"expected `key: value` entries, but found {quote(value)}.", key)
    return {str(name): entry for name, entry in value.items()}


def convert_mapping(value: Any, kind: Any, key: str) -> dict[str, Any]:
    entries = require_mapping(value, key)
    return {name: convert(entry, kind, f"{key}.{name}") for name, entry in entries.items()}


@cache
def fields_of(struct: Any) -> dict[str, Any]:
    return {field.name: field for field in msgspec.structs.fields(struct)}


def convert_struct(value: Any, struct: Any, key: str) -> Any:
    """Fields declared `Any` pass through, for the caller to convert."""
    given = require_mapping(value, key)
    fields = fields_of(struct)
    for name in given:
        if name not in fields:
            hint = suggest(name, fields) or f" The keys here are {', '.join(fields)}."
            raise InputError(f"unknown key.{hint}", f"{key}.{name}")
    for name, field in fields.items():
        if field.required and name not in given:
            raise InputError("this key is required. Add it.", f"{key}.{name}")
    return struct(
        **{
            name: entry
            if fields[name].type is Any
            else convert(entry, fields[name].type, f"{key}.{name}")
            for name, entry in given.items()
        }
    )


def one_of(words: Iterable[str]) -> Any:
    """The kind of a value that must be one of these words."""
    return Literal[tuple(words)]


def _choices(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for option in get_args(kind) for choice in _choices(option)]


def _describe(kind: Any) -> str:
    if get_origin(kind) is Annotated:
        meta = get_args(kind)[1]
        return meta.description or f"a whole number from {meta.ge:,} to the limit of {meta.le:,}"
    if get_origin(kind) is Literal:
        return " or ".join(get_args(kind))
    if kind is bool:
        return "true or false"
    return ", or ".join(_describe(option) for option in get_args(kind) if option is not type(None))
