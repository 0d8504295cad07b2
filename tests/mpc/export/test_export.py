"""Exported C, under strict warnings and the sanitisers, against the Python that it came from."""

import re
import subprocess

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.mpc.export.compiler import build, needs_cc, numbers_from
from tests.mpc.export.recording import Recorded, RecordedWithCommands, run_c
from tests.problems import (
    BOUNDS,
    OFFSETS,
    biped,
    cart_gains,
    cone,
    hop_gains,
    juggle_gains,
    puck_gains,
    u,
    vp,
    walk_gains,
    within,
    zp,
)
from tests.switched import curved, dribble, drive

x, thrust, swing = hm.symbols("x thrust swing")
TIGHT = [u >= -6, u <= 6, zp >= -0.05, zp <= 0.05]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


RUNS = {
    "LQR": (lambda: mpc.LQR(juggle_gains(), TIGHT[:2], fade=0.03), [0.3, 0, 0.5, 0], 3),
    "LQR by the clock": (
        lambda: mpc.LQR(juggle_gains(), BOUNDS, switching="clock", fade=0.015),
        [0.05, 0, 0, 0],
        3,
    ),
    "MPC": (lambda: mpc.MPC(juggle_gains(), 80, TIGHT), [0.2, 0, 0.2, 0], 2),
    "softened": (
        lambda: mpc.MPC(juggle_gains(), 40, TIGHT, switching="nearest"),
        [0, 0.04, 0, 0.3],
        2,
    ),
    "at rest": (lambda: mpc.MPC(cart_gains(), 20, [u >= -1, u <= 1], hard=[x >= 0]), [-0.9, -1], 8),
    "ended": (lambda: mpc.MPC(cart_gains(Qf=5), 20, [u >= -0.1]), [1, 0], 3),
    "hopper": (
        lambda: mpc.MPC(hop_gains(), 50, [thrust <= 30, thrust >= -30, swing >= -60]),
        [0, 0.03, 0.1, 0, 0, 0],
        2,
    ),
    "biped": (
        lambda: mpc.MPC(walk_gains(), 15, [biped()["u"] <= 60, *cone(biped()["ground_force"])]),
        [0] * 7 + [-1.5, 0, 0],
        1,
    ),
}


@needs_cc
@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.parametrize("name", [n if n in ("LQR", "ended") else slow(n) for n in RUNS])
def test_closed_loop_runs_match_python(name, tmp_path):
    make, push, duration = RUNS[name]
    tracker = make()
    recorded, reference = Recorded(tracker), tracker.reference
    hm.simulate(reference.system, reference.state(0.1) + push, (0.1, duration), recorded)
    for jump in reference.system.jumps:  # then doubled, unplanned and overdue events
        for t in (duration + 0.01, duration + 0.011):
            recorded.on_jump(t, jump.name)
    recorded.step(duration + 5.0, np.zeros(tracker.mode.nx))
    assert recorded.active > 1
    assert {"softened": 1, "at rest": 2}.get(name, 0) in [answer[0] for answer in recorded.answers]
    for ours, theirs in zip(
        run_c(tracker, tmp_path, recorded.commands), recorded.answers, strict=True
    ):
        close(ours, theirs, 1e-8)


@needs_cc
@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.parametrize(
    ("reference", "kind", "restart_clock", "options"),
    [
        (dribble, mpc.LQR, False, {"switching": "clock", "fade": 0.03}),
        (lambda: hm.Reference(drive(0, 0)), mpc.LQR, False, {"debounce": 0.3}),
        slow(lambda: hm.Reference(drive(0, 0)), mpc.MPC, False, {}),
        (lambda: hm.Reference(curved(), True), mpc.LQR, False, {"switching": "nearest"}),
        slow(dribble, mpc.MPC, True, {"debounce": 0.1}),
        slow(dribble, mpc.LQR, True, {"switching": "nearest"}),
        slow(lambda: hm.Reference(drive(0.703, 0.703)), mpc.MPC, False, {"switching": "clock"}),
        slow(lambda: hm.Reference(drive(0.5, 1.5)), mpc.MPC, False, {}),
        slow(lambda: hm.Reference(curved(), True), mpc.MPC, False, {}),
    ],
)
@pytest.mark.slow
def test_commands_match_python(reference, kind, restart_clock, options, tmp_path):
    reference = reference()
    gains = ocp.jump_lqr(reference, [100, 10], 0.1, dt=0.02, restart_clock=restart_clock)
    tracker = kind(gains, constraints=[u >= -2, u <= 1.5], **options)
    recorded, x0 = RecordedWithCommands(tracker), reference.state(0, 0) + np.array([0.05, 0])
    run = hm.simulate(reference.system, x0, (0, 1.5), recorded)
    assert len(run.events) > 1
    # Then commands that come late, early, twice and out of turn.
    names = [event.jump.name for event in run.events] + ["kick"]
    random = np.random.default_rng(0)
    for t in np.cumsum(random.choice([0, 0.001, 0.02, 0.3], 150)).tolist():
        if random.random() < 0.1:
            recorded.reset(t % 1.5)
        recorded.step(t % 1.5, x0)
        name = random.choice(names)
        if reference.system.jump(name).target in [arc.mode for arc in reference.trajectory.arcs]:
            recorded.on_jump(t % 1.5, name)
        recorded.next_command()
    for ours, theirs in zip(
        run_c(tracker, tmp_path, recorded.commands), recorded.answers, strict=True
    ):
        close(ours, theirs, 1e-7)


@needs_cc
@pytest.mark.slow
def test_bad_input_is_refused_and_two_trackers_link(tmp_path):
    tracker = mpc.MPC(juggle_gains(), 20, TIGHT)
    other = mpc.export_c(tracker, tmp_path, "other")[1]
    commands = ["step 0 nan 0 0 0", "step inf 0 0 0 0", "reset 1e300", "jump 0 7", "step 0 0 0 4 0"]
    answers = run_c(tracker, tmp_path, commands, other)
    assert [answer[0] for answer in answers] == [-1, -1, -1, -1, 0]
    close(answers[-1][2:], tracker.step(0.0, [0, 0, 4, 0]), 1e-8)


@needs_cc
@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.slow
def test_a_misleading_warm_start_changes_no_answer(tmp_path):
    """Unrelated states follow each other, and time stands still or runs backwards."""
    limits = [*TIGHT, 2 * zp <= 0.1, vp <= 0.5, vp + 0.1 * u >= -0.9]
    recorded = Recorded(mpc.MPC(juggle_gains(), 30, limits[:5], hard=limits[5:]))
    random, t = np.random.default_rng(0), 0.4
    recorded.reset(t)
    for _ in range(300):
        t = float(np.clip(t + random.choice([0.01, 0.01, 0.05, 0, -0.08]), 0.05, 0.75))
        error = OFFSETS * random.normal(size=4) * 10 ** random.uniform(-1, 1)
        recorded.step(t, juggle_gains().reference.state(t) + error)
    assert {answer[0] for answer in recorded.answers} == {0, 1, 2}
    answers = run_c(recorded.tracker, tmp_path, recorded.commands)
    close(answers[1:], recorded.answers[1:], 1e-7)


@needs_cc
@pytest.mark.parametrize("R", [1e-4, 10])
@pytest.mark.slow
def test_a_row_through_a_corner_of_the_input_bounds_changes_nothing(R, tmp_path):
    a, b = hm.symbols("a b")
    limits = [*within(a, 2), *within(b, 3), *within(x, 0.1)]
    recorded, random = Recorded(mpc.MPC(puck_gains(R), 30, limits)), np.random.default_rng(0)
    for t in random.uniform(0, 0.6, 40).tolist():
        recorded.reset(t)
        recorded.step(t, puck_gains(R).reference.state(t) + 4 * random.normal(size=4))
    redundant = mpc.MPC(puck_gains(R), 30, [*limits, *within(a + b, 5)])
    close(run_c(redundant, tmp_path, recorded.commands)[1::2], recorded.answers[1::2], 1e-7)


RELEASED_PROGRAM = """
#include <stdio.h>
#include <string.h>
#include "tracker.h"

static tracker_t first, second;

int main(void) {
    double x[TRACKER_MAX_NX] = {0}, u[TRACKER_MAX_NU];
    x[TRACKER_X_ZB] = 1.1, x[TRACKER_X_VB] = 0.5;
    printf("%d %d %d %d %d %d %d\\n", TRACKER_REFUSED, TRACKER_OK, TRACKER_SOFTENED,
           TRACKER_INFEASIBLE, TRACKER_FAILED, TRACKER_DOUBLED, TRACKER_UNPLANNED);
    printf("%d %d %d %d\\n", TRACKER_ON_TIME, TRACKER_PREMATURE, TRACKER_OVERDUE, TRACKER_ENDED);
    tracker_reset(&first, 0.4);
    /* The released fields are all the state there is, whatever the workspace holds. */
    memset(&second, 0x41, sizeof second);
    second.arc = first.arc, second.mode = first.mode, second.flag = first.flag;
    second.last_jump = first.last_jump, second.last_time = first.last_time;
    second.offset = first.offset;
    printf("%d ", tracker_step(&second, 0.4, x, u));
    printf("%.17g\\n", u[0]);
    first = second;
    memset(&second, 0, sizeof second);
    printf("%d ", tracker_step(&first, 0.41, x, u));
    printf("%.17g\\n", u[0]);
    return 0;
}
"""


@needs_cc
@pytest.mark.slow
def test_a_program_written_against_the_released_header(tmp_path):
    tracker = mpc.MPC(juggle_gains(), 40, TIGHT)
    source = mpc.export_c(tracker, tmp_path)[1]
    (tmp_path / "mine.c").write_text(RELEASED_PROGRAM)
    statuses, flags, *steps = numbers_from(
        build(tmp_path / "run", source, tmp_path / "mine.c"), b""
    )
    assert (statuses, flags) == (list(range(-1, 6)), list(range(4)))
    close(steps, [[0, *tracker.step(t, [1.1, 0, 0.5, 0])] for t in (0.4, 0.41)], 1e-8)
    assert tracker.report.active and abs(tracker.report.u[0]) < 6
    assert re.findall(r"#include (.*)", source.read_text()) == ['"tracker.h"', "<math.h>"]


@needs_cc
def test_names_stay_text(tmp_path):
    a, b = ca.SX.sym("*/ int x; /*"), ca.SX.sym("?? int x; ??")
    mode = hm.Mode('"); exit(3); //\\\n ü ??/', [a, b], [-1, u], [u])
    system = hm.HybridSystem([mode], [hm.Jump("${name} #error", mode, mode, a, [1, b])])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(system, [1, 0], (0, 1.5))), 1, 1, 1, 0.1)
    close(run_c(mpc.LQR(gains), tmp_path, ["step 0 1 1"])[0][2:], -gains.K(0)[:, 1], 1e-12)


def test_refusals(tmp_path):
    tracker = mpc.LQR(juggle_gains())
    for name in ("../up", "a b", "1st", "x;"):
        with pytest.raises(hm.ArgumentError, match="C identifiers"):
            mpc.export_c(tracker, tmp_path, name)
    with pytest.raises(hm.ArgumentError, match="can be exported"):
        mpc.export_c(mpc.NMPC(juggle_gains()), tmp_path)
    (tmp_path / "tracker_main.c").write_text("mine")
    with pytest.raises(hm.FileAccessError, match="overwrite=True"):
        mpc.export_c(tracker, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@needs_cc
@pytest.mark.parametrize(
    "name", ["leg", *map(slow, ["model", "sample", "hold", "stages", "constraint"])]
)
def test_an_ordinary_word_is_a_name(name, tmp_path):
    source = mpc.export_c(mpc.MPC(cart_gains(), 3, [x >= 0]), tmp_path, name)[1]
    subprocess.run(["cc", "-std=c99", "-fsyntax-only", source], check=True)
