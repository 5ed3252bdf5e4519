"""Node names become integer codes here, are checked, and are put in their final order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import starts_of
from .._errors import counted, quote, some_of
from .._text import PADDING, composed
from ..config.network import EdgeRules
from ..model.network import Complexes
from .file import Rows
from .vocabulary import DATE

GROUPED_FROM_CELLS = 10**6
_LOST = r"^(\d[.,]\d+[eE]\+\d\d|#(N/A|REF!|NAME\?|VALUE!|FORMULA))$"


def encode(values: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """(codes, distinct values), the latter in order of first appearance."""
    encoded = pc.dictionary_encode(values)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


def encode_names(columns: Sequence[pa.ChunkedArray]) -> tuple[list[np.ndarray], pa.Array]:
    """One array of codes for each column, and the distinct names without their padding."""
    chunks = [chunk for column in columns for chunk in column.chunks]
    cells = pa.chunked_array(chunks, columns[0].type)
    if pa.types.is_integer(cells.type):
        codes, names = _encode_ids(cells)
    else:
        codes, names = _encode_text(cells)
    trimmed = pc.utf8_trim(names, PADDING)
    if not pc.all(pc.string_is_ascii(trimmed), min_count=0).as_py():
        trimmed = pa.array(map(composed, trimmed.to_pylist()), pa.string())
    if not trimmed.equals(names):
        merged, names = encode(trimmed)
        codes = merged[codes]
    return np.split(codes, np.cumsum([len(column) for column in columns])[:-1]), names


def encode_after(
    declared: pa.ChunkedArray, ends: Sequence[pa.ChunkedArray]
) -> tuple[list[np.ndarray], pa.Array, int]:
    """The same, with the declared names first and in their order. Also gives their number."""
    if len(declared) == 0:
        return (*encode_names(ends), 0)
    (listed, *codes), names = encode_names([declared, *ends])
    listed = listed[np.sort(np.unique(listed, return_index=True)[1])]
    order = np.concatenate([listed, np.setdiff1d(np.arange(len(names)), listed)])
    place = np.argsort(order).astype(np.int32)
    return [place[end] for end in codes], names.take(order), len(listed)


def _encode_ids(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Small ids need no hashing."""
    ids = cells.to_numpy()
    if ids.min() < 0 or (largest := int(ids.max())) > 4 * len(ids):
        codes, distinct = encode(cells)
        return codes, distinct.cast(pa.string())
    is_used = np.zeros(largest + 1, bool)
    is_used[ids] = True
    codes = (np.cumsum(is_used, dtype=np.int32) - 1)[ids]
    return codes, pa.array(np.flatnonzero(is_used)).cast(pa.string())


def _encode_text(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Encode the names in groups by their last byte.

    Arrow's hash table of one group fits in the cache, which halves the time for a million names.
    """
    if len(cells) < GROUPED_FROM_CELLS or not pc.min(pc.binary_length(cells)).as_py():
        return encode(cells)
    text = cells.cast(pa.large_string()).combine_chunks()
    _, offsets, content = text.buffers()
    ends = np.frombuffer(offsets, np.int64, len(text), offset=8 * (text.offset + 1))
    last_byte = np.frombuffer(content, np.uint8)[ends - 1]
    codes = np.empty(len(text), np.int32)
    groups: list[pa.Array] = []
    for byte in pc.unique(last_byte).to_numpy():
        rows = np.flatnonzero(last_byte == byte)
        group_codes, group = encode(text.take(rows))
        codes[rows] = group_codes + sum(map(len, groups))
        groups.append(group.cast(pa.string()))
    return codes, pa.concat_arrays(groups)


def sorting_order(names: pa.Array) -> np.ndarray:
    """Return the order that sorts names by code point, or by value if all are whole numbers."""
    if not pc.all(pc.ascii_is_decimal(names)).as_py():
        return pc.sort_indices(names).to_numpy()
    table = pa.table({"length": pc.binary_length(names), "name": names})
    return pc.sort_indices(table, [("length", "ascending"), ("name", "ascending")]).to_numpy()


def may_hold(names: pa.Array, characters: bytes) -> bool:
    """False if no name holds any of these: a quick test that spares a slow search."""
    text = bytes(names.buffers()[2] or b"")
    return any(character in text for character in characters)


def fold_case(names: pa.Array) -> pa.Array:
    """Return the names in a form that ignores case."""
    return pa.array([name.casefold() for name in names.to_pylist()], pa.string())


def warnings_about_names(names: pa.Array) -> list[str]:
    """Return warnings about names that look damaged, or that may be one node twice."""
    warnings = []
    lower = pc.utf8_lower(names)
    # Of two names that differ only by case, one has a small letter and one a capital.
    if not lower.equals(names) and not pc.utf8_upper(names).equals(names):
        codes, distinct = encode(lower)
        if len(distinct) < len(names):
            twins = np.flatnonzero(np.bincount(codes)[codes] > 1)
            shown = names.take(twins[np.argsort(codes[twins], kind="stable")][:5]).to_pylist()
            warnings.append(
                f"{counted(len(twins), 'name')} differ only by case ({some_of(shown)}) and are "
                "separate nodes, which can remove loops. `ignore_case: true` joins them."
            )
    if may_hold(names, b"."):
        decimals = names.filter(pc.match_substring_regex(names, r"^\d+\.0+$"))
        wholes = pc.replace_substring_regex(decimals, r"\.0+$", "")
        if twice := decimals.filter(pc.is_in(wholes, names)):
            warnings.append(
                f"Names such as {some_of(twice[:5].to_pylist())} also occur without the decimals, "
                "as separate nodes. If they are the same, write them in one way."
            )
    if may_hold(names, b"-/. ") and (dates := names.filter(pc.match_substring_regex(names, DATE))):
        warnings.append(
            f"Names that look like dates: {some_of(dates[:5].to_pylist())}. A spreadsheet may have "
            "made them from genes such as SEPT2 or MARCH1. If so, export the file again as text."
        )
    if may_hold(names, b"+#") and (lost := names.filter(pc.match_substring_regex(names, _LOST))):
        warnings.append(
            f"Names such as {some_of(lost[:5].to_pylist())} look like ids that a spreadsheet has "
            "rounded or lost, which can join different nodes. If so, export them again as text."
        )
    return warnings + _warnings_about_lists(names)


def _warnings_about_lists(names: pa.Array) -> list[str]:
    if not may_hold(names, b"&,;|"):
        return []
    joined = names.filter(pc.match_substring_regex(names, "[&,;|]"))
    parts = pc.split_pattern_regex(joined, r" *[&,;|]+ *!?")
    is_stranger = pc.invert(pc.is_in(parts.flatten(), names)).to_numpy(zero_copy_only=False)
    strangers = pc.list_parent_indices(parts).to_numpy()[is_stranger]
    lists = joined.take(np.setdiff1d(np.arange(len(joined)), strangers)[:5]).to_pylist()
    if not lists:
        return []
    return [
        f"Names such as {some_of(lists)} join the names of other nodes, but each was read as one "
        "node. If they are complexes, set `complex_separator`; if lists, give each edge a row."
    ]


@dataclass
class Numbering:
    """The input number of each name, and the nodes and complexes that they stand for."""

    number: np.ndarray  # of each of the rows' names
    names: pa.Array  # of the nodes; None if they have none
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


def _split_complexes(rows: Rows, separator: str | None) -> tuple[pa.Array, dict[int, np.ndarray]]:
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
