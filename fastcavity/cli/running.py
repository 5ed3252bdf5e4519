"""The commands that compute: one for each analysis, and sweep."""

import time
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError, labelled
from . import options
from .console import FAILED, NOT_CONVERGED, Console

if TYPE_CHECKING:
    from ..runs.cluster import Resources
    from ..runs.file_store import OutputPolicy
    from ..runs.single import Request


def _parse(command: str, given: dict[str, Any]) -> tuple["Request", "OutputPolicy", "Resources"]:
    """Sort the options that all these commands share. Any others belong to the analysis."""
    from ..config.loader import ConfigFile
    from ..runs.cluster import Resources
    from ..runs.file_store import OutputPolicy
    from ..runs.single import Request

    config = ConfigFile.read(given.pop("config"))
    overrides = given.pop("overrides")
    policy = OutputPolicy(given.pop("resume"), given.pop("force"))
    resources = Resources(
        given.pop("threads"), workers=given.pop("workers"), scheduler=given.pop("scheduler")
    )
    own = {name: value for name, value in given.items() if value is not None}
    return Request(config, overrides, command, own), policy, resources


def _run(command: str, output: str | None, quiet: bool, **given: object) -> int:
    """Run one analysis to a file, print its report, and return the exit status."""
    started = time.perf_counter()
    from ..results.result import all_converged, opened
    from ..runs.single import output_path, run_to_file
    from ..views.reports import result_lines

    request, policy, resources = _parse(command, given)
    path = output_path(request, output)
    with closing(Console(quiet)) as console:
        job = run_to_file(request, path, policy, resources, console)
    was_finished = job.store.earlier_result is not None
    has_converged = all_converged(job.result).all()
    later = [text for text in job.result.warnings if text not in job.analysis.warnings_before]
    del job  # Otherwise the network would be in memory twice.
    if not quiet:
        with opened(path) as result:
            console.say(result_lines(result))
    if was_finished:  # No task ran, so these have not been shown.
        for text in later:
            console.warn(text)
    seconds = time.perf_counter() - started
    console.say(labelled("Time", ["already finished" if was_finished else f"{seconds:.1f} s"]))
    console.say(labelled("Result", [str(path)]))
    return 0 if has_converged else NOT_CONVERGED


@click.command()
@options.output("FILE", "The result file. Default: output.file, or the config's name with .h5.")
@options.config_run
def solve(**given: Any) -> int:
    """Solve CONFIG and write an HDF5 result."""
    return _run("solve", **given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .simulation.h5.")
@options.config_run
def simulate(**given: Any) -> int:
    """Run a Monte Carlo of CONFIG, to check a solution against."""
    return _run("simulate", **given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .screen.h5.")
@options.screen
@options.config_run
def screen(**given: Any) -> int:
    """Knock out each node in turn, and rank the effects."""
    return _run("screen", **given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .sensitivity.h5.")
@options.readout
@options.config_run
def sensitivity(**given: Any) -> int:
    """Differentiate the readout by every threshold and weight."""
    return _run("sensitivity", **given)


@click.command()
@options.output("FILE", "The result file. Default: that of solve, with .fit.h5.")
@options.config_run
def fit(**given: Any) -> int:
    """Fit thresholds and weights to the measurements in fit.data."""
    return _run("fit", **given)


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
def sweep(vary: tuple[str, ...], command: str, output: str, quiet: bool, **given: object) -> int:
    """Run CONFIG at every combination of the --vary values."""
    from ..config.loader import parse_variation
    from ..runs.sweep import run_sweep
    from ..views.reports import sweep_lines

    axes = dict(map(parse_variation, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one key twice. Give all its values in one list.")
    base, policy, resources = _parse(command, given)
    with closing(Console(quiet)) as console:
        index = run_sweep(base, axes, output, policy, resources, console)
    console.say(sweep_lines(index.points) + labelled("Index", [str(index.path)]))
    statuses = {row["status"] for row in index.rows()}
    if "failed" in statuses:
        return FAILED
    return NOT_CONVERGED if "unconverged" in statuses else 0


COMMANDS = (solve, sweep, simulate, screen, sensitivity, fit)
