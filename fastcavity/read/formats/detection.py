"""The table of formats, in which a file finds its entry by its content or else by its suffix."""

import hashlib
import re
from pathlib import Path

from ... import _limits
from ..._errors import InputError
from ..._files import RESULT_SUFFIXES
from ..._text import read_bytes
from ...config.network import NetworkFile
from ...config.values import convert, one_of
from ...model.network import Csr, Origin
from .. import edge_list
from ..assembly import assemble
from ..file import File, Format
from . import array_files, columnar, gml, pajek, sif, workbooks, xml_graphs
from .result_file import HDF5_SIGNATURE, faults_of, open_result, read_stored_network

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


_BYTES_PER_FILE_BYTE = 5


def _read_result(file: File) -> Csr:
    file.origin.notes.append("the network of a result file, with its weights before `coupling`")
    with faults_of(file.path), open_result(file.path, file.data) as result:
        return read_stored_network(result, file.origin)


# The first entry whose opening fits has the file.
FORMATS = {
    **dict.fromkeys(("auto", *edge_list.LAYOUTS), edge_list.TEXT),
    "topo": edge_list.TOPO,
    "sif": sif.SIF,
    "mtx": array_files.MATRIX_MARKET,
    "npz": array_files.NUMPY,
    "mat": array_files.MATLAB,
    "xlsx": workbooks.WORKBOOK,
    "parquet": columnar.PARQUET,
    "feather": columnar.FEATHER,
    "gexf": xml_graphs.GEXF,
    "graphml": xml_graphs.GRAPHML,
    "gml": gml.GML,
    "pajek": pajek.PAJEK,
    "hdf5": Format(_read_result, set(), RESULT_SUFFIXES, re.escape(HDF5_SIGNATURE)),
}


def read_file(settings: NetworkFile) -> Csr:
    """Read the network file that these settings name."""
    name = convert(settings.format, one_of(FORMATS), "network.format")
    path = Path(settings.file)
    try:
        file = File(path, read_bytes(path), settings, Origin(settings))
    except InputError as error:
        raise InputError(str(error), "network.file") from None
    if not file.data:
        raise InputError(f"{path} is empty. Export the network again.")
    size = _BYTES_PER_FILE_BYTE * len(file.data)
    _limits.require_memory(size, f"Reading {path}", "Use a smaller one.")
    name = _recognise(file, name)
    file.refuse_other_keys(FORMATS[name].keys, "text" if name == "auto" else f"`format: {name}`")
    found = FORMATS[name].read(file)
    file.origin.sha256 = hashlib.sha256(file.data).hexdigest()
    return found if isinstance(found, Csr) else assemble(found, settings, file.origin)


def _recognise(file: File, given: str) -> str:
    head = re.sub(rb"^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)", b"", file.data[:2000].replace(b"\0", b""))
    head = head.replace(b"\r", b"\n")
    suffix = Path(file.path.name.lower().removesuffix(".gz")).suffix
    if given == "auto" and (cause := refusal(head, suffix)):
        raise InputError(f"{file.path} {cause}")
    fitting = [name for name, f in FORMATS.items() if f.opening and re.match(f.opening, head)]
    if given in edge_list.LAYOUTS:
        return next((name for name in fitting if FORMATS[name].holds_tables), given)
    fitting += [name for name, entry in FORMATS.items() if suffix in entry.suffixes]
    return fitting[0] if fitting and given == "auto" else given
