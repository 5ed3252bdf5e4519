"""Everything in a result but the answer: its coordinates, config and provenance."""

import platform
import secrets
import sys
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

import msgspec
import numpy as np

from .._version import __version__
from ..config.resolved import flatten, resolved_sections, to_yaml
from ..methods.doubts import doubts_about_model
from ..methods.problem import Problem
from ..network.csr import complexes_of, labels_of, origin_of
from ..network.summary import reciprocal_pairs, summarise

_LIBRARIES = ("numpy", "numba", "h5py", "scipy", "pyarrow", "distributed")
_RESPONSE = "the response function"


@dataclass
class Description:
    problem: Problem
    check_command: str  # how to simulate this problem
    started: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        network = self.problem.model.network
        reciprocal = reciprocal_pairs(network)
        self.network = summarise(network, reciprocal)
        self.doubts = doubts_about_model(self.problem, reciprocal, self.check_command)
        self.sections = resolved_sections(self.problem.settings_with_arrays(for_tables=False))
        self.config = to_yaml(self.sections)

    @cached_property
    def inputs(self) -> dict[str, str]:
        """The hash of each file or array that was read, by key."""
        digest = origin_of(self.problem.model.network).sha256
        return ({"network": digest} if digest else {}) | self.problem.values.sha256

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        """What decides the result. A file counts by its content, so a folder may move."""
        settings = {
            key: value
            for key, value in flatten(self.sections).items()
            if not (key.endswith(".file") and isinstance(value, str))
            and not (key.startswith("simulation.") and self.problem.command == "solve")
        }
        contents = {f"the file of {key}": digest for key, digest in self.inputs.items()}
        if self.problem.model.noise.is_custom:
            contents[_RESPONSE] = secrets.token_hex(8)  # equal to no other run's
        return {"the command": self.problem.command, **settings, **contents}

    def fixed_variables(self) -> dict[str, np.ndarray]:
        problem, network = self.problem, self.problem.model.network
        variables = {
            "temperature": np.array(problem.temperatures, float),
            "node": labels_of(network),
            "in_degree": network.in_degree,
            "out_degree": network.out_degree,
            **problem.per_node_arrays(),
        }
        if problem.screen:
            return variables | {"knockout": variables["node"][problem.screen.knockouts]}
        edges = np.linspace(0, 1, problem.settings.output.bins + 1)
        return variables | {"bin_edges": edges, "bin": (edges[:-1] + edges[1:]) / 2}

    def provenance(self, doubts: list[str], seconds: list[float], **run: Any) -> dict[str, Any]:
        problem = self.problem
        simulation, is_simulated = problem.settings.simulation, problem.command == "simulate"
        versions = {
            name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules
        }
        return {
            "command": problem.command,
            "method": method_name(problem),
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {
                "fastcavity": __version__,
                "python": platform.python_version(),
                **versions,
            },
            "platform": f"{sys.platform} {platform.machine()}",
            "input_sha256": self.inputs,
            "fingerprint": self.fingerprint,
            "network": self.network,
            "coupling": problem.model.coupling,
            "chain_coupling": _chain_coupling(problem),
            "screen": msgspec.to_builtins(problem.screen.settings) if problem.screen else None,
            "samples": simulation.steps * simulation.replicas if is_simulated else None,
            "timings": {"total": time.perf_counter() - self.started, "temperatures": seconds},
            **run,
            "notes": problem.values.origin.notes,
            "warnings": self.doubts + doubts,
        }


def method_name(problem: Problem) -> str:
    if problem.command == "simulate":
        return "simulation"
    return problem.settings.solver.method + " with pairs" * problem.has_pairs


def _chain_coupling(problem: Problem) -> float | None:
    """J, if the model is one that the paper's chain predictions hold for."""
    model, network = problem.model, problem.model.network
    if model.is_spin or model.noise.law != "logistic" or model.threshold.any():
        return None
    units = network.unit[network.in_degree > 0]
    if len(complexes_of(network)) or np.ptp(units) or np.ptp(np.abs(network.multiple)):
        return None
    return abs(float(model.coupling * units[0] * network.multiple[0]))


def differences(before: dict[str, Any], now: dict[str, Any]) -> str:
    """What changed between two fingerprints, in words; empty if nothing did."""

    def words(key: str) -> str:
        if key == _RESPONSE:
            return f"{key} may have changed, since Python functions cannot be compared"
        if key.startswith("the file of") and key in before and key in now:
            return f"{key} has changed"
        was, is_now = (str(side.get(key, "not set"))[:60] for side in (before, now))
        return f"{key} was {was} and is now {is_now}"

    changed = [key for key in before | now if before.get(key) != now.get(key)]
    more = f"; and {len(changed) - 5} more" if len(changed) > 5 else ""
    return "; ".join(map(words, changed[:5])) + more
