"""Read the edges of a table that has one edge on each row, whatever its source.

The rows are held as an Arrow table with a column for each role, beside the line of each row.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._errors import InputError, counted, quote, some_of
from .._text import composed
from ..config.network_settings import EdgeRules
from . import vocabulary as vocab
from .cells import ValueReader, as_names, as_text, blank_rows, concat, encode, is_varied
from .file import Edges, Reporter
from .names import Nodes, encode_names
from .roles import Roles, account_for_unused, column_key, is_quantity, selection_hint
from .tabular import MAX_CATEGORIES, Profile, Selection, Table

Cells = Mapping[Profile, pa.ChunkedArray]
# A function that numbers the nodes in the columns of sources, targets and isolated nodes.
NumberNodes = Callable[[list[pa.ChunkedArray], Reporter], Nodes]

SIGNS_REMEDY = "Give each word's meaning under `signs`: 1, -1 or unsigned, as in {word: -1}."
_REMEDY = "If this is the wrong column, set `columns` ({weight: none} makes every edge +1)."
_RELATION = re.compile(r"(?<=\S) \(([^()]+)\)(?= \S)")  # as in Cytoscape's "A (pp) B"


def read_edges(
    table: Table,
    roles: Roles,
    rules: EdgeRules,
    number_nodes: NumberNodes = lambda ends, _: (*encode_names(ends), 0),
    remedy: str = f"{SIGNS_REMEDY} {_REMEDY}",
) -> Edges:
    """Return the edges in a table, and account for each of its rows and columns.

    A blank weight is an error, unless `columns` names the weight and the row has a number in
    another sparse column, as an edge of another kind does. Such rows are dropped and counted, like
    those that `where` leaves out, and their other cells are not read.

    `remedy` is the advice for an unknown sign word.
    """
    incomplete = [column for column in roles.unused if column.may_be_incomplete]
    selections = table.find_selections(rules)
    selected = [column for selection in selections.values() for column in selection]
    wanted = [*roles.columns.values(), *incomplete, *selected]
    columns, lines = table.read([column.index for column in wanted])
    cells = dict(zip(wanted, columns, strict=True))
    unused = [c.completed(cells[c]) if c in incomplete else c for c in roles.unused]
    account_for_unused(table, replace(roles, unused=unused), rules)

    rows = pa.table({"line": lines} | {role: cells[c] for role, c in roles.columns.items()})
    _refuse_second_table(table, roles, rows)
    masks = {key: _matches(table, cells, chosen, key) for key, chosen in selections.items()}
    is_wanted = masks.get("network.where", np.ones(len(rows), bool))
    others = {c: cells[c] for c in unused if c in cells and is_quantity(c)}
    is_other = is_wanted & _has_other_weight(rows, others)
    if is_other.any() and not (rules.columns and rules.columns.weight):
        column = roles.columns["weight"]
        cause = f"{column} is blank, and the weight may be in {', '.join(map(str, others))}"
        key = f"`columns: {{weight: {column_key(column)}}}`"
        raise table.error(f"{cause}. {key} drops such edges.", lines[np.argmax(is_other)])
    is_isolated = is_wanted & _is_isolated_node(table, roles, rows)
    isolated = rows["source"].filter(is_isolated)
    is_edge = is_wanted & ~is_other & ~is_isolated
    rows = rows.append_column("undirected", pa.array(masks.get("network.undirected", is_edge)))
    rows = _pointing_forward(rows if is_edge.all() else rows.filter(is_edge), rules)

    reporter = table.take(rows["line"].to_numpy())
    offers = [selection_hint(c) for role, c in roles.columns.items() if role in ("weight", "sign")]
    advice = " ".join(filter(None, [remedy, *offers]))
    weight = _weights(rows, roles, table.reader(reporter, vocab.with_signs(rules.signs), advice))
    source = rows["source"]
    if "alias" in roles.columns:
        source = pc.if_else(blank_rows(source), as_text(rows["alias"]), as_text(source))
    codes, names, declared = number_nodes([source, rows["target"], isolated], reporter)
    edges = Edges(codes[0], codes[1], weight, names, reporter, declared, isolated=codes[2])
    edges.lines = rows["line"].to_numpy()
    edges.undirected = rows["undirected"].to_numpy()
    edges.counts["rows"] = len(lines) - len(isolated)
    edges.counts["left_out_by_where"] = int(np.count_nonzero(~is_wanted))
    edges.counts["no_weight_dropped"] = int(np.count_nonzero(is_other))
    edges.advice = next(filter(None, map(selection_hint, unused)), "")
    if "direction" in roles.columns:
        edges.both_ways = ValueReader(reporter, vocab.DIRECTION_WORDS).read(rows["direction"]) != 0
    # Rows of equal weight may differ in another column, and so be separate connections.
    if unused and "weight" in roles.columns and (np.abs(weight) != 1).any():
        edges.equal_rows = "warn"
    return edges


def _refuse_second_table(table: Table, roles: Roles, rows: pa.Table) -> None:
    """Refuse a row that repeats the header, or that looks like a new header after a gap."""
    lines = rows["line"].to_numpy()
    if table.header and table.has_header is None:
        same = [pc.equal(as_text(rows[end]), roles.columns[end].heading) for end in vocab.ENDS]
        if (row := pc.and_(*same).index(True).as_py()) >= 0:
            raise table.error("the header is repeated here. Remove it.", lines[row])
    words = {*vocab.words_of(" ".join(table.header or ())), *vocab.NODE_HEADINGS} - {"a", "b"}
    for row in np.flatnonzero(np.diff(lines) > 1)[:MAX_CATEGORIES] + 1:
        ends = [as_names(rows[end][row : row + 1])[0] for end in vocab.ENDS]
        if vocab.words_of(ends[0]) & words and not re.search(r"\d", "".join(ends)):
            names = concat([as_text(rows[end]) for end in vocab.ENDS])
            if pc.sum(pc.is_in(names, pa.array(ends))).as_py() <= len(ends):
                remedy = "Remove it. If this row is an edge, remove the gap above it."
                raise table.error(f"a second table seems to start here. {remedy}", lines[row])


def _comparable(text: str) -> object:
    """Return what a cell is compared by, so that 1, 1.0 and true are equal, and case is ignored."""
    text = composed(vocab.normal_form(text))
    is_number = vocab.NUMBER.fullmatch(text) and len(text.partition("e")[2]) < 6
    return Decimal(text.replace(",", ".")) if is_number else vocab.TRUTH_WORDS.get(text, text)


def _matches(table: Table, cells: Cells, selection: Selection, key: str) -> np.ndarray:
    """Return whether each row has one of the listed values in every column of a selection."""
    matches = []
    for column, values in selection.items():
        codes, distinct = encode(as_text(cells[column]))
        found = [_comparable(text) for text in distinct.to_pylist()]
        if absent := [value for value in values if _comparable(value) not in found]:
            present = some_of(distinct.to_pylist(), MAX_CATEGORIES)
            message = f"no row has {some_of(absent)} in {column}, which holds {present}."
            if absent == values:
                raise InputError(message, key)
            table.warn(f"{message} Check the values under `{key}`.")
        wanted = set(map(_comparable, values))
        matches.append(np.array([value in wanted for value in found])[codes])
    return np.all(matches, axis=0)


def _has_other_weight(rows: pa.Table, others: Cells) -> np.ndarray | bool:
    """Mark the rows whose weight is blank, and that have a number in another column instead."""
    if not others or "weight" not in rows.column_names:
        return False
    return blank_rows(rows["weight"]) & ~np.all(list(map(blank_rows, others.values())), axis=0)


def _is_isolated_node(table: Table, roles: Roles, rows: pa.Table) -> np.ndarray | bool:
    """Mark the rows that declare a node: only a source, under the header source,target,weight."""
    headings = {role: column.heading for role, column in roles.columns.items()}
    if roles.unused or headings != {role: role for role in ("source", "target", "weight")}:
        return False
    is_isolated = blank_rows(rows["target"])
    if is_isolated.any():
        is_isolated = is_isolated & blank_rows(rows["weight"])
        table.origin.notes.append(f"{counted(is_isolated.sum(), 'row')} with a node alone")
    return is_isolated


def _pointing_forward(rows: pa.Table, rules: EdgeRules) -> pa.Table:
    """Rewrite the rows so that every arrow runs from source to target.

    An arrow with two heads gives two rows, each with the sign of its own head. Among arrows, "-" is
    unsigned, unless the column also holds "+".
    """
    role = "sign" if "sign" in rows.column_names else "weight"
    has_words = role in rows.column_names and not pa.types.is_primitive(rows[role].type)
    if not has_words or is_varied(rows[role]):
        return rows
    codes, distinct = encode(as_text(rows[role]))
    texts = list(map(vocab.normal_form, distinct.to_pylist()))
    if vocab.ARROWS.keys().isdisjoint(texts):
        return rows
    # Among arrows, a dash is a link with no direction or sign.
    arrows = vocab.ARROWS | ({} if "+" in texts else {"-": ("?", "")})
    own_words = vocab.with_signs(rules.signs, {})
    pairs = {n: arrows[text] for n, text in enumerate(texts) if text in arrows.keys() - own_words}
    columns = dict(zip(rows.column_names, rows.columns, strict=True))
    source, target = (as_text(rows[end]) for end in vocab.ENDS)
    forward = pa.table(columns | {"source": source, "target": target})
    backward = pa.table(columns | {"source": target, "target": source})
    parts = [forward.filter(~np.isin(codes, list(pairs)))]
    for code, words in pairs.items():
        for way, word in zip((forward, backward), words, strict=True):
            part = way.filter((codes == code) & bool(word)).drop_columns(role)
            parts.append(part.append_column(role, pa.repeat(word, len(part))))
    return pa.table({name: concat([part[name] for part in parts]) for name in columns})


def _weights(rows: pa.Table, roles: Roles, reader: ValueReader) -> np.ndarray:
    """Return each row's weight, which is NaN if it has no sign."""
    sign = None
    if "sign" in roles.columns:
        sign = _signs(rows["sign"], reader, roles.export.signs if roles.export else {})
    if "activates" in roles.columns:
        flags = ValueReader(reader.reporter, vocab.FLAG_WORDS, "A flag is 1 or 0.")
        up, down = (flags.read(rows[role]) != 0 for role in ("activates", "inhibits"))
        sign = np.where(up == down, np.nan, np.where(up, 1.0, -1.0))
    if "weight" not in roles.columns:
        return np.ones(len(rows)) if sign is None else sign
    weight = replace(reader, words={**vocab.TRUTH_WORDS, **reader.words}).read(rows["weight"])
    if sign is not None and (clash := (weight < 0) & (sign > 0)).any():
        message = "the weight is negative and the sign positive. Choose one with `columns`."
        raise reader.reporter.error(message, int(np.argmax(clash)))
    return weight if sign is None else np.abs(weight) * sign


def _signs(cells: pa.ChunkedArray, reader: ValueReader, export_words: vocab.Words) -> np.ndarray:
    """Read a column of signs, and refuse a code that may stand for inhibition."""
    words = {**export_words, **reader.words}
    sign = replace(reader, words=vocab.MISSING_WORDS | vocab.TRUTH_WORDS | words).read(cells)
    for code in () if (sign < 0).any() else (2, 0):
        is_code = sign == code
        is_defined = code in words.values() or str(code) in words
        if is_code.any() and (is_code | (sign == 1) | np.isnan(sign)).all() and not is_defined:
            (word,) = as_names(cells.filter(is_code)[:1])
            raise reader.reporter.error(
                f"in a column of signs, {word} could mean inhibition or a weight. Set "
                f"`signs: {{{word}: -1}}`, or name the column as `weight` under `columns`.",
                int(np.argmax(is_code)),
            )
    return sign


def with_split_edges(table: Table, rules: EdgeRules) -> Table:
    """Add the columns of a source, a target and a relation, if one column holds all three.

    Cytoscape writes an edge as "A (relation) B". Since a name may hold brackets too, a column
    that repeats the relation tells where to split.
    """
    profiles = table.profiles({})
    written = [c for c in profiles if "name" in c.key and all(map(_RELATION.search, c.cells))]
    has_ends = None not in vocab.named_ends(table.header or ())
    if has_ends or not written or (rules.columns and rules.columns.source):
        return table
    edge = written[-1]
    given = [c for c in profiles if all(map(str.count, edge.cells, map(" ({}) ".format, c.cells)))]
    columns, lines = table.read(range(table.width))
    relations = map(re.escape, as_names(columns[given[0].index])) if given else None
    parts = []
    for line, text in zip(lines, as_text(columns[edge.index]).to_pylist(), strict=True):
        parts.append(re.split(rf" \(({next(relations)})\)" if relations else _RELATION, text))
        if len(parts[-1]) != 3:
            cause = f"{quote(text)} cannot be split in one way into source (interaction) target"
            raise table.error(f"{cause}. Correct it, or export the network as SIF.", line)
    source, relation, target = (pa.chunked_array([cells]) for cells in zip(*parts, strict=True))
    added = {"source": source, "target": target} | ({} if given else {"interaction": relation})
    table.origin.notes.append(f"the columns {', '.join(added)} are taken from {edge}")
    return table.with_columns([*(table.header or ()), *added], [*columns, *added.values()], lines)
