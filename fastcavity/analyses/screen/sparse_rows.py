"""Puts sparse rows together."""

from typing import NamedTuple

import numpy as np

from ...jit.decorators import compiled


class Rows(NamedTuple):
    """Some rows, which may lie anywhere among the entries."""

    start: np.ndarray
    size: np.ndarray
    column: np.ndarray  # rising within a row
    value: np.ndarray


@compiled
def copy_rows(source: Rows, target: Rows) -> None:
    for row in range(len(source.start)):
        for n in range(source.size[row]):
            read, written = np.uintp(source.start[row] + n), np.uintp(target.start[row] + n)
            target.column[written], target.value[written] = source.column[read], source.value[read]


@compiled
def merge_rows(first: Rows, second: Rows, target: Rows) -> None:
    """The union of two rows that share no column."""
    for row in range(len(target.start)):
        a, a_stop = first.start[row], first.start[row] + first.size[row]
        b, b_stop = second.start[row], second.start[row] + second.size[row]
        for written in range(target.start[row], target.start[row] + target.size[row]):
            if b == b_stop or (a < a_stop and first.column[a] < second.column[b]):
                target.column[written], target.value[written] = first.column[a], first.value[a]
                a += 1
            else:
                target.column[written], target.value[written] = second.column[b], second.value[b]
                b += 1
