"""The table of formats, and how a file finds its entry: by its content, or else by its suffix."""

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
from .. import array_files, columnar, gml, pajek, sif, text_files, workbooks, xml_graphs
from ..assembly import assemble
from ..file import File, Format
from ..unread import refusal
from .result_file import HDF5_SIGNATURE, faults_of, open_result, read_stored_network

_BYTES_PER_FILE_BYTE = 5


def _read_result(file: File) -> Csr:
    file.origin.notes.append("the network of a result file, with its weights before `coupling`")
    with faults_of(file.path), open_result(file.path, file.data) as result:
        return read_stored_network(result, file.origin)


# The first entry whose opening fits has the file.
FORMATS = {
    **dict.fromkeys(("auto", *text_files.LAYOUTS), text_files.TEXT),
    "topo": text_files.TOPO,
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
    if given in text_files.LAYOUTS:
        return next((name for name in fitting if FORMATS[name].holds_tables), given)
    fitting += [name for name, entry in FORMATS.items() if suffix in entry.suffixes]
    return fitting[0] if fitting and given == "auto" else given
