"""The public functions that solve: each validates, runs a job and returns.

The public functions that run a config to files.
"""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ._errors import InputError, ResultWarning, suggest
from ._progress import Progress
from .analyses.catalogue import ANALYSES
from .analyses.screen.screen import DEFAULT_CUTOFF
from .config.loader import ConfigFile
from .config.validation import validate
from .config.values import Count, convert
from .model.network import cached_on, origin_of, require_consistent
from .problem import Problem
from .read.network import Network
from .results.result import Result
from .runs.file_job import OutputPolicy
from .runs.job import MemoryJob, run_in_process
from .runs.resources import Resources
from .runs.run import Choice
from .runs.single import Request, run_to_file
from .runs.sweep import run_sweep


def _in_memory(
    command: str,
    network: Network,
    keywords: dict[str, Any],
    threads: int | None,
    client: Any,
    **options: Any,
) -> Result:
    if not isinstance(network, Network):
        raise InputError(
            f"expected a Network, but found {type(network).__name__}. Make one with read_network, "
            "a generator, or Network.from_scipy, from_networkx or from_edges."
        )
    cached_on(network, "is consistent", lambda: require_consistent(network))
    analysis = ANALYSES[command]
    homes = {name: section for section, _, name in (key.rpartition(".") for key in analysis.keys)}
    sections: dict[str, Any] = {}
    for key, value in keywords.items():
        if key not in homes:
            hint = suggest(key, homes) or f" It takes {', '.join(homes)}."
            raise InputError(f"{command} has no keyword {key!r}.{hint}")
        holder = sections.setdefault(homes[key], {}) if homes[key] else sections
        holder[key] = value
    settings = validate(sections)
    settings.network = None if origin_of(network).is_altered else origin_of(network).settings
    choice = Choice.of(analysis, settings, analysis.checked_options(options))
    run = choice.run(Problem.build(network, settings))
    job = MemoryJob(run, Progress())
    if client is None:
        run_in_process([job], convert(threads, Count | None, "threads"))
    else:
        from .runs.resources import Resources

        with Resources(threads, client).runner(job.progress) as run_jobs:
            run_jobs([job])
    for doubt in job.result.warnings:
        warnings.warn(doubt, ResultWarning, stacklevel=3)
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

        model   states, coupling, threshold, noise, clamp, resolution, source_sign, schedule
        solver  method, correction, covariance_cutoff, initial, tolerance, max_iterations,
                damping, warm_start, check (which is False here unless given)
        output  bins, trajectory
        conditions: a path, a data frame, or a mapping of condition to {node: value}

    A per-node value may also be an array in node order, and `noise` a vectorised function of
    (h - θ, T). A Dask `client` shares out the temperatures. Check `converged` on the result:
    a temperature that did not converge is returned, with a ResultWarning.
    """
    keywords = {"temperature": temperature, "check": False, **settings}
    return _in_memory("solve", network, keywords, threads, client)


def simulate(
    network: Network,
    temperature: Any,
    *,
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Monte Carlo of the same model as `solve`, with a `standard_error` for each probability.

    The settings are steps, burn_in, accuracy, replicas and seed; the model keys but `resolution`;
    initial, warm_start, bins and trajectory.
    """
    keywords = {"temperature": temperature, **settings}
    return _in_memory("simulate", network, keywords, threads, client)


def screen(
    network: Network,
    temperature: Any,
    *,
    nodes: Sequence[str | int] | None = None,
    state: float = 0,
    cutoff: float = DEFAULT_CUTOFF,
    order: int = 1,
    readout: Sequence[str | int] | None = None,
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Hold each of `nodes` (by default, each that has targets) at `state`, one at a time.

    The result has `baseline`, `knockout`, `effect`, and `changes()` larger than `cutoff`.
    `order=2` holds each pair too. A `readout` adds `readout_change`, that of those nodes' mean P,
    and each pair's `interaction`.
    The settings are the model and solver keys of `solve`.
    """
    keywords = {"temperature": temperature, "check": False, **settings}
    options = {"nodes": nodes, "state": state, "cutoff": cutoff, "order": order, "readout": readout}
    return _in_memory("screen", network, keywords, threads, client, **options)


def sensitivity(
    network: Network,
    temperature: Any,
    *,
    readout: Sequence[str | int],
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """The derivatives of the mean P of the nodes `readout`, at the cavity method's fixed point.

    The result is that of `solve`, with `threshold_sensitivity` by node, and `weight_sensitivity`
    by edge in the order of `network.indices`. Both are NaN where no stable fixed point was found.
    """
    keywords = {"temperature": temperature, "check": False, **settings}
    return _in_memory("sensitivity", network, keywords, threads, client, readout=readout)


def fit(
    network: Network,
    temperature: float,
    *,
    data: Any,
    threads: int | None = None,
    client: Any = None,
    **settings: Any,
) -> Result:
    """Fit thresholds, weights or both to the activities `data`, measured under `conditions`.

    Each of the two is a path, a data frame, or a mapping of condition to {node: value}. The
    settings are parameters, penalty and folds, and those of `solve`, which give the start.
    The result is a solve of the fitted model, `network` and `threshold`, with `training_error`.
    Ctrl-C returns the best point so far, with a ResultWarning.
    """
    keywords = {"temperature": temperature, "data": data, "check": False, **settings}
    return _in_memory("fit", network, keywords, threads, client)


class _Warnings(Progress):
    """Holds warnings until the work is safe, since a filter may turn them into errors."""

    def __init__(self) -> None:
        self.held: list[str] = []

    def warn(self, text: str) -> None:
        self.held.append(text)

    def release(self) -> None:
        for text in self.held:
            warnings.warn(text, ResultWarning, stacklevel=3)


def run(
    config: str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    force: bool = False,
    threads: int | None = None,
    client: Any = None,
    command: str = "solve",
    **options: Any,
) -> Path:
    """`fastcavity solve`: stream a config's result to a file, with checkpoints. Returns its path.

    `overrides` maps dotted keys to values, as in {"model.temperature": 0.4}. `command` names
    another analysis, and `options` are its own, such as a screen's `nodes`.
    """
    request = Request(ConfigFile.read(config), overrides or {}, command, options)
    progress = _Warnings()
    policy, resources = OutputPolicy(resume, force), Resources(threads, client)
    job = run_to_file(request, output, policy, resources, progress)
    progress.release()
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
    command: str = "solve",
    **options: Any,
) -> list[dict[str, Any]]:
    """`fastcavity sweep`: solve the grid of all `vary` values into the folder `output`.

    Returns the rows of its index.csv. A point that fails has the `status` "failed".
    """
    base = Request(ConfigFile.read(config), overrides or {}, command, options)
    progress = _Warnings()
    index = run_sweep(
        base, vary, output, OutputPolicy(resume, force), Resources(threads, client), progress
    )
    progress.release()
    return index.rows()
