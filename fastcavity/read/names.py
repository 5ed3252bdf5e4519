"""Columns of node names to integer codes, and the checks on the names themselves."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import counted, some_of
from .._text import PADDING, composed
from .sorting import sort_together
from .vocabulary import DATE

FAST_FROM_CELLS = 2_000_000  # below this, Arrow is done before Numba has started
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
        codes, names = _encode_many(cells) if len(cells) >= FAST_FROM_CELLS else encode(cells)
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


def _encode_many(cells: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    from .interning import KEY_BYTES, number_keys, pack_keys

    codes, count, done = np.empty(len(cells), np.int32), 0, 0
    slots, distinct = np.zeros((0, 3), np.uint64), np.zeros((0, 2), np.uint64)
    long_rows, long_names = [], []
    for chunk in filter(len, cells.chunks):
        if count + len(chunk) > len(distinct):
            size = 1 << (3 * (count + len(chunk)) // 2 + 2).bit_length()
            known = distinct[:count]
            slots = np.zeros((size, 3), np.uint64)
            distinct = np.empty((size * 2 // 3, 2), np.uint64)
            number_keys(known, slots, distinct, 0, np.empty(count, np.int32))
        _, offset_buffer, text_buffer = chunk.buffers()
        offsets = np.frombuffer(offset_buffer, np.int32, len(chunk) + 1, 4 * chunk.offset)
        text = np.zeros(offsets[-1] - offsets[0] + KEY_BYTES, np.uint8)
        text[:-KEY_BYTES] = np.frombuffer(text_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
        keys = np.empty((len(chunk), 2), np.uint64)
        pack_keys(text, offsets - offsets[0], keys)
        is_long = np.diff(offsets) > KEY_BYTES
        if is_long.any():
            long_rows.append(done + np.flatnonzero(is_long))
            long_names.append(chunk.filter(is_long))
            short = np.empty(len(chunk) - len(long_rows[-1]), np.int32)
            count = number_keys(keys[~is_long], slots, distinct, count, short)
            codes[done : done + len(chunk)][~is_long] = short
        else:
            count = number_keys(keys, slots, distinct, count, codes[done : done + len(chunk)])
        done += len(chunk)
    names = pa.array(distinct[:count].view(f"S{KEY_BYTES}").ravel(), pa.binary())
    pieces = names.chunks if isinstance(names, pa.ChunkedArray) else [names]
    pieces = [piece.cast(pa.string()) for piece in pieces]
    if long_rows:
        long_codes, long_distinct = encode(pa.chunked_array(long_names))
        codes[np.concatenate(long_rows)] = count + long_codes
        pieces.append(long_distinct)
    return codes, pa.concat_arrays(pieces)


def sorting_order(names: pa.Array) -> np.ndarray:
    """By code point, or by value if every name is a whole number."""
    lengths, are_numbers = pc.binary_length(names), pc.all(pc.ascii_is_decimal(names)).as_py()
    if not (0 < len(names) < 2**27 and pc.max(lengths).as_py() <= 16):
        table = pa.table({"length": lengths, "name": names} if are_numbers else {"name": names})
        return pc.sort_indices(table, [(key, "ascending") for key in table.column_names]).to_numpy()
    # Short names sort faster as two numbers of eight bytes.
    padded = (pc.ascii_lpad if are_numbers else pc.ascii_rpad)(names, 16, "\0")
    words = np.frombuffer(padded.buffers()[2], ">u8", 2 * len(names)).astype(np.uint64)
    _, order = sort_together(words[1::2].copy(), np.arange(len(names), dtype=np.int32))
    return sort_together(words[0::2][order], order)[1]


def may_hold(names: pa.Array, characters: bytes) -> bool:
    """False if no name holds any of these: a quick test that spares a slow search."""
    text = bytes(names.buffers()[2] or b"")
    return any(character in text for character in characters)


def fold_case(names: pa.Array) -> pa.Array:
    return pa.array([name.casefold() for name in names.to_pylist()], pa.string())


def doubts_about_names(names: pa.Array) -> list[str]:
    doubts = []
    lower = pc.utf8_lower(names)
    # Of two names that differ only by case, one has a small letter and one a capital.
    if not lower.equals(names) and not pc.utf8_upper(names).equals(names):
        codes, distinct = encode(lower)
        if len(distinct) < len(names):
            twins = np.flatnonzero(np.bincount(codes)[codes] > 1)
            shown = names.take(twins[np.argsort(codes[twins], kind="stable")][:5]).to_pylist()
            doubts.append(
                f"{counted(len(twins), 'name')} differ only by case ({some_of(shown)}) and are "
                "separate nodes, which can remove loops. `ignore_case: true` joins them."
            )
    if may_hold(names, b"."):
        decimals = names.filter(pc.match_substring_regex(names, r"^\d+\.0+$"))
        wholes = pc.replace_substring_regex(decimals, r"\.0+$", "")
        if twice := decimals.filter(pc.is_in(wholes, names)):
            doubts.append(
                f"Names such as {some_of(twice[:5].to_pylist())} also occur without the decimals, "
                "as separate nodes. If they are the same, write them in one way."
            )
    if may_hold(names, b"-/. ") and (dates := names.filter(pc.match_substring_regex(names, DATE))):
        doubts.append(
            f"Names that look like dates: {some_of(dates[:5].to_pylist())}. A spreadsheet may have "
            "made them from genes such as SEPT2 or MARCH1. If so, export the file again as text."
        )
    if may_hold(names, b"+#") and (lost := names.filter(pc.match_substring_regex(names, _LOST))):
        doubts.append(
            f"Names such as {some_of(lost[:5].to_pylist())} look like ids that a spreadsheet has "
            "rounded or lost, which can join different nodes. If so, export them again as text."
        )
    return doubts + _doubts_about_lists(names)


def _doubts_about_lists(names: pa.Array) -> list[str]:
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
