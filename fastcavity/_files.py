"""Write output files so that each appears whole or not at all.

An output is written as a hidden *partial* file in the same folder, and renamed once it is
complete. `replacing` does all of that. A long run takes the steps itself: `new_partial`, then
`publish`, then `discard`.
"""

import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ._errors import InputError

CONFIG_SUFFIXES = (".yaml", ".yml")
RESULT_SUFFIXES = (".h5", ".hdf5")
_LONGEST_NAME = 230  # leaves room for a suffix within the usual 255 bytes

_partials: set[Path] = set()  # those being written


def checked_output(file: str | os.PathLike[str]) -> Path:
    """Return the absolute path of an output, or raise an InputError if no file can go there."""
    # Unlike the methods of Path, these functions of os.path never raise.
    path = Path(os.path.realpath(os.path.expanduser(file)))  # noqa: PTH111
    if len(os.fsencode(path.name)) > _LONGEST_NAME:
        raise InputError(f"the output's name is longer than {_LONGEST_NAME} bytes. Shorten it.")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110
        raise InputError(f"the output {file} is not a regular file. Give a file's name.")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"{file} cannot be written: its folder does not exist. Create it.")
    return path


def refuse_existing(path: Path, force: bool) -> None:
    """Raise an InputError if the output exists, unless the user asked to replace it."""
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another output, or replace it with --force.")


def unwritable(path: Path, error: OSError) -> InputError:
    """Return the InputError that reports a failure to write `path`."""
    return InputError(f"{path} cannot be written: {error.strerror}. Choose another place.")


def new_partial(path: Path) -> Path:
    """Create an empty partial file for `path`, under a name that no other process has."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch(exist_ok=False)
    except OSError as error:
        raise unwritable(path, error) from None
    _partials.add(partial)
    return partial


def discard(partial: Path) -> None:
    """Remove a partial file, if it has not been published."""
    partial.unlink(missing_ok=True)
    _partials.discard(partial)


def discard_all() -> None:
    """Remove every partial file of this process, which is about to exit without unwinding."""
    for partial in list(_partials):
        with suppress(OSError):
            discard(partial)


def stale_partials(path: Path) -> list[Path]:
    """List the partial files that killed runs left. The caller must have the output's lock."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.partial"))


def publish(partial: Path, path: Path, *, is_costly: bool = False) -> None:
    """Rename a complete partial file to `path`.

    It is first flushed to the disk if a power cut could lose an existing file or costly work.
    """
    if is_costly or path.exists():
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
    partial.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a partial file to write, which becomes `path` if the block succeeds."""
    partial = new_partial(path)
    try:
        yield partial
        publish(partial, path)
    finally:
        discard(partial)
