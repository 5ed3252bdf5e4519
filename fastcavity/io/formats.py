"""The table of formats, and how a file finds its entry: by its content, or else by its suffix."""

import hashlib
import re
from pathlib import Path

from .. import _limits
from .._errors import InputError
from .._text import read_bytes
from ..config.network import NetworkFile
from ..config.values import convert, one_of
from ..network.csr import Csr, Origin
from . import array_files, graph_files, sif, text_files, workbooks
from .assembly import assemble
from .concurrently import both
from .file import File, Format
from .hdf5 import HDF5_SIGNATURE, faults_of, open_result, read_stored_network

_BYTES_PER_FILE_BYTE = 5


def _read_result(file: File) -> Csr:
    file.origin.notes.append("the network of a result file, with its weights before `coupling`")
    with faults_of(file.path), open_result(file.path, file.data) as result:
        return read_stored_network(result, file.origin)


FORMATS = {
    "auto": text_files.EITHER,  # what no other entry claims
    "edges": text_files.EDGES,
    "topo": text_files.TOPO,
    "sif": sif.SIF,
    "matrix": text_files.MATRIX,
    "mtx": array_files.MATRIX_MARKET,
    "npz": array_files.NUMPY,
    "xlsx": workbooks.WORKBOOK,
    "graphml": graph_files.GRAPHML,
    "gml": graph_files.GML,
    "hdf5": Format(_read_result, set(), (".h5", ".hdf5"), re.escape(HDF5_SIGNATURE)),
}
_UNREAD = {
    rb'\s*(\{\s*"|\[\s*[\[{])': "is JSON, which is not read. Export an edge list or GraphML.",
    rb"(?i)(.*\n)*targets\s*,\s*f(actor|unction)s": "holds Boolean rules. Give signed edges.",
    rb"fastcavity checkpoint": "is an unfinished run. Run its command again with --resume.",
}


def read_file(settings: NetworkFile) -> Csr:
    name = convert(settings.format, one_of(FORMATS), "network.format")
    path = Path(settings.file)
    try:
        file = File(path, read_bytes(path), settings, Origin(settings))
    except InputError as error:
        raise InputError(str(error), "network.file") from None
    size = _BYTES_PER_FILE_BYTE * len(file.data)
    _limits.require_memory(size, f"Reading {path}", "Use a smaller one.")
    name = _recognise(file) if name == "auto" else name
    file.refuse_other_keys(FORMATS[name].keys, f"`format: {name}`")
    found = FORMATS[name].read(file)
    network, file.origin.sha256 = both(
        lambda: found if isinstance(found, Csr) else assemble(found, settings, file.origin),
        lambda: hashlib.sha256(file.data).hexdigest(),
    )
    return network


def _recognise(file: File) -> str:
    head = re.sub(rb"^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)", b"", file.data[:2000].replace(b"\0", b""))
    for name, entry in FORMATS.items():
        if entry.opening and re.match(entry.opening, head):
            return name
    for opening, refusal in _UNREAD.items():
        if re.match(opening, head):
            raise InputError(f"{file.path} {refusal}")
    suffix = Path(file.path.name.lower().removesuffix(".gz")).suffix
    if suffix in (".adj", ".adjlist", ".lgl"):
        raise InputError(f"{file.path} is named as an adjacency list. Export an edge list.")
    return next((name for name, entry in FORMATS.items() if suffix in entry.suffixes), "auto")
