"""The commands that solve nothing: init, info, compare, plot and export."""

import json
from pathlib import Path
from typing import Any

import click

from .._errors import InputError
from .._files import checked_output, refuse_existing, replacing
from . import options
from .console import show


def _new_output(file: str, force: bool) -> Path:
    path = checked_output(file)
    refuse_existing(path, force)
    return path


def _default_name(result: str, kind: str, suffix: str) -> str:
    tag = f".{kind}" if kind != "auto" and kind.isalpha() else ""
    return f"{Path(result).stem}{tag}.{suffix}"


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
def info(file: str, overrides: dict[str, Any], as_json: bool, as_config: bool) -> None:
    """Describe FILE: a config, a result or a network."""
    from ..views import reports
    from .inspection import inspect

    facts = inspect(Path(file), overrides)
    if as_config and "config" not in facts:
        raise InputError(f"{file} is a network file, which has no config.")
    if as_config:
        show(facts["config"].rstrip())
    else:
        show(json.dumps(facts, indent=2) if as_json else "\n".join(reports.info_lines(facts)))
    for doubt in facts["warnings"]:
        show(f"Warning: {doubt}", err=True)


@click.command()
@click.argument("first")
@click.argument("second")
@options.as_json
def compare(first: str, second: str, as_json: bool) -> None:
    """Compare two results, node by node."""
    from ..analyses.compare import compare
    from ..views import reports

    found = compare(first, second)
    show(json.dumps(found, indent=2) if as_json else "\n".join(reports.comparison_lines(found)))


@click.command()
@click.argument("result")
@options.output("FIGURE", "A .png, .pdf or .svg file. Default: the result's name with .png.")
@click.option(
    "--kind",
    metavar="KIND",
    default="auto",
    help="histogram, heatmap, mean, degree, nodes, trajectory, compare, ranking or changes. "
    "Default: what suits the result.",
)
@click.option(
    "--temperature", type=float, multiple=True, metavar="T", help="Draw only this. Repeatable."
)
@options.nodes("The nodes to draw, or a screen's knockouts.")
@click.option("--against", metavar="RESULT", help="A second result, for a compare plot.")
@options.force
def plot(
    result: str, output: str | None, kind: str, temperature: tuple, force: bool, **chosen: Any
) -> None:
    """Draw RESULT as a figure."""
    from ..views.plot import plot

    path = _new_output(output or _default_name(result, kind, "png"), force)
    plot(result, kind, temperature=temperature or None, file=path, **chosen)
    show(f"Wrote {path}")


@click.command()
@click.argument("result")
@options.output("TABLE", "A .csv or .tsv file. Default: the result's name with .csv.")
@click.option(
    "--table",
    metavar="NAME",
    default="auto",
    help="nodes (default), trajectory or covariance; for a screen, changes (default) or ranking.",
)
@options.force
def export(result: str, output: str | None, table: str, force: bool) -> None:
    """Write RESULT as a CSV or TSV table."""
    from ..analyses.table import opened
    from ..views.export import export

    path = _new_output(output or _default_name(result, table, "csv"), force)
    export(result, path, table=table)
    with opened(result) as source:  # a table has no place for them
        for doubt in source.warnings:
            show(f"Warning: {doubt}", err=True)
    show(f"Wrote {path}")


COMMANDS = (init, info, compare, plot, export)
