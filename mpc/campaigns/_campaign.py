"""Many seeded trials of several trackers, on local processes or any executor."""

from __future__ import annotations

import contextlib
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.checks import FilePath, as_count, as_instance

from ..results import Campaign, Trial, identity_of
from ..scenario import Scenario
from ..tracker import Tracker
from ._bench import Bench
from ._checkpoint import Checkpoint
from ._identity import identify

MOST_TRIALS = 1_000_000
_MOST_PENDING = 512
_LARGEST_TASK = 10
Task = tuple[str, list[int]]

_lock = threading.Lock()  # trackers and the warning filters are not for two threads at once
_unpacked: dict[bytes, Bench] = {}


def campaign(
    trackers: Tracker | Mapping[str, Tracker],
    scenario: Scenario,
    trials: int = 100,
    *,
    seed: int = 0,
    plant: HybridSystem | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    resume: Campaign | None = None,
    progress: bool | None = None,
) -> Campaign:
    """Run each of ``trackers``, a dict by name, on the seeds ``seed`` to ``seed + trials − 1``.

    ``plant`` is by default the reference's system. A trial that falls or raises is a row like any
    other. Trials run on ``workers`` processes (by default one per core; 1 is this process), or on
    any ``concurrent.futures`` ``executor``, with the same results.

    Whatever interrupts a campaign, Ctrl-C included, carries the finished trials as ``.campaign``;
    pass that as ``resume``. A ``checkpoint`` file keeps them too, and the same call goes on from
    it. ``progress`` shows a bar, by default only on a terminal.
    """
    from tqdm import tqdm

    if isinstance(trackers, (list, tuple)):
        raise ArgumentError('Give several trackers as a dict by name: {"LQR": ..., "MPC": ...}.')
    named = dict(trackers) if isinstance(trackers, Mapping) else {type(trackers).__name__: trackers}
    as_count(len(named), "The number of trackers")
    for name, tracker in named.items():
        as_instance(name, str, "A name")
        if as_instance(tracker, Tracker, f"Tracker {name!r}").dt is None:
            raise ArgumentError(f"Tracker {name!r} is continuous; a campaign needs gains with dt=.")
    if plant is not None:
        as_instance(plant, HybridSystem, "plant")
    first = as_count(seed, "seed", 0)
    seeds = range(first, first + as_count(trials, "trials", 1, MOST_TRIALS))
    workers = _cores() if workers is None else as_count(workers, "workers", 1, 1024)
    payload = pickle.dumps((named, as_instance(scenario, Scenario, "scenario"), plant))
    bench = Bench(*pickle.loads(payload))  # a copy like the workers', so that replays are exact
    identity = identify(bench)
    if resume is not None and identity_of(as_instance(resume, Campaign, "resume")) != identity:
        raise ArgumentError("resume is a campaign with other trackers or another scenario.")
    store = None if checkpoint is None else Checkpoint(checkpoint, identity)
    known = [*(resume.trials if resume else ()), *(store.trials if store else ())]
    done = {(trial.tracker, trial.seed): trial for trial in known if trial.seed in seeds}
    size = 1 if executor is None and workers == 1 else max(1, min(_LARGEST_TASK, trials // 20))
    tasks = [
        (name, chosen)
        for k in range(0, len(seeds), size)
        for name in named
        if (chosen := [s for s in seeds[k : k + size] if (name, s) not in done])
    ]
    hidden = None if progress is None else not progress
    try:
        with (
            tqdm(
                total=len(named) * len(seeds),
                initial=len(done),
                unit="trial",
                disable=hidden,
                leave=False,
            ) as bar,
            contextlib.closing(_results(bench, payload, tasks, workers, executor)) as results,  # type: ignore[type-var]
        ):
            for finished in results:
                done.update({(trial.tracker, trial.seed): trial for trial in finished})
                if store is not None:
                    store.add(finished)
                bar.update(len(finished))
    except BaseException as error:
        error.campaign = Campaign(list(done.values()), bench, identity)  # type: ignore[attr-defined]
        raise
    return Campaign(list(done.values()), bench, identity)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _results(
    bench: Bench, payload: bytes, tasks: list[Task], workers: int, executor: Executor | None
) -> Iterator[list[Trial]]:
    if executor is not None:
        yield from _submitted(executor, payload, tasks)
    elif min(workers, len(tasks)) <= 1:
        yield from ([bench.run(name, seed)[0] for seed in seeds] for name, seeds in tasks)
    else:
        ignore_ctrl_c = signal.SIGINT, signal.SIG_IGN  # this process answers it for all
        with ProcessPoolExecutor(
            min(workers, len(tasks)), None, signal.signal, ignore_ctrl_c
        ) as pool:
            yield from _submitted(pool, payload, tasks)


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
            _unpacked[payload] = Bench(*pickle.loads(payload))
        return [_unpacked[payload].run(name, seed)[0] for seed in seeds]
