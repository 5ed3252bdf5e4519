"""Recognise the format of a file by its content or else by its suffix, and call its reader."""

import hashlib
import os
import re
from collections.abc import Callable, Sequence, Set
from functools import partial
from pathlib import Path

import msgspec

from ... import _limits
from ..._errors import InputError, errors_about
from ..._files import RESULT_SUFFIXES
from ..._text import read_bytes, require_size
from ...config.network_settings import NetworkFile
from ...config.values import convert, one_of
from ...model.network import Csr, Origin
from ..assembly import assemble
from ..file import Edges, File
from ..tabular import Table
from .array_files import MATRIX_KEYS, read_matlab, read_matrix_market, read_numpy
from .columnar import open_feather, open_parquet, parquet_parts
from .delimited import open_text
from .graphs import parse_gexf, parse_gml, parse_graphml, parse_pajek, read_graph
from .result_file import HDF5_SIGNATURE, faults_of, open_result, read_stored_network
from .sif import read_sif
from .table_files import LAYOUTS, open_sheet, open_workbook, read_edge_list, read_table

_BYTES_PER_FILE_BYTE = 5
_NAME_KEYS = {"signs", "unsigned", "ignore_case", "complex_separator", "repeats", "min_weight"}
_COLUMN_KEYS = _NAME_KEYS | {"columns", "where"}
_TABLE_KEYS = _COLUMN_KEYS | {"rows"}
_GRAPH_KEYS = _COLUMN_KEYS | {"encoding"}
_TEXT_KEYS = {"header", "delimiter", "decimal", "encoding"}


def _read_topo(file: File) -> Edges:
    """Return the edges of a file of RACIPE, which is an edge list where 2 means inhibition."""
    signs = {"2": -1.0, **(file.settings.signs or {})}
    return read_edge_list(open_text(file), msgspec.structs.replace(file.settings, signs=signs))


def _read_result(file: File) -> Csr:
    file.origin.notes.append("the network of a result file, with its weights before `coupling`")
    with faults_of(file.path), open_result(file.path, file.data) as result:
        return read_stored_network(result, file.origin)


# Each format's reader, and the keys of the `network` section that apply to it.
FORMATS: dict[str, tuple[Callable[[File], Table | Edges | Csr], Set[str]]] = {
    **dict.fromkeys(("auto", *LAYOUTS), (open_text, _TABLE_KEYS | _TEXT_KEYS)),
    "topo": (_read_topo, _COLUMN_KEYS | _TEXT_KEYS),
    "sif": (read_sif, _NAME_KEYS | _TEXT_KEYS | {"where"}),
    "mtx": (read_matrix_market, MATRIX_KEYS | {"encoding"}),
    "npz": (read_numpy, MATRIX_KEYS | {"sheet"}),
    "mat": (read_matlab, MATRIX_KEYS | {"sheet"}),
    "xlsx": (open_workbook, _TABLE_KEYS | {"header", "decimal", "sheet"}),
    "parquet": (open_parquet, _TABLE_KEYS),
    "feather": (open_feather, _TABLE_KEYS),
    "gexf": (partial(read_graph, "gexf", parse_gexf), _GRAPH_KEYS),
    "graphml": (partial(read_graph, "graphml", parse_graphml), _GRAPH_KEYS),
    "gml": (partial(read_graph, "gml", parse_gml), _GRAPH_KEYS),
    "pajek": (partial(read_graph, "pajek", parse_pajek), _GRAPH_KEYS),
    "hdf5": (_read_result, set()),
}
# The first format whose opening fits has the file. Otherwise its suffix decides.
_OPENINGS = {
    "mtx": rb"(?i)\s*%%?MatrixMarket",
    "npz": rb"(?s)PK\x03\x04[^/]{1,200}?\.npy|\x93NUMPY",
    # Version 4 has no signature. It opens with a type below 2^16, a shape, and a flag of 0 or 1.
    "mat": rb"(?s)MATLAB \d\.\d MAT-file|(..\0\0|\0\0..).{8}[\0\1]\0\0[\0\1].{4}[A-Za-z]",
    "xlsx": rb"\xd0\xcf\x11\xe0|PK\x03\x04",
    "parquet": rb"PAR1\x15",
    "feather": rb"ARROW1\0\0|\xff{4}",
    "gexf": rb"(?s)\s*(<[?!].*)?<gexf",
    "graphml": rb"\s*<(\?xml|graphml|!--|!DOCTYPE)",
    "gml": rb"(\s*(#|Creator|Version).*\n)*\s*graph\s*\[",
    "pajek": rb"(?i)(\s*[%#].*\n)*\s*\*(vertices|network)\b",
    "hdf5": re.escape(HDF5_SIGNATURE),
}
_NAMED_SUFFIXES = ("topo", "sif", "mtx", "npz", "parquet", "feather", "gexf", "graphml", "gml")
_SUFFIXES = {f".{name}": name for name in _NAMED_SUFFIXES} | {".npy": "npz", ".arrow": "feather"}
_SUFFIXES |= dict.fromkeys(RESULT_SUFFIXES, "hdf5")
_TABLE_FORMATS = ("xlsx", "parquet", "feather")  # each may hold an edge list or a matrix

# These formats are recognised only to say that they are not read, and what to give instead.
_EXPORT = "Export an edge list or GraphML."
_RULES = (
    "holds Boolean rules, which are not read: a rule need not be a threshold function. Give an "
    "edge list with signs, and each node's `threshold`."
)
_AEON = f"is a model of AEON, and {_RULES}"
_REFUSED_OPENINGS = {
    rb'\s*(\{\s*"|\[\s*[\[{])': f"is JSON, which is not read. {_EXPORT}",
    rb"(?s)\s*(<[?!].*)?<sbml": "is SBML, which is not read. Export its signed edges as a list.",
    rb'(?is)(\s|(//|#)[^\n]*\n|/\*((?!\*/).)*\*/)*(strict\s+)?(di)?graph\s*(\w+|"[^"]*")?\s*\{': (
        "is Graphviz DOT, which is not read. Save it as GML (gv2gml does), or as an edge list."
    ),
    rb"(?i)(.*\n)*targets\s*,\s*f(actor|unction)s": _RULES,
    rb"(.*\n)*\$\w+\s*:": _AEON,
    rb"fastcavity checkpoint": "is an unfinished run. Run its command again with --resume.",
}
_ADJACENCY = f"is named as an adjacency list. {_EXPORT}"
_REFUSED_SUFFIXES = dict.fromkeys((".adj", ".adjlist", ".lgl"), _ADJACENCY)
_REFUSED_SUFFIXES |= {".bnet": _RULES, ".aeon": _AEON}
_OPERAND = r"(?:[(!~ ]|not\b)*+[\w./-]++[) ]*+"
_RULE = re.compile(
    rf"(?i)(?:\d+: *)?([\w./-]+) *(?:,|\*? *:?=)({_OPERAND}(?:(?:[&|]+|and\b|or\b){_OPERAND})*)"
)
_OPERATOR = re.compile(r"(?i)[!~]|[ )][&|]|\b(and|or|not)[ (]")


def _refusal(head: bytes, suffix: str) -> str | None:
    """Return why a file is not read, if its start or its suffix shows such a format."""
    for opening, cause in _REFUSED_OPENINGS.items():
        if re.match(opening, head):
            return cause
    lines = [line.strip() for line in head.decode(errors="replace").splitlines()]
    rules = [_RULE.fullmatch(line) for line in lines if line and not line.startswith("#")]
    rules = rules if all(rules[-1:]) else rules[:-1]  # the last may be cut short
    if all(rules) and any(_OPERATOR.search(rule[2]) for rule in rules if rule):
        return f"{_RULES} If it is such a list already, set `format: edges`."
    return _REFUSED_SUFFIXES.get(suffix)


def read_file(settings: NetworkFile) -> Csr:
    """Read the network file that these settings name."""
    name = convert(settings.format, one_of(FORMATS), "network.format")
    path = Path(settings.file)
    with errors_about("network.file"):
        file = File(path, _content(path), settings, Origin(settings))
    if not file.data:
        raise InputError(f"{path} is empty. Export the network again.")
    size = _BYTES_PER_FILE_BYTE * len(file.data)
    _limits.require_memory(size, f"Reading {path}", "Use a smaller one.")
    name = _recognise(file, name)
    read, keys = FORMATS[name]
    file.refuse_other_keys(keys, "text" if name == "auto" else f"`format: {name}`")
    file.origin.sha256 = hashlib.sha256(file.data).hexdigest()
    found = read(file)
    if isinstance(found, Table):
        found = read_table(found, file)
    return found if isinstance(found, Csr) else assemble(found, settings)


def open_table(file: File, sheet_tests: Sequence[Callable[[Table], bool]]) -> Table:
    """Open any file that holds a table. `sheet_tests` choose among a workbook's sheets."""
    name = _recognise(file, given=LAYOUTS[0])
    if name == "xlsx":
        return open_sheet(file, sheet_tests)
    return {"parquet": open_parquet, "feather": open_feather}.get(name, open_text)(file)


def _content(path: Path) -> bytes:
    """Return a file's content. That of a folder of Parquet parts serves only to identify it."""
    parts = parquet_parts(path) if os.path.isdir(path) else []  # noqa: PTH112 (never raises)
    if not parts:
        return read_bytes(path)
    size = sum(part.stat().st_size for part in parts)
    require_size(path, size, size)
    return b"".join(read_bytes(part) + bytes(part.parent.relative_to(path)) for part in parts)


def _recognise(file: File, given: str) -> str:
    """Return the name of a file's format, given the value of the `format` key."""
    head = re.sub(rb"^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)", b"", file.data[:2000].replace(b"\0", b""))
    head = head.replace(b"\r", b"\n")
    starts = (head, file.data[:2000])  # as text in any encoding, and as it is
    fitting = [name for name, mark in _OPENINGS.items() if any(re.match(mark, s) for s in starts)]
    if given in LAYOUTS:
        return next((name for name in fitting if name in _TABLE_FORMATS), given)
    if given != "auto":
        return given
    suffix = Path(file.path.name.lower().removesuffix(".gz")).suffix
    if cause := _refusal(head, suffix):
        raise InputError(f"{file.path} {cause}")
    return fitting[0] if fitting else _SUFFIXES.get(suffix, given)
