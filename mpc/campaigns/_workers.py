"""Where trials run: in this process, on a pool of local ones, or on a user's executor."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from hybrid_models import HybridError

from ..results import Trial
from ._bench import Bench

_MOST_PENDING = 512
_MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more
Task = tuple[str, list[int]]

_lock = threading.Lock()  # trackers and the warning filters are not for two threads at once
_unpacked: dict[bytes, Bench] = {}


class WorkerError(HybridError, BrokenProcessPool):
    """A worker process ended, or could not do its part."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_tasks(
    bench: Bench, payload: bytes, tasks: list[Task], workers: int, executor: Executor | None
) -> Generator[list[Trial], None, None]:
    """The trials of each task as it finishes. ``payload`` is the ``bench``, pickled."""
    count = min(workers, len(tasks), _MOST_ON_WINDOWS if sys.platform == "win32" else workers)
    if executor is not None:
        yield from _submitted(executor, payload, tasks)
    elif count <= 1 or multiprocessing.current_process().daemon:  # that may have no children
        yield from ([bench.run(name, seed)[0] for seed in seeds] for name, seeds in tasks)
    else:
        yield from _pooled(count, payload, tasks)


def _pooled(workers: int, payload: bytes, tasks: list[Task]) -> Iterator[list[Trial]]:
    ignore_ctrl_c = signal.SIGINT, signal.SIG_IGN  # this process answers it for all
    try:
        with ProcessPoolExecutor(workers, None, signal.signal, ignore_ctrl_c) as pool:
            yield from _submitted(pool, payload, tasks)
    except WorkerError:
        raise
    except BrokenProcessPool as error:
        raise WorkerError(
            "A worker process ended. On Windows and macOS, and from Python 3.14 on, each worker "
            "imports the main script, which must therefore call campaign under "
            '`if __name__ == "__main__":`. Otherwise it may have run out of memory. '
            "workers=1 runs the trials in this process."
        ) from error


def _submitted(executor: Executor, payload: bytes, tasks: list[Task]) -> Iterator[list[Trial]]:
    waiting = tasks[::-1]
    pending: set[Future[list[Trial]]] = set()
    try:
        while waiting or pending:
            while waiting and len(pending) < _MOST_PENDING:
                pending.add(executor.submit(_run_task, payload, *waiting.pop()))
            finished, pending = wait(pending, return_when=FIRST_COMPLETED)
            # Those that succeeded come first, so that a failure loses none of them.
            for future in sorted(
                finished, key=lambda f: f.cancelled() or f.exception() is not None
            ):
                yield future.result()
    finally:
        for future in pending:
            future.cancel()


def _run_task(payload: bytes, name: str, seeds: list[int]) -> list[Trial]:
    with _lock:
        if payload not in _unpacked:
            _unpacked.clear()
            _unpacked[payload] = _unpack(payload)
        return [_unpacked[payload].run(name, seed)[0] for seed in seeds]


def _unpack(payload: bytes) -> Bench:
    try:
        parts = pickle.loads(payload)
    except (AttributeError, ImportError) as error:
        raise WorkerError(
            f"A worker process cannot find a function that the campaign uses ({error}). Define "
            "it at the top level of a script or a module, not in a notebook or under "
            '`if __name__ == "__main__":`. Or pass workers=1.'
        ) from None
    return Bench(*parts)
