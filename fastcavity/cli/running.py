"""The commands that compute: one for each analysis, and sweep."""

import time
from contextlib import closing
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError, labelled
from . import options
from .console import FAILED, NOT_CONVERGED, Console

if TYPE_CHECKING:
    from ..runs.cluster import Resources
    from ..runs.single import Request


def _parse(command: str, given: dict[str, Any]) -> tuple["Request", "Resources"]:
    """Sort the options that all these commands share. Any others belong to the analysis."""
    from ..config.loader import ConfigFile
    from ..runs.cluster import Resources
    from ..runs.single import Request

    config = ConfigFile.read(given.pop("config"))
    overrides = given.pop("overrides")
    resume, force = given.pop("resume"), given.pop("force")
    resources = Resources(
        given.pop("threads"), workers=given.pop("workers"), scheduler=given.pop("scheduler")
    )
    own = {name: value for name, value in given.items() if value is not None}
    return Request(config, overrides, command, own, resume, force), resources


def _run(command: str, output: str | None, quiet: bool, **given: object) -> int:
    """Run one analysis to a file, print its report, and return the exit status."""
    started = time.perf_counter()
    from ..results.result import all_converged, opened
    from ..runs.single import output_path, run_to_file
    from ..views.reports import result_lines

    request, resources = _parse(command, given)
    path = output_path(request, output)
    with closing(Console(quiet)) as console:
        job = run_to_file(request, path, resources, console)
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


def _command(name: str, ending: str, summary: str, *own: options.Decorator) -> click.Command:
    """Return the command of an analysis, whose result's name has this `ending` by default."""
    text = f"The result file. Default: output.file or the config's name, ending in {ending}."
    add_options = options.combined(options.output("FILE", text), *own, options.config_run)
    return click.command(name, help=summary)(add_options(partial(_run, name)))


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
    from ..runs.sweep import Sweep
    from ..views.reports import sweep_lines

    axes = dict(map(parse_variation, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one key twice. Give all its values in one list.")
    base, resources = _parse(command, given)
    with closing(Console(quiet)) as console:
        grid = Sweep(base, axes, output, console)
        grid.run(resources)
    rows_by_file = {point.name: point.rows for point in grid.points}
    console.say(sweep_lines(rows_by_file) + labelled("Index", [str(grid.index)]))
    statuses = {row["status"] for row in grid.rows()}
    if "failed" in statuses:
        return FAILED
    return NOT_CONVERGED if "unconverged" in statuses else 0


COMMANDS = (
    _command("solve", ".h5", "Solve CONFIG and write an HDF5 result."),
    sweep,
    _command("simulate", ".simulation.h5", "Simulate CONFIG by Monte Carlo, to check a solution."),
    _command("screen", ".screen.h5", "Knock out each node, and rank the effects.", options.screen),
    _command(
        "sensitivity",
        ".sensitivity.h5",
        "Differentiate the readout by every threshold and weight.",
        options.readout,
    ),
    _command("fit", ".fit.h5", "Fit thresholds and weights to the measurements in fit.data."),
)
