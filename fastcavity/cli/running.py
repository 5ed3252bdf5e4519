"""The commands that compute: solve, sweep, simulate and screen."""

import time
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from .._errors import InputError
from ..views import reports
from ..views.reports import labelled
from . import options
from .console import FAILED, NOT_CONVERGED, Console

if TYPE_CHECKING:
    from ..methods.problem import Command


def _batch_arguments(given: dict[str, Any]) -> tuple[Any, Any]:
    from ..batch.file_job import OutputPolicy
    from ..batch.resources import Resources

    return (
        OutputPolicy(given.get("resume", False), given["force"]),
        Resources(given["threads"], None, given.get("workers"), given.get("scheduler")),
    )


def _run(command: "Command", given: dict[str, Any], **screen: Any) -> int:
    started = time.perf_counter()
    from ..batch.single import Request, run_to_file
    from ..config.loader import ConfigFile
    from ..results.result import has_converged, opened

    request = Request(ConfigFile.read(given["config"]), given["overrides"], command, screen)
    with closing(Console(given["quiet"])) as console:
        job = run_to_file(request, given["output"], *_batch_arguments(given), console)
    facts = job.provenance | {name: values.tolist() for name, values in job.outcome.items()}
    console.say(reports.outcome_lines(facts | {"temperature": job.temperatures}))
    if command == "screen":
        with opened(job.path) as result:
            console.say(reports.ranking_lines(result))
    if job.was_finished:
        for doubt in job.provenance["warnings"][len(job.description.doubts) :]:
            console.warn(doubt)
    seconds = time.perf_counter() - started
    console.say(labelled("Time", ["already finished" if job.was_finished else f"{seconds:.1f} s"]))
    console.say(labelled("Result", [str(job.path)]))
    return 0 if has_converged(job.outcome) else NOT_CONVERGED


@click.command()
@options.output("FILE", "The result file. Default: output.file, or the config's name with .h5.")
@options.config_run
@options.batch_run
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
@options.nodes("The nodes to hold. Default: every node that has targets.")
@click.option(
    "--state",
    type=click.Choice(["0", "1"]),
    default="0",
    help="0 knocks out (default), 1 holds on.",
)
@click.option("--cutoff", metavar="X", help="Store the changes larger than X. Default: 1e-4.")
@options.config_run
def screen(nodes: list[str] | None, state: str, cutoff: str | None, **given: Any) -> int:
    """Knock out each node in turn, and rank the effects."""
    from ..config.settings import DEFAULT_CUTOFF

    return _run("screen", given, nodes=nodes, state=int(state), cutoff=cutoff or DEFAULT_CUTOFF)


@click.command()
@click.option(
    "--vary",
    metavar="KEY=VALUES",
    multiple=True,
    required=True,
    help="Values for a config key: model.threshold=0,0.5 or network.seed=1..10. Repeatable.",
)
@options.output("FOLDER", "The folder for the results and index.csv.", required=True)
@options.config_run
@options.batch_run
def sweep(vary: tuple[str, ...], **given: Any) -> int:
    """Solve CONFIG at every combination of the --vary values."""
    from ..batch.single import Request
    from ..batch.sweep import run_sweep
    from ..config.loader import ConfigFile, parse_variation

    axes = dict(map(parse_variation, vary))
    if len(axes) < len(vary):
        raise InputError("--vary names one key twice. Give all its values in one list.")
    base = Request(ConfigFile.read(given["config"]), given["overrides"])
    with closing(Console(given["quiet"])) as console:
        index = run_sweep(base, axes, given["output"], *_batch_arguments(given), console)
    console.say(reports.sweep_lines(index.points) + labelled("Index", [str(index.path)]))
    statuses = {row["status"] for row in index.rows()}
    return FAILED if "failed" in statuses else NOT_CONVERGED if "unconverged" in statuses else 0


COMMANDS = (solve, sweep, simulate, screen)
