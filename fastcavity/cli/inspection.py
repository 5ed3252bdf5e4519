"""Finds what `fastcavity info` says of a config, a network file or a result, solving nothing."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .._errors import InputError
from .._files import CONFIG_SUFFIXES, RESULT_SUFFIXES
from ..config.document import Document
from ..config.loader import ConfigFile
from ..model.network import origin_of, summarise
from ..read.formats.result_file import HDF5_SIGNATURE
from ..results.result import opened, variables_of
from ..runs.provenance import config_of
from ..runs.single import Request
from ..views.reports import Facts, facts_of


def _kind_of(path: Path) -> str:
    """Tell a "result", a "config" and a "network" apart, by the file's name and first bytes."""
    head = b""
    if path.is_file():  # a pipe can be read only once
        with suppress(OSError), path.open("rb") as file:  # the reader will report any error
            head = file.read(2**16)
    if head.startswith(HDF5_SIGNATURE) or path.suffix.lower() in RESULT_SUFFIXES:
        return "result"
    text = head.replace(b"\0", b"")  # which makes ASCII of UTF-16
    has_sections = re.search(rb"(?m)^(network|model):(\s|$)", text)
    return "config" if has_sections or path.suffix.lower() in CONFIG_SUFFIXES else "network"


def inspect(path: Path, overrides: Mapping[str, object]) -> Facts:
    """Return the facts about a file, as `fastcavity info --json` prints them."""
    # A folder may hold the parts of a Parquet table, in subfolders such as type=chemical.
    if path.is_dir() and not any(any(path.glob(name)) for name in ("*.parq*", "*=*/*.parq*")):
        raise InputError(f"{path} is a folder. Give a config, a result or a network file.")
    kind = _kind_of(path)
    if kind == "result":
        if overrides:
            raise InputError("a result file would ignore --set. Remove it.")
        with opened(path) as result:
            shapes = {name: list(values.shape) for name, values in variables_of(result).items()}
            return {"kind": kind, **facts_of(result), "variables": shapes, "config": result.config}
    if kind == "config":
        config = ConfigFile.read(path)
    else:  # the smallest config that reads this network
        sections = {"network": {"file": path.name}, "model": {"temperature": 1.0}}
        config = ConfigFile(path, Document(str(path), sections))
    request = Request(config, overrides)
    analysis = request.analysis_of(request.build_network())
    problem = analysis.problem
    facts = {
        "kind": kind,
        "network": summarise(problem.model.network),
        "method": analysis.method.title,
        "work_per_update": float(analysis.estimate.work),
        "work_unit": analysis.estimate.unit,
        "memory_bytes": int(analysis.memory),
        "notes": problem.sources.origin.notes,
    }
    if kind == "network":
        return facts | {"warnings": origin_of(problem.model.network).warnings}
    return facts | {
        "temperature": problem.temperatures,
        "coupling": problem.model.coupling,
        "config": config_of(problem),
        "warnings": analysis.warnings_before,
    }
