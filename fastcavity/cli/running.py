"""The commands that compute: one for each analysis, and sweep."""

import time
from contextlib import closing
from typing import Any

import click

from .._errors import InputError, labelled
from . import options
from .console import FAILED, NOT_CONVERGED, Console

_SHARED = (
    "config",
    "overrides",
    "output",
    "threads",
    "force",
    "quiet",
    "resume",
    "workers",
    "scheduler",
)


def _arguments(command: str, given: dict[str, Any]) -> tuple[Any, Any, Any]:
    """The request, the policy and the resources. Options that not all share are the analysis's."""
    from ..config.loader import ConfigFile
    from ..runs.file_job import OutputPolicy
    from ..runs.resources import Resources
    from ..runs.single import Request

    own = {key: value for key, value in given.items() if key not in _SHARED and value is not None}
    return (
        Request(ConfigFile.read(given["config"]), given["overrides"], command, own),
        OutputPolicy(given["resume"], given["force"]),
        Resources(given["threads"], None, given["workers"], given["scheduler"]),
    )


def _run(command: str, given: dict[str, Any]) -> int:
    started = time.perf_counter()
    from ..results.result import all_converged, opened
    from ..runs.single import run_to_file
    from ..views.reports import result_lines

    request, policy, resources = _arguments(command, given)
    with closing(Console(given["quiet"])) as console:
        job = run_to_file(request, given["output"], policy, resources, console)
    path, was_finished, has_converged = job.path, job.was_finished, all_converged(job.result).all()
    unsaid = [doubt for doubt in job.result.warnings if doubt not in job.run.doubts]
    del job  # or the network would be in memory twice
    if not console.quiet:
        with opened(path) as result:
            console.say(result_lines(result))
    for doubt in unsaid if was_finished else ():
        console.warn(doubt)
    seconds = time.perf_counter() - started
    console.say(labelled("Time", ["already finished" if was_finished else f"{seconds:.1f} s"]))
    console.say(labelled("Result", [str(path)]))
    return 0 if has_converged else NOT_CONVERGED


@click.command()
@options.output("FILE", "The result file. Default: output.file, or the config's name with .h5.")
@options.config_run
def solve(**given: Any) -> int:
    """Solve CONFIG and write an HDF5 result."""
    return _run("solve", given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .simulation.h5.")
@options.config_run
def simulate(**given: Any) -> int:
    """Run a Monte Carlo of CONFIG, to check a solution against."""
    return _run("simulate", given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .screen.h5.")
@options.screen
@options.config_run
def screen(**given: Any) -> int:
    """Knock out each node in turn, and rank the effects."""
    return _run("screen", given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .sensitivity.h5.")
@options.readout
@options.config_run
def sensitivity(**given: Any) -> int:
    """Differentiate the readout by every threshold and weight."""
    return _run("sensitivity", given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .fit.h5.")
@options.config_run
def fit(**given: Any) -> int:
    """Fit thresholds and weights to the measurements in fit.data."""
    return _run("fit", given)


@click.command()
@click.option(
    "--vary",
    metavar="KEY=VALUES",
    multiple=True,
    required=True,
    help="Values for a config key: model.threshold=0,0.5 or network.seed=1..10. Repeatable.",
)
@options.output("FOLDER", "The folder for the results and index.csv.", required=True)
@click.option("--command", metavar="NAME", default="solve", help="Or simulate, screen, and so on.")
@options.screen
@options.config_run
def sweep(vary: tuple[str, ...], command: str, **given: Any) -> int:
    """Run CONFIG at every combination of the --vary values."""
    from ..config.loader import parse_variation
    from ..runs.sweep import run_sweep
    from ..views.reports import sweep_lines

    axes = dict(map(parse_variation, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one key twice. Give all its values in one list.")
    base, policy, resources = _arguments(command, given)
    with closing(Console(given["quiet"])) as console:
        index = run_sweep(base, axes, given["output"], policy, resources, console)
    console.say(sweep_lines(index.points) + labelled("Index", [str(index.path)]))
    statuses = {row["status"] for row in index.rows()}
    return FAILED if "failed" in statuses else NOT_CONVERGED if "unconverged" in statuses else 0


COMMANDS = (solve, sweep, simulate, screen, sensitivity, fit)
