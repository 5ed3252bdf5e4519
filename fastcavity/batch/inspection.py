"""What a config, a network file or a result holds, without solving anything."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError
from ..config.document import Document
from ..config.loader import ConfigFile
from ..io.hdf5 import HDF5_SIGNATURE
from ..network.csr import origin_of
from ..results.result import opened
from ..results.schema import DIMENSIONS
from .description import Description, method_name
from .single import Request


def _kind_of(path: Path) -> str:
    try:
        with path.open("rb") if path.is_file() else io.BytesIO() as file:
            head = file.read(2**16)
    except OSError:
        head = b""  # the reader will say why
    if head.startswith(HDF5_SIGNATURE) or path.suffix.lower() in (".h5", ".hdf5"):
        return "result"
    has_sections = re.search(rb"(?m)^(network|model):(\s|$)", head.replace(b"\0", b""))
    return "config" if has_sections or path.suffix.lower() in (".yaml", ".yml") else "network"


def inspect(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a config, a result or a network file.")
    kind = _kind_of(path)
    if kind == "result":
        if overrides:
            raise InputError("a result file would ignore --set. Remove it.")
        return _inspect_result(path)
    sections = {"network": {"file": path.name}, "model": {"temperature": 1.0}}
    bare = ConfigFile(path, Document(str(path), sections))
    request = Request(ConfigFile.read(path) if kind == "config" else bare, overrides)
    settings = request.settings()
    problem = request.problem(settings, request.network(settings))
    description, estimate = Description(problem, request.check_command()), problem.estimate()
    facts = {
        "kind": kind,
        "network": description.network,
        "method": method_name(problem),
        "work_per_update": float(estimate.work),
        "memory_bytes": int(estimate.memory),
        "notes": problem.values.origin.notes,
    }
    if kind == "network":
        return facts | {"warnings": origin_of(problem.model.network).warnings}
    return facts | {
        "temperature": problem.temperatures,
        "coupling": problem.model.coupling,
        "config": description.config,
        "warnings": description.doubts,
    }


def _inspect_result(path: Path) -> dict[str, Any]:
    with opened(path) as result:
        variables = result._variables
        return {
            "kind": "result",
            **result.provenance,
            **{n: v.tolist() for n, v in variables.items() if DIMENSIONS[n] == ("temperature",)},
            "variables": {name: list(values.shape) for name, values in variables.items()},
            "config": result.config,
        }
