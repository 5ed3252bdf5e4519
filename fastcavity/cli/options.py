"""The options that several commands share, as click decorators."""

import csv
from collections.abc import Callable

import click

CommandFunction = Callable[..., int | None]
Decorator = Callable[[CommandFunction], CommandFunction]


def combined(*decorators: Decorator) -> Decorator:
    """Return one decorator that adds all the given options, in the order given."""

    def apply(command: CommandFunction) -> CommandFunction:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def _parse_overrides(context: object, option: object, texts: tuple[str, ...]) -> dict[str, object]:
    from ..config.loader import parse_override

    return dict(map(parse_override, texts))


def _parse_names(context: object, option: object, texts: tuple[str, ...]) -> list[str] | None:
    """Split lists of names at commas and line ends. A name with a comma is quoted, as in CSV."""
    lines = [line for text in texts for line in text.splitlines()]
    cells = [cell.strip() for row in csv.reader(lines, skipinitialspace=True) for cell in row]
    return [cell for cell in cells if cell] if texts else None


def output(metavar: str, text: str, *, required: bool = False) -> Decorator:
    """Return the option --output, with `text` as its help."""
    return click.option("-o", "--output", metavar=metavar, required=required, help=text)


def names(flag: str, text: str) -> Decorator:
    """Return an option that takes the names of nodes, with `text` as its help."""
    text += " Put a name that has a comma in double quotes."
    return click.option(flag, metavar="A,B", multiple=True, callback=_parse_names, help=text)


def _count(flag: str, text: str) -> Decorator:
    return click.option(flag, type=click.IntRange(1), metavar="N", help=text)


overrides = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_parse_overrides,
    help="Override a config key, as in model.temperature=0.4. Repeatable.",
)
force = click.option(
    "--force", is_flag=True, help="Replace existing output, once the new one is complete."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
# The argument and the options of every command that runs a config.
config_run = combined(
    click.argument("config"),
    overrides,
    _count("--threads", "Use at most N threads. Default: all that the job may use."),
    force,
    click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors."),
    click.option(
        "--resume", is_flag=True, help="Continue a stopped run; do nothing if it has finished."
    ),
    _count("--workers", "Run on N local Dask workers."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster."),
)
readout = names("--readout", "The nodes whose mean probability is watched.")
screen = combined(
    names("--nodes", "The nodes to clamp. Default: every node that has targets."),
    click.option("--state", metavar="P", help="Clamp at P. Default: 0, a knockout."),
    click.option("--order", metavar="N", help="2 also clamps each pair of the nodes. Default: 1."),
    readout,
    click.option("--cutoff", metavar="X", help="Store the changes larger than X. Default: 1e-4."),
)
