"""Campaigns: the table, replays, interruptions, and the same rows from every executor."""

import csv
import multiprocessing
import os
import shutil
import signal
import threading
import time
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import DATA, close
from tests.problems import BOUNDS, OFFSETS, hop_gains, juggle, juggle_gains, zb, zp

ROUGH = mpc.Scenario(
    (0.4, 4.4),
    initial_error=2 * OFFSETS,
    push={"vb": 0.1},
    push_time=(1, 1.3),
    parameters={"restitution": (0.795, 0.805)},
    noise=1e-4,
    delay=0.01,
    tolerance=0.1,
)


def trackers():
    gains = juggle_gains()
    return {
        "=clock": mpc.LQR(gains, BOUNDS, switching="clock"),
        "MPC": mpc.MPC(gains, 40, [*BOUNDS, zp <= 0.1]),
    }


@cache
def serial():
    return mpc.campaign(trackers(), ROUGH, 12, workers=1)


def same(first, second):
    assert repr(first.trials) == repr(second.trials)  # which, unlike ==, takes NaN for NaN


@pytest.mark.slow
def test_the_table_its_intervals_and_a_replay(tmp_path, capfd):
    found = serial()
    rate, trial = found.rate("MPC"), found.trials[15]
    assert rate.trials == 12 and rate.recovered > found.rate("=clock").recovered
    close(
        [rate.low, rate.high], binomtest(rate.recovered, 12).proportion_ci(method="wilson"), 1e-12
    )
    run = found.replay(trial.seed, "MPC")
    close(
        run.state(0.4) - juggle().state(0.4),
        [trial.draws[name] for name in ("zb", "zp", "vb", "vp")],
        1e-12,
    )
    close(np.abs(run.x_final - juggle().state(4.4)).max(), trial.final_error, 1e-12)
    close(np.abs(run.event_times - 0.8 * np.arange(1, 6)).max(), trial.event_time_error, 1e-12)
    assert run.system.parameters["restitution"] == trial.draws["restitution"]
    found.save_csv(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert (
        len(rows) == 24
        and rows[0]["tracker"] == "'=clock"
        and float(rows[15]["cost"]) == trial.cost
    )
    assert len(found.plot_basin("zb", "vb", "MPC").lines[0].get_xdata()) == rate.recovered
    assert f"{rate.recovered}/12" in repr(found) and capfd.readouterr() == ("", "")


def test_the_cost_is_the_riccati_cost_for_small_errors():
    scenario = mpc.Scenario((0.4, 6), initial_error=1e-3 * OFFSETS)
    for trial in mpc.campaign(mpc.LQR(juggle_gains()), scenario, 3, workers=1).trials:
        z = np.array(list(trial.draws.values()))
        close(trial.cost, z @ juggle_gains().P(0.4) @ z, rtol=2e-3)


def test_a_delay_and_a_late_detection_reach_the_plant():
    def run(**options):
        scenario = mpc.Scenario((0.4, 0.9), initial_error={"zb": 0.01}, **options)
        return mpc.campaign(mpc.LQR(juggle_gains(), BOUNDS), scenario, 1).replay(0)

    assert (
        np.ptp(run(delay=0.03).input([0.405, 0.415, 0.425, 0.435]))
        == 0
        != np.ptp(run().input([0.405, 0.415]))
    )
    assert abs(run(late_detection=0.03).input(0.825)[0]) == 20 > 4 > abs(run().input(0.825)[0])
    hops = mpc.Scenario((0.1, 1.6), late_detection=0.01, delay=0.01, tolerance={"z": 0.1})
    assert mpc.campaign(mpc.LQR(hop_gains()), hops, 1).trials[0].outcome == "recovered"


def test_a_trial_that_falls_or_raises_is_a_row():
    tracker = mpc.LQR(juggle_gains(), BOUNDS)
    scenarios = (
        mpc.Scenario((0.4, 4), parameters={"restitution": 0}),
        mpc.Scenario((0.4, 4), falls_when=zb <= 0.1),
    )
    zeno, fallen = (mpc.campaign(tracker, scenario, 1).trials[0] for scenario in scenarios)
    assert zeno.outcome.startswith("ZenoError") and "fallen" in fallen.outcome
    pushing = mpc.Scenario((0.4, 4), falls_when=hm.symbols("u") >= 3)
    assert "fallen by t = 0.7" in mpc.campaign(tracker, pushing, 1).trials[0].outcome
    assert not zeno.recovered and not fallen.recovered


@pytest.mark.parametrize(
    "make",
    [
        lambda: None,
        lambda: ThreadPoolExecutor(3),
        lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ],
)
@pytest.mark.slow
def test_every_executor_gives_the_same_rows(make):
    executor = make()
    same(mpc.campaign(trackers(), ROUGH, 12, workers=2, executor=executor), serial())
    if executor is not None:
        executor.shutdown()


class Interrupted(Executor):
    def __init__(self, tasks):
        self.tasks = tasks

    def submit(self, function, *arguments):
        future, self.tasks = Future(), self.tasks - 1
        future.set_result(function(*arguments)) if self.tasks >= 0 else future.set_exception(
            KeyboardInterrupt()
        )
        return future


@pytest.mark.slow
def test_an_interrupted_campaign_keeps_its_trials_and_resumes(tmp_path):
    path = tmp_path / "trials.jsonl"
    with pytest.raises(KeyboardInterrupt) as caught:
        mpc.campaign(trackers(), ROUGH, 12, executor=Interrupted(7), checkpoint=path)
    assert len(caught.value.campaign.trials) == 7
    same(
        mpc.campaign(trackers(), ROUGH, 12, executor=Interrupted(17), resume=caught.value.campaign),
        serial(),
    )
    path.write_bytes(path.read_bytes()[:-20])  # as a kill in mid-write leaves it
    same(mpc.campaign(trackers(), ROUGH, 12, executor=Interrupted(18), checkpoint=path), serial())
    same(mpc.campaign(trackers(), ROUGH, 12, executor=Interrupted(0), checkpoint=path), serial())
    with pytest.raises(hm.FileFormatError, match="other disturbances"):
        mpc.campaign(trackers(), mpc.Scenario((0.4, 2)), 12, checkpoint=path)
    flight, hit = juggle().system.modes[0], juggle().system.jumps[0]
    wired = hm.Mode("flight", flight.x, flight.flow * np.array([1, 1, 1, -1]), flight.u)
    jumps = [hm.Jump("hit", wired, wired, hit.guard, hit.reset)]
    plant = hm.HybridSystem([wired], jumps, parameters=juggle().system.parameters)
    with pytest.raises(hm.FileFormatError, match="other plant"):
        mpc.campaign(trackers(), ROUGH, 12, checkpoint=path, plant=plant)
    path.write_text("my notes")
    with pytest.raises(hm.FileFormatError, match="left alone"):
        mpc.campaign(trackers(), ROUGH, 12, checkpoint=path)
    assert path.read_text() == "my notes"


def test_the_version_1_checkpoint_still_resumes(tmp_path):
    path = shutil.copy(DATA / "campaign_v1.jsonl", tmp_path)
    tracker = mpc.MPC(ocp.load_gains(DATA / "juggler_gains_v1.npz", juggle().system), 20, BOUNDS)
    found = mpc.campaign(tracker, ROUGH, 3, executor=Interrupted(1), checkpoint=path)
    assert [trial.seed for trial in found.trials] == [0, 1, 2]
    close(found.trials[0].cost, mpc.campaign(tracker, ROUGH, 1).trials[0].cost, rtol=1e-6)


def test_a_progress_bar_on_request(capfd):
    mpc.campaign(trackers(), ROUGH, 1, workers=1, progress=True)
    assert "0/2" in capfd.readouterr().err


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    path, left = tmp_path / "trials.jsonl", []
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))

        def kill_midway():
            deadline = time.monotonic() + 60
            while (
                not path.exists() or path.read_text().count("\n") < 10
            ) and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, signal.SIGKILL)
            left.append(70 - path.read_text().count("\n"))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        found = mpc.campaign(trackers(), ROUGH, 35, executor=client.get_executor(), checkpoint=path)
        killer.join()
    assert left[0] > 0
    same(found, mpc.campaign(trackers(), ROUGH, 35, workers=1))
