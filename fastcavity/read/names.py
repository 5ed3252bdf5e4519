"""Encode the names of nodes as integers, check them, and put them in their final order."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._arrays import starts_of
from .._errors import quote, some_of
from .._text import PADDING, composed
from ..config.network_settings import EdgeRules
from ..model.network import Complexes
from .cells import as_text, concat, encode
from .file import Edges
from .vocabulary import DATE

# The codes in each column, the names that they stand for, and how many of those are declared.
Nodes = tuple[list[np.ndarray], pa.Array, int]

GROUPED_FROM_CELLS = 10**6
_DAMAGED_ID = r"^(\d[.,]\d+[eE]\+\d\d|#(N/A|REF!|NAME\?|VALUE!|FORMULA.*))$"


def encode_names(columns: Sequence[pa.ChunkedArray]) -> tuple[list[np.ndarray], pa.Array]:
    """Return one array of codes for each column, and the distinct names without their padding."""
    kinds = {pa.null() if column.null_count else column.type for column in columns}
    if len(kinds) == 1 and pa.types.is_integer(kinds.pop()):
        codes, ids = encode(concat(columns))  # which is faster than their text
        names = ids.cast(pa.string())
    else:
        codes, names = _encode_text(concat([as_text(column) for column in columns]))
    trimmed = pc.utf8_trim(names, PADDING)
    if not pc.all(pc.string_is_ascii(trimmed), min_count=0).as_py():
        trimmed = pa.array(map(composed, trimmed.to_pylist()), pa.string())
    if not trimmed.equals(names):
        merged, names = encode(trimmed)
        codes = merged[codes]
    return np.split(codes, np.cumsum([len(column) for column in columns])[:-1]), names


def encode_after(declared: pa.ChunkedArray, ends: Sequence[pa.ChunkedArray]) -> Nodes:
    """Encode names with the declared ones first and in their order, and count them."""
    if len(declared) == 0:
        return (*encode_names(ends), 0)
    (listed, *codes), names = encode_names([declared, *ends])
    listed = listed[np.sort(np.unique(listed, return_index=True)[1])]
    order = np.concatenate([listed, np.setdiff1d(np.arange(len(names)), listed)])
    place = np.argsort(order).astype(np.int32)
    return [place[end] for end in codes], names.take(order), len(listed)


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


def _sorting_order(names: pa.Array) -> np.ndarray:
    """Return the order that sorts names by code point, or by value if all are whole numbers."""
    if not pc.all(pc.ascii_is_decimal(names)).as_py():
        return pc.sort_indices(names).to_numpy()
    table = pa.table({"length": pc.binary_length(names), "name": names})
    return pc.sort_indices(table, [("length", "ascending"), ("name", "ascending")]).to_numpy()


def _matching(names: pa.Array, characters: bytes, pattern: str) -> pa.Array:
    """Return the names that match. The slow search is spared if none has any of `characters`."""
    text = bytes(names.buffers()[2] or b"")
    may_match = any(character in text for character in characters)
    return names.filter(pc.match_substring_regex(names, pattern)) if may_match else names[:0]


def warnings_about_names(names: pa.Array) -> Iterator[str]:
    """Yield warnings about names that look damaged, or that may be one node twice."""

    def some(found: pa.Array) -> str:
        return f"Names such as {some_of(found[:5].to_pylist())}"

    lower = pc.utf8_lower(names)
    # Of two names that differ only by case, one has a small letter and one a capital.
    if not lower.equals(names) and not pc.utf8_upper(names).equals(names):
        codes, _ = encode(lower)
        if len(alike := np.flatnonzero(np.bincount(codes)[codes] > 1)):
            shown = some(names.take(alike[np.argsort(codes[alike], kind="stable")]))
            yield f"{shown} differ only by case, and are separate nodes. `ignore_case` joins them."
    if decimals := _matching(names, b".", r"^\d+\.0+$"):
        wholes = pc.replace_substring_regex(decimals, r"\.0+$", "")
        if twice := decimals.filter(pc.is_in(wholes, names)):
            yield f"{some(twice)} also occur without the decimals, as other nodes. Use one form."
    remedy = "If so, export them again as text."
    if dates := _matching(names, b"-/. ", DATE):
        yield f"{some(dates)} look like dates, which a spreadsheet makes of SEPT2. {remedy}"
    if lost := _matching(names, b"+#", _DAMAGED_ID):
        yield f"{some(lost)} look like ids that a spreadsheet has rounded or lost. {remedy}"
    if joined := _matching(names, b"&,;|", "[&,;|]"):
        parts = pc.split_pattern_regex(joined, r" *[&,;|]+ *!?")
        is_unknown = pc.invert(pc.is_in(parts.flatten(), names))
        with_unknown = pc.list_parent_indices(parts).filter(is_unknown)
        if lists := joined.take(np.setdiff1d(np.arange(len(joined)), with_unknown)):
            remedy = "For complexes, set `complex_separator`; for lists, give each edge a row."
            yield f"{some(lists)} join other nodes' names, but each was read as one node. {remedy}"


class Numbering(NamedTuple):
    """The input number of each name, and the nodes and complexes that they stand for."""

    number: np.ndarray  # by the position of the name in `Edges.names`
    names: pa.Array  # of the nodes; None if they have none
    nodes: int
    complexes: Complexes
    joined: int = 0  # spellings that `ignore_case` merged into another


def number_inputs(edges: Edges, rules: EdgeRules) -> Numbering:
    """Number the nodes and then the complexes.

    An edge list's nodes are sorted by name, so that the order of its rows cannot change a result.
    """
    if isinstance(edges.names, int):
        return Numbering(np.arange(edges.names, dtype=np.int32), None, edges.names, Complexes())
    _require_usable(edges)
    names, members = _split_complexes(edges, rules.complex_separator)
    candidates = np.delete(np.arange(len(names)), list(members))
    declared, others = np.split(candidates, [np.searchsorted(candidates, edges.declared)])
    order = np.concatenate([declared, others[_sorting_order(names.take(others))]])

    number = np.empty(len(names), np.int32)
    number[order] = np.arange(len(order))
    if rules.ignore_case:
        number[order], _ = encode(pa.array(map(str.casefold, names.take(order).to_pylist())))
        order = order[np.unique(number[order], return_index=True)[1]]

    sets = {code: tuple(sorted(number[parts].tolist())) for code, parts in members.items()}
    distinct = {parts: len(order) + n for n, parts in enumerate(sorted(set(sets.values())))}
    for code, parts in sets.items():
        if len(set(parts)) < len(parts):
            raise _name_error(edges, code, "the complex {} lists a member twice. List it once.")
        number[code] = distinct[parts]
    complexes = Complexes(
        starts_of(np.array([len(parts) for parts in distinct], np.int64)),
        np.array([member for parts in distinct for member in parts], np.int32),
    )
    joined = len(candidates) - len(order)
    return Numbering(number[: len(edges.names)], names.take(order), len(order), complexes, joined)


def _name_error(edges: Edges, code: int, message: str) -> Exception:
    """Return an error at the first edge with this name, which replaces {} in the message."""
    found = np.flatnonzero((edges.source == code) | (edges.target == code))
    return edges.reporter.error(message.format(quote(edges.name(code))), *found[:1])


def _require_usable(edges: Edges) -> None:
    """Refuse a name that is blank or that holds a control character."""
    if (blank := edges.names.index("").as_py()) >= 0:
        remedy = "Fill it in, remove the row, or set `columns`."
        raise _name_error(edges, blank, f"a source or target is blank. {remedy}")
    for name in _matching(edges.names, b"\0\n\t", r"[\x00\n\t]"):
        cause = "the name {} holds a tab, a line break or a null. Check the quotes and `delimiter`."
        raise _name_error(edges, edges.names.index(name).as_py(), cause)


def _split_complexes(edges: Edges, separator: str | None) -> tuple[pa.Array, dict[int, np.ndarray]]:
    """Return the names with any new members appended, and each complex's members, by code."""
    if separator is None:
        return edges.names, {}
    is_complex = pc.match_substring(edges.names, separator).to_numpy(zero_copy_only=False)
    if is_complex[edges.target].any():
        row = int(np.argmax(is_complex[edges.target]))
        raise edges.reporter.error(
            f"the target {quote(edges.name(edges.target[row]))} holds the `complex_separator`, but "
            "only a source can be a complex. Choose another separator, or rename the node.",
            row,
        )
    codes = np.flatnonzero(is_complex).tolist()
    parts = [str(edges.name(code)).split(separator) for code in codes]
    for code, members in zip(codes, parts, strict=True):
        if not all(member.strip(PADDING) for member in members):
            raise _name_error(edges, code, "the complex {} has a blank member.")
    flat = pa.array([member for members in parts for member in members], pa.string())
    (new,), names, _ = encode_after(pa.chunked_array([edges.names]), [pa.chunked_array([flat])])
    members_of = np.split(new, np.cumsum([len(members) for members in parts], dtype=int))
    return names, dict(zip(codes, members_of[:-1], strict=True))
