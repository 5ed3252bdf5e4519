"""The public functions that solve: each validates, runs a job and returns."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ._errors import InputError, ResultWarning, suggest
from ._progress import Progress
from .batch.description import Description
from .batch.file_job import OutputPolicy
from .batch.jobs import MemoryJob
from .batch.resources import Resources
from .batch.single import Request, announce, run_to_file
from .batch.sweep import run_sweep
from .config import settings as schema
from .config.loader import ConfigFile
from .config.validation import validate
from .io.hdf5 import require_consistent
from .io.network import Network
from .methods.problem import Command, Problem, Screen
from .network.csr import origin_of
from .results.result import Result

_MODEL = dict.fromkeys(schema.ModelSettings.__struct_fields__, "model")
_SOLVER = dict.fromkeys(schema.SolverSettings.__struct_fields__, "solver")
_SIMULATION = dict.fromkeys(schema.SimulationSettings.__struct_fields__, "simulation")
_OUTPUT = dict.fromkeys(("bins", "trajectory"), "output")
_SECTION_OF_KEYWORD = {
    "solve": _MODEL | _SOLVER | _OUTPUT,
    "screen": _MODEL | _SOLVER,
    "simulate": {key: "model" for key in _MODEL if key != "resolution"}
    | {"initial": "solver", "warm_start": "solver"}
    | _SIMULATION
    | _OUTPUT,
}


class _Warnings(Progress):
    """Holds warnings until the work is safe, since a filter may turn them into errors."""

    def __init__(self) -> None:
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)

    def release(self, depth: int) -> None:
        for text in self.held:
            warnings.warn(text, ResultWarning, stacklevel=depth + 2)


def _in_memory(
    command: Command,
    network: Network,
    keywords: dict[str, Any],
    resources: Resources,
    screen_options: tuple[Any, float, float] | None = None,
) -> Result:
    if not isinstance(network, Network):
        raise InputError(
            f"expected a Network, but found {type(network).__name__}. Make one with read_network, "
            "a generator, or Network.from_scipy, from_networkx or from_edges."
        )
    require_consistent(network)
    homes = _SECTION_OF_KEYWORD[command]
    sections: dict[str, dict[str, Any]] = {}
    for key, value in keywords.items():
        if key not in homes:
            hint = suggest(key, homes) or f" It takes {', '.join(homes)}."
            raise InputError(f"{command} has no keyword {key!r}.{hint}")
        sections.setdefault(homes[key], {})[key] = value
    settings = validate(sections)
    settings.network = origin_of(network).settings
    chosen = Screen.build(network, *screen_options) if screen_options else None
    problem = Problem.build(command, network, settings, chosen).checked()
    progress = _Warnings()
    job = MemoryJob(Description(problem, "fastcavity.simulate"), progress)
    announce(job.description, progress)
    with resources.runner(progress) as run_jobs:
        run_jobs([job])
    progress.release(2)
    return job.result


def solve(
    network: Network,
    temperature: Any,
    *,
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Each node's probability of being active, at one temperature or several.

    The settings are the config's keys, with the same defaults:

        model   states, coupling, threshold, noise, clamp, resolution
        solver  method, correction, covariance_cutoff, initial, tolerance, max_iterations,
                damping, warm_start
        output  bins, trajectory

    A per-node value may also be an array in node order, and `noise` a vectorised function of
    (h - θ, T). A Dask `client` shares out the temperatures. Check `converged` on the result:
    a temperature that did not converge is returned, with a ResultWarning.
    """
    keywords = {"temperature": temperature, **settings}
    return _in_memory("solve", network, keywords, Resources(threads, client))


def simulate(
    network: Network,
    temperature: Any,
    *,
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Monte Carlo of the same model as `solve`, with a `standard_error` for each probability.

    The settings are steps, burn_in, replicas and seed; the model keys but `resolution`;
    initial, warm_start, bins and trajectory.
    """
    keywords = {"temperature": temperature, **settings}
    return _in_memory("simulate", network, keywords, Resources(threads, client))


def screen(
    network: Network,
    temperature: Any,
    *,
    nodes: Sequence[str | int] | None = None,
    state: float = 0,
    cutoff: float = schema.DEFAULT_CUTOFF,
    threads: int | None = None,
    **settings: Any,
) -> Result:
    """Hold each of `nodes` (by default, each that has targets) at `state`, one at a time.

    The result has `baseline`, `knockout`, `effect`, and `changes()` larger than `cutoff`.
    The settings are the model and solver keys of `solve`.
    """
    keywords = {"temperature": temperature, **settings}
    return _in_memory("screen", network, keywords, Resources(threads), (nodes, state, cutoff))


def run(
    config: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
) -> Path:
    """`fastcavity solve`: stream a config's result to a file, with checkpoints. Returns its path.

    `overrides` maps dotted keys to values, as in {"model.temperature": 0.4}.
    """
    request, progress = Request(ConfigFile.read(config), overrides or {}), _Warnings()
    policy, resources = OutputPolicy(resume, force), Resources(threads, client)
    job = run_to_file(request, output, policy, resources, progress)
    progress.release(1)
    return job.path


def sweep(
    config: str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    output: str | os.PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
) -> list[dict[str, Any]]:
    """`fastcavity sweep`: solve the grid of all `vary` values into the folder `output`.

    Returns the rows of its index.csv. A point that fails has the `status` "failed".
    """
    base, progress = Request(ConfigFile.read(config), overrides or {}), _Warnings()
    index = run_sweep(
        base, vary, output, OutputPolicy(resume, force), Resources(threads, client), progress
    )
    progress.release(1)
    return index.rows()
