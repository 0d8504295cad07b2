"""Many seeded trials of several trackers, on local processes or any executor."""

from __future__ import annotations

import contextlib
import pickle
from collections.abc import Mapping
from concurrent.futures import Executor

from hybrid_models import ArgumentError, HybridSystem
from hybrid_models.core.checks import FilePath, as_count, as_instance, check_size
from hybrid_models.core.opaque import UnpicklableError, local_copy

from ..results import Campaign, identity_of
from ..scenario import Scenario
from ..tracker import Tracker
from ._bench import Bench
from ._checkpoint import Checkpoint
from ._identity import identify
from ._workers import cores, run_tasks

MOST_TRIALS = 1_000_000
_MOST_WORKERS = 1024
_MOST_SAMPLES = 1_000_000  # of one trial: the simulator's max_steps
_LARGEST_TASK = 10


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
    other. Trials run on ``workers`` processes (by default one per core; 1 is this process; Windows
    starts 61 at most), or on any ``concurrent.futures`` ``executor``, with the same results.

    Whatever interrupts a campaign, Ctrl-C included, carries the finished trials as ``.campaign``;
    pass that as ``resume``. A ``checkpoint`` file keeps them too, and the same call goes on from
    it. ``progress`` shows a bar, by default only on a terminal.
    """
    from tqdm import tqdm

    if isinstance(trackers, (list, tuple)):
        raise ArgumentError('Give several trackers as a dict by name: {"LQR": ..., "MPC": ...}.')
    named = dict(trackers) if isinstance(trackers, Mapping) else {type(trackers).__name__: trackers}
    as_count(len(named), "The number of trackers")
    start, end = as_instance(scenario, Scenario, "scenario").t_span
    for name, tracker in named.items():
        as_instance(name, str, "A name")
        if (dt := as_instance(tracker, Tracker, f"Tracker {name!r}").dt) is None:
            raise ArgumentError(f"Tracker {name!r} is continuous; a campaign needs gains with dt=.")
        what = f"The number of samples in a trial of {name!r}"
        check_size((end - start) / dt, _MOST_SAMPLES, what, "Shorten the scenario's t_span.")
    if plant is not None:
        as_instance(plant, HybridSystem, "plant")
    first = as_count(seed, "seed", 0)
    seeds = range(first, first + as_count(trials, "trials", 1, MOST_TRIALS))
    asked = None if workers is None else as_count(workers, "workers", 1, _MOST_WORKERS)
    try:
        payload, workers = pickle.dumps((named, scenario, plant)), asked or cores()
        bench = Bench(*pickle.loads(payload))  # a copy like the workers', so that replays are exact
    except UnpicklableError:
        if executor is not None or (asked or 1) > 1:
            raise
        payload, workers, bench = b"", 1, Bench(*local_copy((named, scenario, plant)))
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
            contextlib.closing(run_tasks(bench, payload, tasks, workers, executor)) as results,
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
