"""The command line, which parses arguments, calls the library and prints.

Start with `main` below. The commands that compute are in `running.py`, and the others are in
`reading.py`. Each command imports what it needs only when it runs, so that `--help` is instant.
"""

import gc
import sys

import click

from .._version import __version__
from . import reading, running
from .console import exit_status, take_over_terminal


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fastcavity")
def commands() -> None:
    """Activation probabilities of noisy threshold networks, by the dynamic cavity method.

    Start with `fastcavity init`, then `fastcavity solve config.yaml`.

    Exit status: 0 done, 2 bad input, 3 written but not converged, 130 interrupted, 1 otherwise.
    """


for _command in (*running.COMMANDS, *reading.COMMANDS):
    commands.add_command(_command)


def status_of(arguments: list[str]) -> int:
    """Run one command in this process, and return its exit status."""
    return exit_status(lambda: commands(arguments, prog_name="fastcavity", standalone_mode=False))


def main() -> None:
    """Run the command in `sys.argv`, and exit. This is the `fastcavity` program."""
    take_over_terminal()
    gc.set_threshold(100_000)  # importing Numba makes many objects, and no garbage
    status = status_of(sys.argv[1:])
    gc.collect()  # HDF5 crashes on an h5py object that outlives Python
    gc.freeze()  # or Python would search all of Numba's objects several times on its way out
    sys.exit(status)
