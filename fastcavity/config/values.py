"""Convert one value, from YAML or from Python, to the type that its key declares.

A `kind` is a type annotation that msgspec understands. Its `Meta` gives the valid range and the
words that describe it, so the error for a bad value can say what would fit. A key that takes
several forms is annotated with a function of (value, key) instead, which converts it.
"""

import numbers
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, TypeGuard, TypeVar, get_args, get_origin

import msgspec
from msgspec import Meta, Struct

from .. import _limits
from .._errors import InputError, quote, suggest
from .._text import ASCII_MINUS
from .document import Unquoted

StructT = TypeVar("StructT", bound=Struct)

_BIG = _limits.MAGNITUDE

Real = Annotated[float, Meta(ge=-_BIG, le=_BIG, description="a finite number")]
NonNegative = Annotated[float, Meta(ge=0, le=_BIG, description="a finite number, 0 or more")]
Positive = Annotated[float, Meta(gt=0, le=_BIG, description="a finite number above 0")]
Probability = Annotated[float, Meta(ge=0, le=1, description="a number from 0 to 1")]
Text = Annotated[str, Meta(min_length=1, pattern=r"^[^\x00]*$", description="some text")]
Count = Annotated[int, Meta(ge=1, le=_limits.NODES)]
Seed = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Column = Annotated[int, Meta(ge=1, le=_limits.COLUMNS)] | Text


_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_NULLS = ("", "~", "null", "Null", "NULL")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def is_null(value: object) -> bool:
    """Return whether a value is None, or one of YAML's unquoted spellings of null."""
    return value is None or (isinstance(value, Unquoted) and value in _NULLS)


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


def _interpretations(value: Any) -> list[object]:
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
        return [number, str(value)] if isinstance(value, Unquoted) else [str(value), number]
    folded = value.strip().lower().replace("-", "_")
    return [str(value), _BOOLEANS.get(folded, folded)]


def convert(value: object, kind: object, key: str) -> Any:
    """Return a value as the type `kind`, or raise an InputError about the dotted `key`."""
    if get_origin(kind) is Annotated and callable(converter := get_args(kind)[1]):
        return converter(value, key)
    for option in (kind,) if is_null(value) else (kind, *get_args(kind)):
        if isinstance(option, type) and issubclass(option, Struct):
            return convert_struct(value, option, key)
        if get_origin(option) is dict:
            entries = require_mapping(value, key).items()
            return {name: convert(v, get_args(option)[1], f"{key}.{name}") for name, v in entries}
    for candidate in _interpretations(value):
        try:
            return msgspec.convert(candidate, kind)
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


@cache
def fields_of(struct: type[Struct]) -> dict[str, msgspec.structs.FieldInfo]:
    """Return the fields of a struct, by name."""
    return {field.name: field for field in msgspec.structs.fields(struct)}


def require_known_keys(
    names: Iterable[str], known: Collection[str], prefix: str, hints: Mapping[str, str]
) -> None:
    """Refuse a name that is not known, with its entry in `hints` or else the nearest known name."""
    for name in names:
        if name not in known:
            hint = hints.get(name) or suggest(name, known)
            hint = hint or f" The keys here are {', '.join(known)}."
            raise InputError(f"unknown key.{hint}", prefix + name)


def convert_struct(value: object, struct: type[StructT], key: str) -> StructT:
    """Build a struct from a mapping, converting each entry to the type of its field."""
    given = require_mapping(value, key)
    fields = fields_of(struct)
    prefix = f"{key}." if key else ""
    require_known_keys(given, fields, prefix, hints={})
    for name, field in fields.items():
        if field.required and name not in given:
            raise InputError("this key is required. Add it.", prefix + name)
    for name, entry in given.items():
        given[name] = convert(entry, fields[name].type, prefix + name)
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
