"""Output files appear whole or not at all, and replace others only when asked to."""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._errors import InputError

CONFIG_SUFFIXES, RESULT_SUFFIXES = (".yaml", ".yml"), (".h5", ".hdf5")
_LONGEST_NAME = 230  # leaves room for a suffix within the usual 255 bytes

_partials: set[Path] = set()  # those being written


def checked_output(file: str | os.PathLike[str]) -> Path:
    path = Path(os.path.realpath(os.path.expanduser(file)))  # noqa: PTH111 (never raises)
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise InputError(f"the output's name is longer than {_LONGEST_NAME} bytes. Shorten it.")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110 (likewise)
        raise InputError(f"the output {file} is not a regular file. Give a file's name.")
    if not os.path.isdir(path.parent):  # noqa: PTH112 (likewise)
        raise InputError(f"{file} cannot be written: its folder does not exist. Create it.")
    return path


def refuse_existing(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another output, or replace it with --force.")


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path} cannot be written: {error.strerror}. Choose another place.")


def new_partial(path: Path) -> Path:
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise unwritable(path, error) from None
    _partials.add(partial)
    return partial


def discard(partial: Path) -> None:
    partial.unlink(missing_ok=True)
    _partials.discard(partial)


def discard_all() -> None:
    """For a process that must end without unwinding."""
    for partial in list(_partials):
        with suppress(OSError):
            discard(partial)


def stale_partials(path: Path) -> list[Path]:
    """What killed runs left behind, as seen by the one that holds the lock."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"))


def publish(partial: Path, path: Path, *, is_costly: bool = False) -> None:
    """Waits for the disk only where a power cut could lose an old file or long work."""
    if is_costly or path.exists():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    partial.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write, which becomes `path` if the block succeeds."""
    partial = new_partial(path)
    try:
        yield partial
        publish(partial, path)
    finally:
        discard(partial)
