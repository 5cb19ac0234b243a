"""Sharing a report's plots among the cores."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
_MOST_PROCESSES = 4


def side_by_side(jobs: Sequence[Callable[[], T]]) -> list[T]:
    """Each job's result. They may run in copies of this process, so they must change nothing."""
    count = _processes()
    results: dict[int, T] = {}
    with contextlib.ExitStack() as stack:
        pipes = [_fork(jobs[first::count], stack) for first in range(1, count)]
        for first, pipe in enumerate([None, *pipes]):
            share = _received(pipe) or [job() for job in jobs[first::count]]
            results.update(zip(range(first, len(jobs), count), share, strict=True))
    return [results[index] for index in range(len(jobs))]


def _processes() -> int:
    """Only a process with one thread is safe to copy, and only Linux tells."""
    if len(list(Path("/proc/self/task").glob("*"))) != 1:
        return 1
    if multiprocessing.current_process().daemon:
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)


def _fork(jobs: Sequence[Callable[[], T]], stack: contextlib.ExitStack) -> Connection:
    ours, theirs = multiprocessing.Pipe(duplex=False)

    def work() -> None:
        ours.close()
        # Whatever fails here is done again by the parent, which then reports it.
        with contextlib.suppress(BaseException):
            theirs.send([job() for job in jobs])

    child = multiprocessing.get_context("fork").Process(target=work)
    with theirs, contextlib.suppress(OSError):
        child.start()
        stack.callback(child.join)
        stack.callback(child.kill)
    return stack.enter_context(ours)


def _received(pipe: Connection | None) -> list | None:
    try:
        return None if pipe is None else pipe.recv()
    except (EOFError, OSError):
        return None
