"""Finds a file's format, refuses options that it would ignore, and calls its reader."""

import hashlib
import re
from pathlib import Path

from .. import _limits
from .._errors import InputError
from .._text import read_bytes
from ..config.network import NetworkFile
from ..network.csr import Csr, Origin
from .array_files import read_matrix_market, read_numpy
from .assembly import assemble
from .concurrently import both
from .edge_list import names_the_ends, read_edge_list, read_sif
from .graph_files import read_graph
from .hdf5 import HDF5_SIGNATURE, faults_of, open_result, read_stored_network
from .rows import Rows
from .table import Table
from .text_matrix import looks_like_matrix, read_text_matrix

_BYTES_PER_FILE_BYTE = 5
_SUFFIXES = {".sif": "sif", ".topo": "topo", ".mtx": "mtx", ".graphml": "graphml", ".gml": "gml"}
_SUFFIXES |= {".npz": "npz", ".npy": "npz", ".h5": "hdf5", ".hdf5": "hdf5"}
_OPENINGS = {
    "mtx": r"(?i)\s*%%?MatrixMarket",
    "graphml": r"\s*<(\?xml|graphml|!--|!DOCTYPE)",
    "gml": r"(\s*(#|Creator|Version).*\n)*\s*graph\s*\[",
}
_NAMES = {"signs", "unsigned", "ignore_case", "complex_separator", "encoding"}
_TEXT = _NAMES | {"header", "delimiter", "decimal"}
_OPTIONS = {
    "edges": _TEXT | {"columns", "repeats"},
    "topo": _TEXT | {"columns", "repeats"},
    "sif": _TEXT | {"repeats"},
    "matrix": _TEXT | {"rows", "repeats"},
    "mtx": {"rows", "repeats", "encoding"},
    "npz": {"rows", "repeats"},
    "graphml": _NAMES | {"columns", "repeats"},
    "gml": _NAMES | {"columns", "repeats"},
    "hdf5": set(),
}


def read_file(settings: NetworkFile) -> Csr:
    path, origin = Path(settings.file), Origin(settings)
    try:
        data = read_bytes(path)
    except InputError as error:
        raise InputError(str(error), "network.file") from None
    _limits.require_memory(
        _BYTES_PER_FILE_BYTE * len(data), f"Reading {path}", "Use a smaller one."
    )
    kind = _detect(path, data) if settings.format == "auto" else settings.format
    rows = None if kind == "hdf5" else _read_rows(kind, path, data, settings, origin)
    network, origin.sha256 = both(
        lambda: assemble(rows, settings, origin) if rows else _stored(path, data, settings, origin),
        lambda: hashlib.sha256(data).hexdigest(),
    )
    return network


def _stored(path: Path, data: bytes, settings: NetworkFile, origin: Origin) -> Csr:
    _refuse_ignored_options(settings, "hdf5")
    origin.notes.append("the network of a result file, with its weights before `coupling`")
    with faults_of(path), open_result(path, data) as file:
        return read_stored_network(file, origin)


def _detect(path: Path, data: bytes) -> str:
    """`table` stands for an edge list or a matrix, which only the cells can tell apart."""
    if data.startswith(HDF5_SIGNATURE):
        return "hdf5"
    if data.startswith((b"PK\x03\x04", b"\x93NUMPY")):
        return "npz"
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is a spreadsheet. Save it as CSV.")
    head = data[:2000].replace(b"\0", b"").decode("ascii", "ignore")
    for kind, opening in _OPENINGS.items():
        if re.match(opening, head):
            return kind
    if re.match(r'\s*(\{\s*"|\[\s*[\[{])', head):
        raise InputError(f"{path} is JSON, which is not read. Export an edge list or GraphML.")
    if re.search(r"(?im)^\s*targets\s*,\s*(factors|functions)\b", head):
        raise InputError(f"{path} holds Boolean rules, which are not read. Give signed edges.")
    if head.startswith("fastcavity checkpoint"):
        raise InputError(f"{path} is an unfinished run. Run its command again with --resume.")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".adj", ".adjlist", ".lgl"):
        raise InputError(
            f"{path} is named as an adjacency list, which is not read. Export an edge list, or "
            "set `format` if it is something else."
        )
    return _SUFFIXES.get(suffix, "table")


def _read_rows(kind: str, path: Path, data: bytes, settings: NetworkFile, origin: Origin) -> Rows:
    if kind in ("table", "edges", "topo", "matrix", "sif"):
        table = Table(path, data, settings, origin)
        if kind != "sif":
            table.skip_titles(lambda cells: kind != "matrix" and names_the_ends(table, cells))
        if kind == "table":
            kind = "matrix" if not settings.columns and looks_like_matrix(table) else "edges"
    _refuse_ignored_options(settings, kind)
    if kind in ("edges", "topo"):
        return read_edge_list(table, **({"2": -1.0} if kind == "topo" else {}))
    if kind in ("sif", "matrix"):
        return read_sif(table) if kind == "sif" else read_text_matrix(table)
    if kind in ("graphml", "gml"):
        return read_graph(path, data, settings, origin, kind)
    return (read_matrix_market if kind == "mtx" else read_numpy)(path, data, settings, origin)


def _refuse_ignored_options(settings: NetworkFile, kind: str) -> None:
    defaults = NetworkFile(file=settings.file, format=settings.format)
    for key in settings.__struct_fields__:
        if key not in _OPTIONS[kind] and getattr(settings, key) != getattr(defaults, key):
            raise InputError(
                f"{Path(settings.file).name} is read as `format: {kind}`, which would ignore this "
                "key. Remove it, or set `format`.",
                f"network.{key}",
            )
