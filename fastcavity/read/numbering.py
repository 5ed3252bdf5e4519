"""Gives each name its input number: nodes first, in a fixed order, and then complexes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import starts_of
from .._errors import quote
from .._text import PADDING
from ..config.network import EdgeRules
from ..model.network import Complexes
from .names import encode, encode_names, fold_case, may_hold, sorting_order
from .rows import Rows


@dataclass
class Numbering:
    number: np.ndarray  # of each of the rows' names
    names: Any  # of the nodes; None if they have none
    nodes: int
    complexes: Complexes
    joined: int = 0  # spellings that `ignore_case` merged into another


def number_inputs(rows: Rows, rules: EdgeRules) -> Numbering:
    """An edge list's nodes are sorted by name, so the order of its rows cannot change a bit."""
    if isinstance(rows.names, int):
        return Numbering(np.arange(rows.names, dtype=np.int32), None, rows.names, Complexes())
    _require_usable(rows)
    names, members = _split_complexes(rows, rules.complex_separator)
    candidates = np.delete(np.arange(len(names)), list(members))
    declared, others = np.split(candidates, [np.searchsorted(candidates, rows.declared)])
    order = np.concatenate([declared, others[sorting_order(names.take(others))]])

    number = np.empty(len(names), np.int32)
    number[order] = np.arange(len(order))
    if rules.ignore_case:
        number[order], _ = encode(fold_case(names.take(order)))
        order = order[np.unique(number[order], return_index=True)[1]]

    sets = {code: tuple(sorted(number[parts].tolist())) for code, parts in members.items()}
    distinct = {parts: len(order) + n for n, parts in enumerate(sorted(set(sets.values())))}
    for code, parts in sets.items():
        if len(set(parts)) < len(parts):
            raise _name_error(rows, code, "the complex {} lists a member twice. List it once.")
        number[code] = distinct[parts]
    complexes = Complexes(
        starts_of(np.array([len(parts) for parts in distinct], np.int64)),
        np.array([member for parts in distinct for member in parts], np.int32),
    )
    joined = len(candidates) - len(order)
    return Numbering(number[: len(rows.names)], names.take(order), len(order), complexes, joined)


def _name_error(rows: Rows, code: int, message: str) -> Exception:
    found = np.flatnonzero((rows.source == code) | (rows.target == code))
    return rows.places.error(message.format(quote(rows.name(code))), *found[:1])


def _require_usable(rows: Rows) -> None:
    if pc.min(pc.binary_length(rows.names)).as_py() and not may_hold(rows.names, b"\0\n\t"):
        return
    unusable = pc.index(pc.match_substring_regex(rows.names, r"^$|[\x00\n\t]"), True).as_py()
    if unusable >= 0:
        message = (
            "the name {} holds a tab, a line break or a null. Check the quotes and `delimiter`."
            if rows.name(unusable)
            else "a source or target is blank. Fill it in, remove the row, or set `columns`."
        )
        raise _name_error(rows, unusable, message)


def _split_complexes(rows: Rows, separator: str | None) -> tuple[Any, dict[int, np.ndarray]]:
    """The names with any new members appended, and the members' codes by the complex's code."""
    if separator is None:
        return rows.names, {}
    is_complex = pc.match_substring(rows.names, separator).to_numpy(zero_copy_only=False)
    if is_complex[rows.target].any():
        row = int(np.argmax(is_complex[rows.target]))
        raise rows.places.error(
            f"the target {quote(rows.name(rows.target[row]))} holds the `complex_separator`, but "
            "only a source can be a complex. Choose another separator, or rename the node.",
            row,
        )
    codes = np.flatnonzero(is_complex).tolist()
    parts = [str(rows.name(code)).split(separator) for code in codes]
    for code, members in zip(codes, parts, strict=True):
        if not all(member.strip(PADDING) for member in members):
            raise _name_error(rows, code, "the complex {} has a blank member.")
    flat = pa.array([member for members in parts for member in members], pa.string())
    (old, new), names = encode_names([pa.chunked_array([rows.names]), pa.chunked_array([flat])])
    # Put the old names back in their places, since the rows' codes point at them.
    order = np.concatenate([old, np.setdiff1d(new, old)])
    lengths = np.cumsum([len(members) for members in parts])
    members_of = np.split(np.argsort(order)[new], lengths[:-1]) if parts else []
    return names.take(order), dict(zip(codes, members_of, strict=True))
