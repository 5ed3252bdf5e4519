"""Columns of cells, each with its role, to the rows of a network."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import counted, quote
from .._text import PADDING
from ..model.network import Origin
from .names import encode_names
from .roles import Roles
from .rows import Places, Rows
from .vocabulary import DIRECTION_WORDS, FLAG_WORDS, MISSING_WORDS
from .weights import ValueReader

Cells = dict[str, Any]  # an Arrow column for each role


def edge_rows(cells: Cells, roles: Roles, reader: ValueReader, origin: Origin) -> Rows:
    origin.notes.append(str(roles))
    origin.warnings += roles.doubts
    lone = pa.chunked_array([], pa.string())
    if all(c.heading == role for role, c in roles.columns.items()) and not roles.has_unused:
        cells, lone, reader = _without_node_rows(cells, reader)
    if len(lone):
        origin.notes.append(f"{counted(len(lone), 'row')} with a node alone")
    (source, target, lone_codes), names = encode_names([*ends_of(cells, reader.places), lone])
    weight, both_ways = weights_of(cells, roles, reader)
    return Rows(
        source,
        target,
        weight,
        names,
        reader.places,
        lone=lone_codes,
        both_ways=both_ways,
        equal_rows=roles.equal_rows,
    )


def _is_blank(cells: Any) -> np.ndarray:
    text = pc.utf8_trim(pc.fill_null(cells.cast(pa.string()), ""), PADDING)
    return pc.equal(text, "").to_numpy()


def _without_node_rows(cells: Cells, reader: ValueReader) -> tuple[Cells, Any, ValueReader]:
    """Under the header source,target,weight, a row with only a source declares a node."""
    if (
        list(cells) != ["source", "target", "weight"]
        or pa.types.is_integer(cells["target"].type)
        or pc.min(pc.binary_length(cells["target"])).as_py()
    ):
        return cells, pa.chunked_array([], pa.string()), reader
    is_node = _is_blank(cells["target"]) & _is_blank(cells["weight"])
    kept, places = np.flatnonzero(~is_node), reader.places
    places_kept = Places(places.origin, lambda row: places.of_row(int(kept[row])))
    edges = {role: column.filter(~is_node) for role, column in cells.items()}
    return edges, cells["source"].filter(is_node), replace(reader, places=places_kept)


def ends_of(cells: Cells, places: Places) -> list[Any]:
    if "alias" in cells:
        source = pc.if_else(_is_blank(cells["source"]), cells["alias"], cells["source"])
        return [source, cells["target"]]
    if "edge" not in cells:
        return [cells["source"], cells["target"]]
    pairs = zip(cells["edge"].to_pylist(), cells["relation"].to_pylist(), strict=True)
    ends = [str(edge).split(f" ({str(relation).strip(PADDING)}) ") for edge, relation in pairs]
    for row, pair in enumerate(ends):
        if len(pair) != 2:
            raise places.error(
                f"{quote(cells['edge'][row].as_py())} is not written as source (interaction) "
                "target. Correct it, or export the network as SIF.",
                row,
            )
    return [pa.chunked_array([names], pa.string()) for names in zip(*ends, strict=True)]


def weights_of(cells: Cells, roles: Roles, reader: ValueReader) -> tuple[np.ndarray, Any]:
    """Each row's weight, which is NaN if it has no sign, and whether it acts both ways."""
    places, sign = reader.places, None
    if "sign" in cells:
        words = {**MISSING_WORDS, **(roles.export.signs if roles.export else {}), **reader.words}
        sign = _signs(cells["sign"], replace(reader, words=words))
    if "activates" in cells:
        flags = ValueReader(places, FLAG_WORDS, "A flag is 1 or 0.")
        up, down = (flags.read(cells[role]) != 0 for role in ("activates", "inhibits"))
        sign = np.where(up == down, np.nan, np.where(up, 1.0, -1.0))
    weight = reader.read(cells["weight"]) if "weight" in cells else sign
    if "weight" in cells and sign is not None:
        if (clash := (weight < 0) & (sign > 0)).any():  # type: ignore[operator]
            raise places.error(
                "the weight is negative and the sign positive. Choose one with `columns`.",
                int(np.argmax(clash)),
            )
        weight = np.abs(weight) * sign  # type: ignore[arg-type]
    both_ways: Any = False
    if "direction" in cells:
        both_ways = ValueReader(places, DIRECTION_WORDS).read(cells["direction"]) != 0
    return np.ones(len(next(iter(cells.values())))) if weight is None else weight, both_ways


def _signs(cells: Any, reader: ValueReader) -> np.ndarray:
    sign = reader.read(cells)
    for code in () if (sign < 0).any() else (2, 0):
        is_code = sign == code
        is_defined = code in reader.words.values() or str(code) in reader.words
        if is_code.any() and (is_code | (sign == 1) | np.isnan(sign)).all() and not is_defined:
            raise reader.places.error(
                f"in a column of signs, {code} could mean inhibition or a weight. Set "
                f"`signs: {{{code}: -1}}`, or name the column as `weight` under `columns`.",
                int(np.argmax(is_code)),
            )
    return sign
