"""What a column's heading says about its role."""

import re
from collections.abc import Sequence

from .._errors import InputError, quote, some_of, suggest

# Headings without case, spaces or punctuation. Earlier ones win.
HEADINGS = {
    "source": """source from src regulator tf transcriptionfactor sourcenode fromnode fromnodeid
        parent pre presynaptic upstream origin sender cause input gene1 node1 genea nodea protein1
        entitya id1 proteina interactora ligand kinase""",
    "target": """target to dst dest destination tgt targetgene targetnode tonode tonodeid regulated
        regulatedgene child post postsynaptic downstream receiver sink output gene2 node2 geneb
        nodeb protein2 entityb id2 proteinb interactorb receptor substrate tg gene""",
    "weight": "weight weights edgeweight w coupling strength coefficient coef mor value",
    "sign": """sign mode effect regulation modeofregulation regulationtype polarity interaction
        interactiontype type edgetype relation relationship action function""",
    "score": "score rating importance",
    "activates": "isstimulation stimulation isactivation",
    "inhibits": "isinhibition inhibition isrepression",
}
# Words that give a longer heading its role, as in source_gene.
_TELLING_WORDS = {
    "source": {"source", "src", "from", "regulator", "tf", "pre", "presynaptic"},
    "target": {"target", "dst", "to", "regulated", "dest", "post", "postsynaptic"},
    "weight": {"weight"},
    "sign": {"sign"},
}
SURE_SOURCES = ("source", "from", "src", "regulator", "tf", "transcriptionfactor")
AUTOMATIC_HEADING = re.compile(r"(V|X|col|column)[ _]?\d+", re.IGNORECASE)
POLARITY = re.compile("inhibit|repress|excit|activat|negative", re.IGNORECASE)
INDEX_HEADINGS = re.compile(r"(unnamed: ?0(\.\d)?|index|x|\.\.\.1)?", re.IGNORECASE)


def plain_heading(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading.casefold())


def columns_named(role: str, header: Sequence[str]) -> list[int]:
    """The columns whose heading suggests this role, likeliest first."""
    plain = [plain_heading(heading) for heading in header]
    exact = [n for name in HEADINGS[role].split() for n, got in enumerate(plain) if got == name]
    telling = [
        n
        for n, heading in enumerate(header)
        if _TELLING_WORDS.get(role, set())
        & {word.lower() for word in re.findall("[A-Z]+(?![a-z])|[A-Z]?[a-z]+", heading)}
    ]
    if role == "target" and exact and plain[exact[0]] == "gene":
        return telling + exact
    return list(dict.fromkeys(exact + telling))


def named_ends(header: Sequence[str]) -> tuple[int | None, int | None]:
    source = next(iter(columns_named("source", header)), None)
    targets = [n for n in columns_named("target", header) if n != source]
    if source is None:  # beside `target`, `gene` is no second target; alone, it says nothing
        targets = [n for n in targets if plain_heading(header[n]) != "gene"]
    return source, next(iter(targets), None)


def find_column(
    choice: str | int, header: Sequence[str] | None, width: int, key: str | None
) -> int:
    if isinstance(choice, int) and choice <= width:
        return choice - 1
    for fold in (str, str.casefold, plain_heading):
        found = [n for n, name in enumerate(header or ()) if fold(name) == fold(str(choice))]
        if len(found) > 1:
            raise InputError(f"two columns are called {quote(choice)}. Give its number.", key)
        if found:
            return found[0]
    if header is None or isinstance(choice, int):
        raise InputError(f"there is no column {quote(choice)}: give a number up to {width}.", key)
    hint = suggest(choice, header) or f" The columns are {some_of(header, 8)}."
    raise InputError(f"no column is called {quote(choice)}.{hint}", key)


def is_counting(cells: Sequence[str]) -> bool:
    """Whether the cells count up from 0 or 1, as an index column does."""
    return any(list(cells) == [str(start + n) for n in range(len(cells))] for start in (0, 1))
