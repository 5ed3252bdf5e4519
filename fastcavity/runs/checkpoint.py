"""The checkpoint: a journal of finished tasks, which is also the lock on an output.

A killed writer leaves an HDF5 file unreadable, so the values of each task are appended here as a
*frame*: the length and CRC of a JSON heading, the heading, then the raw bytes of its arrays. The
first frame describes the run. A frame that is torn or damaged ends the journal, and its task is
computed again.
"""

import json
import os
import struct
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._files import unwritable
from ..methods.method import CaseValues

SUFFIX = ".checkpoint"
SYNC_SECONDS = 10.0  # the most work that a power cut can lose, beyond the running task

_MAGIC = b"fastcavity checkpoint 1\n"
_PREFIX = struct.Struct("<II")


def checksum(values: np.ndarray) -> int:
    """Return the sum of an array's words, which finds a torn write at a tenth of a CRC's cost."""
    raw = values.reshape(-1).view(np.uint8)
    whole = len(raw) // 8 * 8
    return int(raw[:whole].view(np.uint64).sum()) ^ int.from_bytes(raw[whole:].tobytes())


def _as_raw_array(values: np.ndarray) -> np.ndarray:
    """Return an array that its bytes describe in full, so labels become text of a fixed width."""
    array = np.ascontiguousarray(values)
    return array.astype(str) if array.dtype == object else array


class Checkpoint:
    """The open, locked checkpoint of one output. Closing removes it unless `is_worth_keeping`."""

    def __init__(self, output: Path) -> None:
        self.path = output.with_name(output.name + SUFFIX)
        self.is_exclusive = True
        self._open_locked(output)
        self.synced = time.monotonic()
        self.file.seek(0)
        opening = self.file.read(len(_MAGIC))
        if not _MAGIC.startswith(opening) and any(opening):
            self.file.close()
            raise InputError(f"{self.path} is in the way, and is no checkpoint. Move it.")
        headings = [heading for heading, _ in islice(self._frames(), 2)]
        # This describes the run that wrote the checkpoint, if that run finished any task.
        self.heading = headings[0] if len(headings) == 2 else {}
        self.is_worth_keeping = bool(self.heading)

    def _open_locked(self, output: Path) -> None:
        """Take the system's own lock on the file, which ends with the process however it dies."""
        from filelock import lock_descriptor

        while True:
            try:
                self.file = self.path.open("a+b", buffering=0)
            except OSError as error:
                raise unwritable(output, error) from None
            try:
                if not lock_descriptor(self.file.fileno(), blocking=False):
                    self.file.close()
                    raise InputError(
                        f"another run is writing {output}. Wait for it, or choose another output."
                    )
            except OSError:  # Some network file systems have no locks.
                self.is_exclusive = False
            with suppress(FileNotFoundError):  # The lock's last holder has just removed the file.
                if os.path.samestat(os.fstat(self.file.fileno()), self.path.stat()):
                    return
            self.file.close()

    def _frames(self) -> Iterator[tuple[dict[str, Any], dict[str, np.ndarray]]]:
        """Yield the heading and arrays of each whole frame, and note in `end` where it ends."""
        size = os.fstat(self.file.fileno()).st_size
        with open(self.file.fileno(), "rb", closefd=False) as stream:
            stream.seek(len(_MAGIC))
            while len(prefix := stream.read(_PREFIX.size)) == _PREFIX.size:
                length, crc = _PREFIX.unpack(prefix)
                text = stream.read(min(length, size))
                if not text or zlib.crc32(text) != crc:
                    return
                heading = json.loads(text)
                arrays = {}
                for name, (dtype, shape, expected) in heading["arrays"].items():
                    values = arrays[name] = np.empty(shape, dtype)
                    read = stream.readinto(values.reshape(-1).view(np.uint8).data)
                    if read != values.nbytes or checksum(values) != expected:
                        return
                self.end = stream.tell()
                yield heading, arrays

    def saved_tasks(self) -> Iterator[tuple[int, CaseValues]]:
        """Yield each task's number and values. Appending continues after the last whole one."""
        for heading, arrays in self._frames():
            if "index" in heading:
                yield heading["index"], heading["values"] | arrays
        self.file.truncate(self.file.seek(self.end))

    def restart(self, heading: dict[str, object]) -> None:
        """Empty the checkpoint, and begin it with a heading that describes the run."""
        self.is_worth_keeping = False
        self.file.truncate(self.file.seek(0))
        self._write(_MAGIC)
        self._append(heading, {})

    def append(self, number: int, values: CaseValues) -> None:
        """Save the values of one task."""
        arrays = {name: _as_raw_array(v) for name, v in values.items() if np.ndim(v)}
        scalars = {name: np.asarray(v).item() for name, v in values.items() if name not in arrays}
        self._append({"index": number, "values": scalars}, arrays)
        self.is_worth_keeping = True
        if time.monotonic() - self.synced > SYNC_SECONDS:
            os.fsync(self.file.fileno())
            self.synced = time.monotonic()

    def _append(self, heading: dict[str, object], arrays: dict[str, np.ndarray]) -> None:
        listed = {name: (v.dtype.str, v.shape, checksum(v)) for name, v in arrays.items()}
        text = json.dumps({**heading, "arrays": listed}).encode()
        self._write(_PREFIX.pack(len(text), zlib.crc32(text)) + text)
        for values in arrays.values():
            self._write(values.reshape(-1).view(np.uint8).data)

    def _write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self.file.write(rest) :]

    def close(self) -> None:
        """Release the lock, and remove the file unless it is worth keeping."""
        if self.file.closed or self.is_worth_keeping:
            self.file.close()
            return
        try:
            with self.file:  # While the lock is held, no other run can adopt the file.
                self.path.unlink(missing_ok=True)
        except PermissionError:  # Windows removes only a file that no run has open.
            with suppress(PermissionError):
                self.path.unlink(missing_ok=True)
