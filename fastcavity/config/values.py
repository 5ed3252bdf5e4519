"""Convert one value, from YAML or from Python, to the type that its key declares.

A `kind` is a type annotation that msgspec understands. Its `Meta` gives the valid range and the
words that describe it, so the error for a bad value can say what would fit.
"""

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, TypeGuard, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from .. import _limits
from .._errors import InputError, quote, suggest
from .._text import ASCII_MINUS
from .document import Word

T = TypeVar("T")
StructT = TypeVar("StructT", bound=Struct)

# The type of a field that `convert_struct` leaves for its caller to convert.
_CUSTOM = object()
Custom = Annotated[T, _CUSTOM]

_BIG = _limits.MAGNITUDE

Real = Annotated[float, Meta(ge=-_BIG, le=_BIG, description="a finite number")]
NonNegative = Annotated[float, Meta(ge=0, le=_BIG, description="a finite number, 0 or more")]
Positive = Annotated[float, Meta(gt=0, le=_BIG, description="a finite number above 0")]
Probability = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
PositiveProbability = Annotated[float, Meta(gt=0, le=1, description="a number above 0, up to 1")]
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$", description="some text")]
Exponent = Annotated[float, Meta(gt=1, le=1000, description="a number above 1, up to 1000")]
Damping = Annotated[float, Meta(ge=0, lt=1, description="a number from 0 to just under 1")]
Count = Annotated[int, Meta(ge=1, le=_limits.NODES)]
Steps = Annotated[int, Meta(ge=1, le=_limits.STEPS)]
StepNumber = Annotated[int, Meta(ge=0, le=_limits.STEPS)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Column = Annotated[int, Meta(ge=1, le=_limits.COLUMNS)] | Text


_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NULLS = ("", "~", "null", "Null", "NULL")
_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def is_null(value: object) -> bool:
    """Return whether a value is None, or one of YAML's unquoted spellings of null."""
    return value is None or (isinstance(value, Word) and value in _NULLS)


def is_sequence(value: object) -> TypeGuard[Sequence[object]]:
    """Return whether a value is a list, a tuple, a range or an array."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def as_number(value: object) -> int | float | None:
    """Return the number that a value is or spells, or None.

    A whole number comes back as an int, so that 2e5 can be a count of nodes.
    """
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


def _readings(value: Any) -> list[object]:
    """List what a value could mean, with the most likely meaning first."""
    if is_null(value):
        return [None]
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if getattr(value, "shape", None) == ():  # a NumPy scalar
        value = value.item()
    number = as_number(value)
    if not isinstance(value, str):
        return [value if number is None else number]
    if number is not None:
        return [number, str(value)] if isinstance(value, Word) else [str(value), number]
    folded = value.strip().lower().replace("-", "_")
    return [str(value), _SWITCHES.get(folded, folded)]


def convert(value: object, kind: object, key: str) -> Any:
    """Return a value as the type `kind`, or raise an InputError about the dotted `key`."""
    if not is_null(value):
        for option in (kind, *get_args(kind)):
            if isinstance(option, type) and issubclass(option, Struct):
                return convert_struct(value, option, key)
            if get_origin(option) is dict:
                return convert_mapping(value, get_args(option)[1], key)
    for reading in _readings(value):
        try:
            return msgspec.convert(reading, kind)
        except (msgspec.ValidationError, OverflowError):
            continue
    found = "nothing" if is_null(value) else quote(value)
    hint = ""
    if is_null(value) and ":" in key:
        hint = " Put a space after the colon."
    elif isinstance(value, str) and re.fullmatch(r"-?[\d.]+(, ?-?[\d.]+)+", value):
        hint = " Write decimals with a point, and a list in brackets: [0.1, 0.4]."
    elif isinstance(value, str):
        hint = suggest(value, _choices(kind))
    raise InputError(f"expected {_describe(kind)}, but found {found}.{hint}", key)


def require_mapping(value: object, key: str) -> dict[str, Any]:
    """Return a copy of a mapping with its keys as text. Null counts as an empty mapping."""
    if is_null(value):
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"expected `key: value` entries, but found {quote(value)}.", key)
    return {str(name): entry for name, entry in value.items()}


def convert_mapping(value: object, kind: object, key: str) -> dict[str, Any]:
    """Convert each value of a mapping to the type `kind`."""
    entries = require_mapping(value, key)
    return {name: convert(entry, kind, f"{key}.{name}") for name, entry in entries.items()}


@cache
def fields_of(struct: type[Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    """Return the fields of a struct, by name."""
    return {field.name: field for field in msgspec.structs.fields(struct)}


def convert_struct(value: object, struct: type[StructT], key: str) -> StructT:
    """Build a struct from a mapping. Fields typed `Custom` or `Any` pass through unchecked."""
    given = require_mapping(value, key)
    fields = fields_of(struct)
    for name in given:
        if name not in fields:
            hint = suggest(name, fields) or f" The keys here are {', '.join(fields)}."
            raise InputError(f"unknown key.{hint}", f"{key}.{name}")
    for name, field in fields.items():
        if field.required and name not in given:
            raise InputError("this key is required. Add it.", f"{key}.{name}")
    for name, entry in given.items():
        kind = fields[name].type
        if kind is not Any and _CUSTOM not in get_args(kind):
            given[name] = convert(entry, kind, f"{key}.{name}")
    return struct(**given)


def one_of(words: Iterable[str]) -> object:
    """Return the kind of a value that must be one of these words."""
    return Literal[tuple(words)]


def _choices(kind: object) -> list[str]:
    """List the words that a kind accepts."""
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for option in get_args(kind) for choice in _choices(option)]


def _describe(kind: object) -> str:
    """Say what a kind accepts, in words that can follow "expected" in an error."""
    if get_origin(kind) is Annotated:
        meta = get_args(kind)[1]
        return meta.description or f"a whole number from {meta.ge:,} to the limit of {meta.le:,}"
    if get_origin(kind) is Literal:
        return " or ".join(get_args(kind))
    if kind is bool:
        return "true or false"
    return ", or ".join(_describe(option) for option in get_args(kind) if option is not type(None))
