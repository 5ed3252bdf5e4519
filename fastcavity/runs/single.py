"""Running one analysis: from a network to a result in memory, or from a config to a file."""

import os
import shlex
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from .._errors import InputError
from .._files import checked_output, refuse_existing
from .._progress import Progress
from ..analyses.analysis import Analysis
from ..analyses.fit.fit import Fit
from ..analyses.screen.screen import Screen
from ..analyses.sensitivity import Sensitivity
from ..analyses.solve import Simulate, Solve
from ..config.loader import ConfigFile, override_text
from ..config.settings import Settings, SimulationSettings, keys_of, validate
from ..config.values import convert, one_of
from ..model.network import cached_on, origin_of, require_consistent, summarise, summary_lines
from ..problem import Problem
from ..read.constructors import Network, build_network
from ..results.result import Result
from .checkpoint import SUFFIX
from .cluster import Resources
from .file_store import FileStore
from .job import Job
from .store import MemoryStore

_NOT_RESULTS = (".csv", ".tsv", ".txt", ".xlsx", ".json", ".yaml", ".png", ".pdf", ".svg")

ANALYSES: dict[str, type[Analysis]] = {
    analysis.name: analysis for analysis in (Solve, Simulate, Screen, Sensitivity, Fit)
}


def run_in_memory(
    command: str, keywords: Mapping[str, object], resources: Resources, progress: Progress
) -> Result:
    """Run an analysis, given its network, its options and its config keys without sections."""
    options = dict(keywords)
    network = options.pop("network")
    if not isinstance(network, Network):
        raise InputError(
            f"expected a Network, but found {type(network).__name__}. Make one with read_network, "
            "a generator, or Network.from_scipy, from_networkx or from_edges."
        )
    cached_on(network, "is consistent", lambda: require_consistent(network))
    analysis_type = ANALYSES[command]
    sections: dict[str, dict[str, object]] = {}
    for key in (*analysis_type.keys, *keys_of("simulation")):
        section, _, name = key.rpartition(".")
        if name in options:
            sections.setdefault(section, {})[name] = options.pop(name)
    top_level = sections.pop("", {})
    settings = validate({**sections, **top_level})
    method = analysis_type.choose_method(settings)
    for name, value in sections.get("simulation", {}).items():
        if not method.may_simulate and value != getattr(SimulationSettings(), name):
            raise InputError(f"`method: {method.name}` would ignore the keyword {name}. Remove it.")
    origin = origin_of(network)
    settings.network = None if origin.is_altered else origin.settings
    analysis = analysis_type.create(Problem.build(network, settings), options)
    job = Job(MemoryStore(analysis), progress)
    _run(job, resources)
    return job.result


def _run(job: Job, resources: Resources) -> None:
    with resources.runner(job.progress) as run_jobs:
        total = sum(task.progress_weight for task in job.tasks)
        job.progress.start(total, job.analysis.progress_unit)
        job.start()
        run_jobs([job])


@dataclass(frozen=True)
class Request:
    """A config file with its overrides, the command to run on it, and what to do with old output.

    The steps from a request to its analysis are separate, so that a bad config is refused before
    a large network is read, and so that the points of a sweep can share a network.
    """

    config: ConfigFile
    overrides: Mapping[str, object]
    command: str = "solve"
    options: Mapping[str, object] = field(default_factory=dict)
    resume: bool = False
    force: bool = False

    @cached_property
    def analysis_type(self) -> type[Analysis]:
        """The class of analysis that the command names."""
        return ANALYSES[convert(self.command, one_of(ANALYSES), "command")]

    @cached_property
    def settings(self) -> Settings:
        """The validated config. Reading this makes every refusal that needs no network."""
        self.analysis_type.checked_options(self.options)
        settings = self.config.settings(self.overrides)
        with self.config.locating_errors(self.overrides):
            self.analysis_type.choose_method(settings)
        return settings

    def build_network(self) -> Network:
        """Read or generate the config's network."""
        assert self.settings.network is not None
        with self.config.locating_errors(self.overrides):
            return build_network(self.settings.network)

    def analysis_of(self, network: Network) -> Analysis:
        """Return the requested analysis of the config's network."""
        settings = self.settings
        how_to_simulate = ["fastcavity", "simulate", str(self.config.path)]
        for key, value in self.overrides.items():
            how_to_simulate += ["--set", f"{key}={override_text(value)}"]
        with self.config.locating_errors(self.overrides):
            problem = Problem.build(network, settings, shlex.join(how_to_simulate))
            problem.sources.origin.warnings += self.config.warnings(self.overrides)
            return self.analysis_type.create(problem, self.options)

    def open_store(self, analysis: Analysis, path: Path, progress: Progress) -> FileStore:
        """Lock an output for the requested analysis, or refuse it."""
        return FileStore(analysis, path, progress, resume=self.resume, force=self.force)


def announce(analysis: Analysis, progress: Progress) -> None:
    """Show how the network was understood, and the warnings that are known beforehand."""
    lines = summary_lines(summarise(analysis.problem.model.network))
    progress.network(lines + analysis.problem.sources.origin.notes)
    for text in analysis.warnings_before:
        progress.warn(text)


def output_path(request: Request, output: str | os.PathLike[str] | None) -> Path:
    """Return the file that a request writes, which is `output` or else the default."""
    default = Path(request.settings.output.file or f"{request.config.path.stem}.h5")
    if output is None:
        output = default.parent / f"{default.stem}{request.analysis_type.file_tag}{default.suffix}"
    path = checked_output(output)
    if path == request.config.path.resolve():
        raise InputError(f"{path} is the config. Choose another output.")
    if path.suffix.lower() in _NOT_RESULTS:
        raise InputError(
            f"{path.name}: a result is HDF5, so end its name in .h5. `fastcavity export` and "
            "`plot` then make tables and figures."
        )
    return path


def run_to_file(request: Request, path: Path, resources: Resources, progress: Progress) -> Job:
    """Run a request, and return its finished job, whose result lacks the streamed variables."""
    started = time.perf_counter()
    if not request.resume and not Path(f"{path}{SUFFIX}").exists():
        refuse_existing(path, request.force)  # before a large network is read
    analysis = request.analysis_of(request.build_network())
    with closing(request.open_store(analysis, path, progress)) as store:
        job = Job(store, progress)
        job.started = started
        announce(analysis, progress)
        if store.earlier_result:
            resources = Resources()  # There is nothing to compute, so start no cluster.
        try:
            _run(job, resources)
        except BaseException as error:
            if store.checkpoint.is_worth_keeping:
                error.add_note("The finished tasks are kept: continue with --resume.")
            raise
    return job
