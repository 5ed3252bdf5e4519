"""The commands that solve nothing: init, info, compare, plot and export."""

from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._files import checked_output, refuse_existing, replacing
from . import options
from .console import show


def _new_output(file: str, force: bool) -> Path:
    """Return the path of an output, which may exist already only if `force` is set."""
    path = checked_output(file)
    refuse_existing(path, force)
    return path


def _default_name(result: str, kind: str, suffix: str) -> str:
    """Name an output after its result or sweep, as in net.csv or net.ranking.png."""
    path = Path(result)
    stem = path.resolve().name if path.is_dir() else path.stem
    return f"{stem}.{kind}.{suffix}" if kind != "auto" and kind.isalpha() else f"{stem}.{suffix}"


_condition = click.option(
    "--condition", multiple=True, metavar="NAME", help="Only this condition. Repeatable."
)


@click.command()
@click.argument("config", default="config.yaml")
@options.force
def init(config: str, force: bool) -> None:
    """Write a commented starter config (default: config.yaml)."""
    from importlib.resources import files
    from shlex import quote

    with replacing(_new_output(config, force)) as partial:
        partial.write_bytes(files("fastcavity.config").joinpath("starter.yaml").read_bytes())
    show(f"Wrote {config}. Next: fastcavity solve {quote(config)}")


@click.command()
@click.argument("file")
@options.overrides
@options.as_json
@click.option("--config", "as_config", is_flag=True, help="Print the resolved config, to rerun.")
def info(file: str, overrides: dict[str, object], as_json: bool, as_config: bool) -> None:
    """Describe FILE: a config, a result or a network."""
    from ..views import reports
    from .inspection import inspect

    facts = inspect(Path(file), overrides)
    if as_config and "config" not in facts:
        raise InputError(f"{file} is a network file, which has no config.")
    if as_config:
        click.echo(facts["config"].encode(), nl=False)  # YAML is UTF-8, whatever the terminal is
    else:
        show(reports.as_json(facts) if as_json else "\n".join(reports.info_lines(facts)))
    for warning in facts["warnings"]:
        show(f"Warning: {warning}", err=True)


@click.command()
@click.argument("first")
@click.argument("second")
@_condition
@options.as_json
def compare(first: str, second: str, condition: tuple[str, ...], as_json: bool) -> None:
    """Compare the result FIRST with SECOND: a result, or a table of measurements."""
    from ..analyses.compare import compare
    from ..views import reports

    comparison = compare(first, second, condition=condition or None)
    lines = [reports.as_json(comparison)] if as_json else reports.comparison_lines(comparison)
    show("\n".join(lines))


@click.command()
@click.argument("results", metavar="RESULT...", nargs=-1, required=True)
@options.output("FIGURE", "A .png, .pdf or .svg file. Default: the result's name with .png.")
@click.option(
    "--kind",
    metavar="KIND",
    default="auto",
    help="nodes, conditions, trajectory, mean, histogram, heatmap, degree, compare, ranking, "
    "changes, interaction, sensitivity, fit, states or phase. Default: what suits the result.",
)
@click.option(
    "--temperature", type=float, multiple=True, metavar="T", help="Draw only this. Repeatable."
)
@_condition
@options.names("--nodes", "The nodes to draw, or a screen's knockouts.")
@click.option("--against", metavar="FILE", help="A result or measurements, for a compare plot.")
@options.force
def plot(results: tuple[str, ...], output: str, kind: str, force: bool, **chosen: Any) -> None:
    """Draw a RESULT, several over each other, or a sweep's folder."""
    from ..views.plots.plot import plot

    first, *others = results
    suffix = "overlay.png" if others else "png"
    path = _new_output(output or _default_name(first, kind, suffix), force)
    # click gives an empty tuple for a repeatable option that was not used.
    given = {name: value for name, value in chosen.items() if value != ()}
    plot(results if others else first, kind, file=path, **given)
    show(f"Wrote {path}")


@click.command()
@click.argument("result")
@options.output("TABLE", "A .csv or .tsv file. Default: the result's name with .csv.")
@click.option(
    "--table",
    metavar="NAME",
    default="auto",
    help="nodes, summary, network, trajectory, covariance, changes, ranking, sensitivity, fit "
    "or states. Default: what suits the result.",
)
@options.names("--nodes", "The nodes whose joint states the table `states` lists.")
@options.force
def export(
    result: str, output: str | None, table: str, nodes: list[str] | None, force: bool
) -> None:
    """Write RESULT, or a sweep's folder, as a CSV or TSV table."""
    from ..views.export import write_table

    path = checked_output(output or _default_name(result, table, "csv"))
    written = write_table(result, path, table, nodes=nodes, force=force)
    for warning in written.stored_warnings:  # a table has no place for them
        show(f"Warning: {warning}", err=True)
    show("\n".join([f"Wrote {path}", *dict.fromkeys(written.advice)]))


COMMANDS = (init, info, compare, plot, export)
