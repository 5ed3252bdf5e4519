"""The words that files use for signs and for the roles of columns, and what a heading says."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from math import nan

from .._text import ASCII_MINUS, PADDING

Words = Mapping[str, float]  # by normal form. NaN stands for no sign, or no value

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
    for words, sign in ((_POSITIVE, 1.0), (_NEGATIVE, -1.0), (_UNSIGNED, nan))
    for word in words.split()
} | {"form complex": nan}
# What may follow a sign word and leave its meaning as it is. "Increases degradation" does not.
_PHRASE_ENDING = re.compile(
    r"[ _^-](activity|quantity|abundance|expression|transcription|regulation|influence)( by \w+)?$"
)
# Each arrow as the pair of plain arrows that run forward and backward. "" stands for no edge.
_HEADS = {"": "", "<": "->", ">": "->", "|": "-|"}
ARROWS = {
    left + shaft + right: (_HEADS[right], _HEADS[left])
    for left, shaft, right in product(("", "<", "|"), ("-", "--"), ("", ">", "|"))
    if left or right
} | {"→": ("->", ""), "⊣": ("-|", ""), "←": ("", "->"), "⊢": ("", "-|"), "↔": ("->", "->")}
# These words show which column of an edge list holds its signs.
EDGE_WORDS = dict.fromkeys(ARROWS, nan) | SIGN_WORDS
TRUTH_WORDS = {"true": 1.0, "false": 0.0}
FLAG_WORDS = TRUTH_WORDS | {"t": 1.0, "f": 0.0, "yes": 1.0, "no": 0.0}
DIRECTION_WORDS = {"directed": 0.0, "undirected": 1.0}
MISSING_WORDS = dict.fromkeys(["", "na", "nan", "n/a", "#n/a", "<na>", "null", "none"], nan)
TOTALS = ("total", "totals", "grand total", "sum", "all")

# Headings without case, spaces or punctuation. Earlier ones win.
HEADINGS = {
    "source": """source from src regulator tf transcriptionfactor sourcenode fromnode fromnodeid
        parent pre presynaptic upstream origin sender cause input gene1 node1 genea nodea protein1
        entitya id1 proteina interactora participanta ligand kinase""",
    "target": """target to dst dest destination tgt targetgene targetnode tonode tonodeid regulated
        regulatedgene child post postsynaptic downstream receiver sink output gene2 node2 geneb
        nodeb protein2 entityb id2 proteinb interactorb participantb receptor
        substrate tg gene""",
    "weight": """weight weights edgeweight w coupling strength coefficient coef coefmean mor value
        importance magnitude syncount synapsecount synapses nsynapses""",
    "sign": """sign mode effect regulation modeofregulation regulationtype polarity interaction
        interactiontype type edgetype relation relationship action function""",
    "score": "score combinedscore rating",  # a weight only where nothing gives a sign
    "activates": "isstimulation stimulation isactivation",
    "inhibits": "isinhibition inhibition isrepression",
}
# Words that give a longer heading its role, as in source_gene.
ROLE_KEYWORDS = {
    "source": {"source", "src", "from", "regulator", "tf", "pre", "presynaptic"},
    "target": {"target", "dst", "to", "regulated", "dest", "post", "postsynaptic"},
    "weight": {"weight"},
    "sign": {"sign"},
}
# A table with two of these headings is ambiguous.
MAIN_SOURCES = ("source", "from", "src", "regulator", "tf", "transcriptionfactor")
LETTER_HEADINGS = (["u", "v"], ["i", "j"])  # which do not say the direction
AUTOMATIC_HEADING = re.compile(r"(V|X|col|column)[ _]?\d+", re.IGNORECASE)
POLARITY = re.compile("inhibit|repress|excit|activat|negative|transmitter|^nt_type", re.IGNORECASE)
# A column with such a heading identifies or cites its row, even if it holds numbers.
REFERENCE_WORDS = {"id", "ids", "suid", "key", "pmid", "pmids", "pubmed", "ref", "year"}
INDEX_HEADINGS = re.compile(r"(unnamed: ?0(\.\d)?|index|x|\.\.\.1)?", re.IGNORECASE)

NODE_HEADINGS = ("node", "name", "gene", "id", "symbol", "label", "neuron", "nodes", "names")
VALUE_HEADINGS = {
    "threshold": ("threshold", "thresholds", "theta", "θ", "value"),
    "clamp": ("clamp", "value", "probability", "state"),
    "initial": ("initial", "value", "probability", "state"),
    "source_sign": ("source_sign", "sign", "polarity", "nt_type", "value"),
    "update_probability": ("update_probability", "rate", "value", "probability"),
    "measured": ("measured", "activity", "value", "probability"),
}


@dataclass(frozen=True)
class Export:
    """A table that a well-known program writes. Its further columns are known to be annotations."""

    name: str
    roles: Mapping[str, str]  # to plain headings, all of which the header must have
    marks: tuple[str, ...] = ()  # further headings that it must have
    signs: Words = field(default_factory=dict)


# An `alias` names a source whose own cell is blank.
EXPORTS = (
    Export(
        "RegulonDB",  # its regulators' ids and names never match those of their own genes
        {"source": "regulatorgenename", "target": "regulatedname", "alias": "regulatorname"},
    ),
    Export("FlyWire", {"source": "prerootid", "target": "postrootid", "weight": "syncount"}),
    Export("pySCENIC", {}, ("tf", "target", "importance", "regulation"), {"0": nan}),
    Export("CellOracle", {}, ("source", "target", "coefmean", "coefabs")),
    Export("OmniPath", {}, ("source", "target", "isstimulation", "isinhibition")),
    Export("Reactome", {}, ("gene1", "gene2", "annotation", "direction")),
    Export("SIGNOR", {}, ("entitya", "entityb", "effect")),
)

NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII)
_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])t?"
DATE = (
    rf"(?i)^(\d\d?[-/.] ?{_MONTH}\.?([-/ ]\d+)?|{_MONTH}[-/ ]\d\d"
    r"|\d\d?[-/.]\d\d?[-/.](19|20)?\d\d|(19|20)\d\d-\d\d-\d\d)( \d\d?:\d\d(:\d\d)?)?$"
)


def normal_form(cell: str) -> str:
    """Return a cell without its padding, its case and its typographic minus signs."""
    text = cell.strip(PADDING).translate(ASCII_MINUS).casefold()
    return re.sub(r"^(up|down)[-_ ]", r"\1", text) if text[:1] in "ud" else text


def parse_number(cell: str) -> float | None:
    """Return the value of a cell that spells a number with either decimal mark, or None."""
    text = normal_form(cell)
    return float(text.replace(",", ".")) if NUMBER.fullmatch(text) else None


def meaning(cell: str, words: Words) -> float | None:
    """Return the value of one of these words or of a phrase made from it, or None."""
    text = normal_form(cell)
    if text in words:
        return words[text]
    word = _PHRASE_ENDING.sub("", text)
    return words.get(word) if word in SIGN_WORDS else None


def is_value(cell: str, words: Words) -> bool:
    """Return whether a cell holds a number or one of these words."""
    return parse_number(cell) is not None or meaning(cell, words) is not None


def are_never_names(cells: Sequence[str], words: Words) -> bool:
    """Return whether the cells are all values, and not only whole numbers that could be ids."""
    are_values = all(is_value(cell, words) for cell in cells)
    return are_values and any(n is None or n < 0 or n % 1 != 0 for n in map(parse_number, cells))


def sign_of(word: str) -> float | None:
    """Return 1.0 or -1.0 for a word or number that means one of them, and otherwise None."""
    sign = meaning(word, SIGN_WORDS) or parse_number(word)
    return sign if sign in (1, -1) else None


def with_signs(signs: Mapping[str, float | str] | None, words: Words = SIGN_WORDS) -> Words:
    """Return these words together with those of the `signs` key."""
    given = (signs or {}).items()
    return {**words, **{normal_form(w): nan if s == "unsigned" else float(s) for w, s in given}}


ENDS = ("source", "target")


def plain_heading(heading: str) -> str:
    """Return a heading without its case, spaces, punctuation or leading number."""
    return re.sub(r"^\d+\)|[\W_]+", "", heading.casefold())


def words_of(heading: str) -> set[str]:
    """Return the words of a heading such as preRootId or source_gene, in lower case."""
    return {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}


def columns_named(role: str, header: Sequence[str]) -> list[int]:
    """Return the columns whose heading suggests this role, the likeliest first."""
    plain = [plain_heading(heading) for heading in header]
    exact = [n for name in HEADINGS[role].split() for n, got in enumerate(plain) if got == name]
    partial = [n for n, got in enumerate(header) if ROLE_KEYWORDS.get(role, set()) & words_of(got)]
    if role == "target" and exact and plain[exact[0]] == "gene":
        return partial + exact
    return list(dict.fromkeys(exact + partial))


def named_ends(header: Sequence[str]) -> tuple[int | None, int | None]:
    """Return the columns that the headings name as the source and the target, or None."""
    source = next(iter(columns_named("source", header)), None)
    targets = [n for n in columns_named("target", header) if n != source]
    if source is None:  # beside `target`, `gene` is no second target; alone, it says nothing
        targets = [n for n in targets if plain_heading(header[n]) != "gene"]
    return source, next(iter(targets), None)


def known_export(header: Sequence[str]) -> Export | None:
    """Return the well-known export that has these headings, if there is one."""
    plain = set(map(plain_heading, header))
    fitting = (export for export in EXPORTS if plain >= {*export.roles.values(), *export.marks})
    return next(fitting, None)


def role_in(text: str) -> str | None:
    """Return the end of an edge that some words name, if they name just one."""
    words = words_of(text)
    words |= {word.removesuffix("s") for word in words}
    heading = plain_heading(text)
    roles = [end for end in ENDS if words & ROLE_KEYWORDS[end] or heading in HEADINGS[end].split()]
    return roles[0] if len(roles) == 1 and heading != "gene" else None


def other_end(role: str) -> str:
    """Return "target" for "source", and the reverse."""
    return ENDS[1 - ENDS.index(role)]


def stated_row_role(corner: str) -> str | None:
    """Return what a matrix's corner says that a row is, as "rows are targets" or "to/from" do."""
    parts = re.split(r"[/\\,;|]", corner)
    roles = [role_in(part) for part in parts]
    for part, role in zip(parts, roles, strict=True):
        is_row = not words_of(part).isdisjoint({"row", "rows"})
        is_column = not words_of(part).isdisjoint({"col", "cols", "column", "columns"})
        if role and is_row != is_column:
            return role if is_row else other_end(role)
    return roles[0] if len(roles) == 2 and set(roles) == set(ENDS) else None


def counts_up(cells: Sequence[str]) -> bool:
    """Return whether the cells count up from 0 or 1, as an index column does."""
    return any(list(cells) == [str(start + n) for n in range(len(cells))] for start in (0, 1))
