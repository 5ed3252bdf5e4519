"""The descriptions of a run that its result stores: config, fingerprint and provenance.

The fingerprint holds all that decides the result. A run may resume a checkpoint, or accept an
existing result, only if their fingerprints agree.
"""

import hashlib
import platform
import secrets
import sys
from typing import get_args

import numpy as np
from msgspec.structs import replace

from .._version import __version__
from ..analyses.analysis import Analysis
from ..config.loader import flatten, resolved_sections, to_yaml
from ..config.network_settings import NetworkSettings
from ..config.settings import (
    FitSettings,
    ModelSettings,
    NodeTable,
    SimulationSettings,
    SolverSettings,
)
from ..config.values import fields_of
from ..model.network import complexes_of, origin_of, summarise
from ..problem import Problem

_LIBRARIES = ("numpy", "numba", "h5py", "scipy", "pyarrow", "distributed")
_NOISE_FUNCTION = "the response function"


def _sections(problem: Problem) -> dict[str, object]:
    """Return the resolved config. A long list or mapping refers to its array in the result."""
    settings = problem.settings
    for key, values in problem.sources.arrays.items():
        section, _, name = key.partition(".")
        if not isinstance(getattr(getattr(settings, section), name), NodeTable):
            changed = replace(getattr(settings, section), **{name: values})
            settings = replace(settings, **{section: changed})
    if hasattr(settings.conditions, "to_dict"):  # a data frame has no file to point at
        settings = replace(settings, conditions=problem.named_conditions())
    if settings.network is None:  # the result's own network has its signs already
        settings = replace(settings, model=replace(settings.model, source_sign=1.0))
    return resolved_sections(settings)


def config_of(problem: Problem) -> str:
    """Return the YAML that reproduces a problem, with every default filled in."""
    return to_yaml(_sections(problem))


def _digests(problem: Problem) -> dict[str, str]:
    """Return the hash of each file or array that was read, by config key."""
    sources = problem.sources
    network = origin_of(problem.model.network).sha256
    arrays = {key: hashlib.sha256(v.data).hexdigest() for key, v in sources.arrays.items()}
    return ({"network": network} if network else {}) | arrays | sources.sha256


def fingerprint_of(analysis: Analysis) -> dict[str, object]:
    """Return all that decides the result. A file counts by its content, so a folder may move."""
    read = {"network", *(key.partition(".")[0] for key in analysis.keys if "." in key)}
    sections = {name: keys for name, keys in _sections(analysis.problem).items() if name in read}
    settings = {
        key: value
        for key, value in flatten(sections | analysis.fingerprint).items()
        if not (key.endswith(".file") and isinstance(value, str))
    }
    contents = {f"the file of {key}": digest for key, digest in _digests(analysis.problem).items()}
    if analysis.problem.model.noise.is_custom:
        contents[_NOISE_FUNCTION] = secrets.token_hex(8)  # equal to no other run's
    return {"the command": analysis.name, **settings, **contents}


def provenance_of(
    analysis: Analysis, problem: Problem, execution: dict[str, object]
) -> dict[str, object]:
    """Return the provenance of a result. `problem` is the one that the result holds."""
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    return {
        "command": analysis.name,
        "method": analysis.method.title,
        "versions": {"fastcavity": __version__, "python": platform.python_version(), **versions},
        "platform": f"{sys.platform} {platform.machine()}",
        "input_sha256": _digests(analysis.problem),
        "fingerprint": fingerprint_of(analysis),
        "network": summarise(problem.model.network),
        "coupling": problem.model.coupling,
        "chain_coupling": _chain_coupling(problem),
        "format_version": max(analysis.format_version, 2 if problem.conditions else 1),
        "schedule": {str(step): v for step, v in (problem.settings.model.schedule or {}).items()},
        "screen": None,
        "samples": None,
        **analysis.fingerprint,
        "notes": problem.sources.origin.notes,
        **execution,
    }


def _chain_coupling(problem: Problem) -> float | None:
    """Return J if the paper's predictions for chains hold for this model, and otherwise None."""
    model = problem.model
    network = model.network
    if model.is_spin or model.noise.distribution != "logistic" or model.threshold.any():
        return None
    unit = network.unit[np.searchsorted(network.indptr, 0, "right") - 1]  # of the first edge
    differs = (network.unit != unit) & (network.indptr[1:] > network.indptr[:-1])
    if len(complexes_of(network)) or differs.any() or np.ptp(np.abs(network.multiple)):
        return None
    return abs(float(model.coupling * unit * network.multiple[0]))


def _defaults() -> dict[str, object]:
    """Return the simple defaults of the keys that a fingerprint may hold."""
    sections = [("model", ModelSettings), ("solver", SolverSettings), ("fit", FitSettings)]
    sections += [("simulation", SimulationSettings)]
    sections += [("network", struct) for struct in get_args(NetworkSettings)]
    return {
        f"{section}.{name}": field.default
        for section, struct in sections
        for name, field in fields_of(struct).items()
        if isinstance(field.default, bool | int | float | str)
    }


def differences(before: dict[str, object], now: dict[str, object]) -> str:
    """Say in words what changed between two fingerprints. Return "" if nothing did."""

    def words(key: str) -> str:
        if key == _NOISE_FUNCTION:
            return f"{key} may have changed, since Python functions cannot be compared"
        if key.startswith("the file of") and key in before and key in now:
            return f"{key} has changed"
        was, is_now = (str(side.get(key, "not set"))[:60] for side in (before, now))
        return f"{key} was {was} and is now {is_now}"

    rows = before.get("network.rows"), now.get("network.rows")
    if "network.undirected" not in before and rows == ("source", "auto"):  # 0.1.0's default
        before = before | {"network.rows": "auto"}
    if isinstance(now.get("fit.starts"), int):  # 0.2.0 had one start, and no such key
        before = {"fit.starts": 1} | before
    # A key that is newer than a result was, in effect, at its default.
    known = {".".join(key.split(".")[:2]) for key in before}
    before = before | {k: v for k, v in _defaults().items() if k in now and k not in known}
    changed = [key for key in before | now if before.get(key) != now.get(key)]
    more = f"; and {len(changed) - 5} more" if len(changed) > 5 else ""
    return "; ".join(map(words, changed[:5])) + more
