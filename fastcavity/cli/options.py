"""Options that several commands share."""

import csv
from collections.abc import Callable
from typing import Any

import click

Decorator = Callable[[Any], Any]


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _overrides(context: Any, parameter: Any, texts: tuple[str, ...]) -> dict[str, Any]:
    from ..config.loader import parse_override

    return dict(map(parse_override, texts))


def _names(context: Any, parameter: Any, texts: tuple[str, ...]) -> list[str] | None:
    cells = [cell.strip() for row in csv.reader(texts, skipinitialspace=True) for cell in row]
    return list(filter(None, cells)) if texts else None


def output(metavar: str, text: str, *, required: bool = False) -> Decorator:
    return click.option("-o", "--output", metavar=metavar, required=required, help=text)


def nodes(text: str) -> Decorator:
    return click.option("--nodes", metavar="A,B", multiple=True, callback=_names, help=text)


overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_overrides,
    help="Override a config key, as in model.temperature=0.4. Repeatable.",
)
force = click.option(
    "--force", is_flag=True, help="Replace existing output, once the new is whole."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
config_run = together(
    click.argument("config"),
    overrides,
    click.option(
        "--threads", type=click.IntRange(1), metavar="N", help="Default: all that the job may use."
    ),
    force,
    click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    click.option(
        "--resume", is_flag=True, help="Continue a stopped run; do nothing if it has finished."
    ),
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Run on N local Dask workers."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster."),
)
readout = click.option(
    "--readout", metavar="A,B", multiple=True, callback=_names, help="The nodes to watch."
)
screen = together(
    nodes("The nodes to hold. Default: every node that has targets."),
    click.option("--state", metavar="P", help="0 knocks out (default), and 1 holds on."),
    click.option("--order", metavar="N", help="2 also holds each pair of the nodes. Default: 1."),
    readout,
    click.option("--cutoff", metavar="X", help="Store the changes larger than X. Default: 1e-4."),
)
