"""Parallel kernels, on threads of our own.

    @parallel
    def double(first, last, thread, values):    # `thread` picks a row of scratch
        for n in range(first, last):
            values[n] *= 2

    double(Split.evenly(len(values), 1.0, threads), values)

Numba's threading layers hang after a fork, abort under several Python threads, or spin while
another process needs the core. Here the caller posts the kernel's address on a *board* and starts
at once. Its *team* of workers claim chunks through an atomic counter, so one that comes late
costs nothing. Workers never leave compiled code, and so never wait for the interpreter's lock.
"""

import os
import threading
import time
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .alignment import aligned_zeros
from .decorators import compiled, serial
from .threads import MOST_THREADS, Chunks
from .vector import intrinsic

# Places on the board. Tickets count on from one call to the next, so that none is ever stale.
_NEXT, _DONE = 0, 8
_END, _FIRST, _THREADS, _ENTRY, _FRAME, _CANCELLED = range(16, 22)
_ASLEEP = 24  # + thread: the lock on which that worker sleeps, or 0

_YIELDS = 200  # before a thread with nothing to do sleeps: about 0.1 ms
_NAP_MICROSECONDS = 100
_REST_PER_STALL, _LONGEST_REST = 20, 0.2

_WORD = ir.IntType(64)
_ENTRY_TYPE = ir.FunctionType(ir.VoidType(), [_WORD] * 3)

_yield: Any = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.intc()
)
_new_lock: Any = types.ExternalFunction("PyThread_allocate_lock", types.intp())
_free_lock: Any = types.ExternalFunction("PyThread_free_lock", types.void(types.intp))
_release: Any = types.ExternalFunction("PyThread_release_lock", types.void(types.intp))
_acquire: Any = types.ExternalFunction(
    "PyThread_acquire_lock_timed", types.intc(types.intp, types.int64, types.intc)
)


def _atomic(operation: Callable[..., Any]) -> Any:
    """An operation on board[place] that returns what was there."""

    def typed(typing: Any, board: Any, place: Any, operands: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            cell = builder.gep(context.make_array(board)(context, builder, args[0]).data, [args[1]])
            return operation(builder, cell, *cgutils.unpack_tuple(builder, args[2]))

        return types.int64(board, types.intp, operands), generate

    return intrinsic(typed)


_read = _atomic(lambda builder, cell: builder.load_atomic(cell, "seq_cst", 8))
_add = _atomic(lambda builder, cell, value: builder.atomic_rmw("add", cell, value, "seq_cst"))
_swap = _atomic(lambda builder, cell, value: builder.atomic_rmw("xchg", cell, value, "seq_cst"))
_swap_if_equal = _atomic(
    lambda builder, cell, old, new: builder.extract_value(
        builder.cmpxchg(cell, old, new, "seq_cst"), 0
    )
)


@intrinsic
def _addresses(typing: Any, body: Any, bounds: Any, arguments: Any) -> Any:
    """Of a function entry(frame, chunk, thread) that calls `body`, and of its frame."""
    call = body.get_call_type(typing, (types.intp,) * 3 + tuple(arguments), {})
    frame_type = types.Tuple([bounds, arguments])

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        frame = cgutils.alloca_once_value(
            builder, context.make_tuple(builder, frame_type, args[1:])
        )
        entry = ir.Function(builder.module, _ENTRY_TYPE, builder.module.get_unique_name("entry"))
        entry.linkage = "internal"
        inner = ir.IRBuilder(entry.append_basic_block())
        address, chunk, thread = entry.args
        array, values = cgutils.unpack_tuple(inner, inner.load(inner.inttoptr(address, frame.type)))
        start = inner.gep(context.make_array(bounds)(context, inner, array).data, [chunk])
        first, last = inner.load(start), inner.load(inner.gep(start, [_WORD(1)]))
        target = body.dispatcher.overloads[call.args]
        context.add_linking_libs([target.library])
        passed = [first, last, thread, *cgutils.unpack_tuple(inner, values)]
        context.call_internal_no_propagate(inner, target.fndesc, call, passed)
        inner.ret_void()
        words = [builder.ptrtoint(pointer, _WORD) for pointer in (entry, frame)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, 2)(body, bounds, arguments), generate


@intrinsic
def _call(typing: Any, entry: Any, frame: Any, chunk: Any, thread: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.call(builder.inttoptr(args[0], _ENTRY_TYPE.as_pointer()), args[1:])

    return types.none(*[types.int64] * 4), generate


@serial
def _work(board: np.ndarray, thread: int) -> bool:
    """Run chunks until none is left. A call cannot end while one of its tickets is held."""
    has_worked = False
    while True:
        ticket = _read(board, _NEXT, ())
        if ticket >= _read(board, _END, ()) or thread >= _read(board, _THREADS, ()):
            return has_worked
        if _swap_if_equal(board, _NEXT, (ticket, ticket + 1)) == ticket:
            if not _read(board, _CANCELLED, ()):
                _call(board[_ENTRY], board[_FRAME], ticket - board[_FIRST], thread)
            _add(board, _DONE, (1,))
            has_worked = True


@compiled
def _serve(board: np.ndarray, thread: int) -> None:
    lock, idle = _new_lock(), 0
    _acquire(lock, -1, 0)
    while thread:
        idle = 0 if _work(board, thread) else idle + 1
        if idle < _YIELDS:
            _yield()
        else:
            _swap(board, _ASLEEP + thread, (lock,))
            _acquire(lock, -1, 0)
            idle = 0
    _free_lock(lock)


@serial
def _lead(board: np.ndarray, entry: int, frame: int, chunks: int, threads: int) -> int:
    """Post a call, work on it, and wait for its end. Returns the naps that the wait took."""
    board[_ENTRY], board[_FRAME], board[_THREADS] = entry, frame, threads
    board[_FIRST] = board[_END]
    end = _add(board, _END, (chunks,)) + chunks
    for thread in range(1, threads):
        lock = _swap(board, _ASLEEP + thread, (0,))
        if lock:
            _release(lock)
    _work(board, np.int64(0))
    waits = 0
    while _read(board, _DONE, ()) < end:
        waits += 1
        if waits < _YIELDS:
            _yield()
        else:  # a lock that nobody releases is a sleep that every system has
            lock = _new_lock()
            _acquire(lock, -1, 0)
            _acquire(lock, _NAP_MICROSECONDS, 0)
            _free_lock(lock)
    return waits - _YIELDS


_body: Any = None  # each kernel's copy of _drive sees its own


def _drive(board: np.ndarray, bounds: np.ndarray, threads: int, arguments: tuple) -> int:
    entry, frame = _addresses(_body, bounds, arguments)
    return _lead(board, entry, frame, len(bounds) - 1, threads)


class _Team:
    """Serves one call at a time. Python threads that call at once each get their own."""

    def __init__(self) -> None:
        self.board = aligned_zeros(_ASLEEP + MOST_THREADS, dtype=np.int64)
        self.threads = 1
        self.rests_until = 0.0

    def grow(self, threads: int) -> None:
        while self.threads < threads:
            _serve(self.board, 0)  # returns at once, and is compiled where errors can be seen
            worker = threading.Thread(target=_serve, args=(self.board, self.threads), daemon=True)
            try:
                worker.start()
            except RuntimeError:  # the system allows no more, and fewer give the same answer
                return
            self.threads += 1

    def run(self, driver: Callable[..., int], split: Chunks, arguments: tuple) -> None:
        started = time.perf_counter()
        threads = split.threads if started >= self.rests_until else 1
        naps = driver(self.board, split.bounds, threads, arguments)
        seconds = time.perf_counter() - started
        # A worker lost its core in the middle of a chunk, so the machine is busy: go on alone.
        if naps * _NAP_MICROSECONDS * 1e-6 > seconds / 3 and not split.is_long:
            self.rests_until = started + min(_REST_PER_STALL * seconds, _LONGEST_REST)

    def run_interruptibly(
        self, driver: Callable[..., int], split: Chunks, arguments: tuple
    ) -> None:
        """Python sees no signal during a compiled call, so another thread makes it."""
        driver(self.board, split.bounds[:1], 1, arguments)  # compiles
        leader = threading.Thread(target=self.run, args=(driver, split, arguments), daemon=True)
        try:
            leader.start()
            while leader.is_alive():  # a signal that reaches another thread does not end a join
                leader.join(0.1)
        except RuntimeError:  # no more threads
            self.run(driver, split, arguments)
        except BaseException:
            self.board[_CANCELLED] = 1
            raise


_idle_teams: list[_Team] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle_teams.clear)


def parallel(function: Callable[..., None]) -> Callable[..., None]:
    """Turn function(first, last, thread, *arguments) into kernel(split, *arguments).

    Call the kernel from Python. Like any `serial` function, it can neither allocate nor raise.
    """
    # Numba cannot cache a closure over a kernel, and watches the file that the code names.
    source = function.__code__
    code = _drive.__code__.replace(
        co_filename=source.co_filename, co_firstlineno=source.co_firstlineno
    )
    body = serial(function)
    copy = FunctionType(code, {**globals(), "_body": body})
    copy.__qualname__ = function.__qualname__
    driver = compiled(copy)

    def kernel(split: Chunks, *arguments: Any) -> None:
        try:
            team = _idle_teams.pop()
        except IndexError:
            team = _Team()
        team.grow(split.threads)
        (team.run_interruptibly if split.is_long else team.run)(driver, split, arguments)
        _idle_teams.append(team)  # not after an interruption: it may still be at work

    vars(kernel).update(__doc__=function.__doc__, body=body)
    return kernel
