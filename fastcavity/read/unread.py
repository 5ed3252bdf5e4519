"""Formats that are recognised only to say that they are not read, and what to give instead."""

import re

_EXPORT = "Export an edge list or GraphML."
_RULES = (
    "holds Boolean rules, which are not read: a rule need not be a threshold function. Give an "
    "edge list with signs, and each node's `threshold`."
)
_BY_OPENING = {
    rb'\s*(\{\s*"|\[\s*[\[{])': f"is JSON, which is not read. {_EXPORT}",
    rb"(?s)\s*(<[?!].*)?<sbml": "is SBML, which is not read. Export its signed edges as a list.",
    rb'(?is)(\s|(//|#)[^\n]*\n|/\*((?!\*/).)*\*/)*(strict\s+)?(di)?graph\s*(\w+|"[^"]*")?\s*\{': (
        "is Graphviz DOT, which is not read. Save it as GML (gv2gml does), or as an edge list."
    ),
    rb"(?i)(.*\n)*targets\s*,\s*f(actor|unction)s": _RULES,
    rb"fastcavity checkpoint": "is an unfinished run. Run its command again with --resume.",
}
_BY_SUFFIX = {
    **dict.fromkeys((".adj", ".adjlist", ".lgl"), f"is named as an adjacency list. {_EXPORT}"),
    ".bnet": _RULES,
}
_OPERAND = r"(?:[(!~ ]|not\b)*+[\w./-]++[) ]*+"
_RULE = re.compile(
    rf"(?i)(?:\d+: *)?([\w./-]+) *(?:,|\*? *:?=)({_OPERAND}(?:(?:[&|]+|and\b|or\b){_OPERAND})*)"
)
_OPERATOR = re.compile(r"(?i)[!~]|[ )][&|]|\b(and|or|not)[ (]")


def refusal(head: bytes, suffix: str) -> str | None:
    """`head` is the start of a file."""
    for opening, cause in _BY_OPENING.items():
        if re.match(opening, head):
            return cause
    lines = [line.strip() for line in head.decode(errors="replace").splitlines()]
    rules = [_RULE.fullmatch(line) for line in lines if line and not line.startswith("#")]
    rules = rules if all(rules[-1:]) else rules[:-1]  # the last may be cut short
    if all(rules) and any(_OPERATOR.search(rule[2]) for rule in rules if rule):
        return f"{_RULES} If it is such a list already, set `format: edges`."
    return _BY_SUFFIX.get(suffix)
