"""Tracking through simultaneous impacts, in any order."""

import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.core.integrators import Accuracy
from hybrid_models.simulation import AccumulatedName, Budget, run_to_event
from mpc.alignment import align
from tests.cases import close
from tests.landings import FLAT, TILT, balls, dropped, table
from tests.mpc.export.compiler import needs_cc
from tests.mpc.export.recording import Recorded, run_c

force, torque, z = hm.symbols("force torque z")
BOUNDS = [force <= 9, force >= -9]
COUPLED = [force + torque <= 0.2, z >= -0.2, ocp.rate(torque) <= 300]
PERIOD = 2 * np.sqrt(2 / 9.81)
slow = pytest.mark.slow


@cache
def landing(joint=False, dt=0.005, metre=1.0, start=0.0):
    units = np.tile([metre, 1], 4)
    run = hm.simulate(table(0.0, joint, metre), FLAT * units, (start, start + 0.5))
    Q = np.repeat([100, 1], 4) / units**2
    return ocp.jump_lqr(hm.Reference(run), Q, 0.1, Qf=Q / 100, dt=dt)


@cache
def bouncing(count=2, seam=False, restart=False):
    """Elastic balls, with the group in the middle of the period or at its seam."""
    run = dropped(count, duration=PERIOD)
    if seam:
        x0, span = run.events[-1].x_after, (0, PERIOD)
        run = hm.simulate(run.system, x0, span, rtol=1e-11, atol=1e-12)
    reference = hm.Reference(run, periodic=True)
    return ocp.jump_lqr(reference, 10, 0.1, dt=PERIOD / 40, restart_clock=restart)


def peak(tracker, offset, duration=0.35):
    """The references need no input, so all of it is feedback."""
    reference = tracker.reference
    start = reference.trajectory.t_span[0] + 0.01
    x0 = reference.state(start) + offset
    run = hm.simulate(reference.system, x0, (start, start + duration), tracker)
    assert not set(tracker.incidents) - {"softened"}
    return max(np.abs(arc.u).max() for arc in run.arcs), run


TRACKERS = {
    "LQR": lambda joint: mpc.LQR(landing(joint)),
    "continuous": lambda joint: mpc.LQR(landing(joint, None)),
    "nearest": lambda joint: mpc.LQR(landing(joint), switching="nearest"),
    "bounded": lambda joint: mpc.MPC(landing(joint), 20, BOUNDS, debounce=0.05),
    "constrained": lambda joint: mpc.MPC(landing(joint), 10, COUPLED),
    "NMPC": lambda joint: mpc.NMPC(landing(joint), 20, BOUNDS, intervals=6),
}
QUICK = ("LQR", "nearest", "bounded")


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize(
    "kind", [k if k in QUICK else pytest.param(k, marks=slow) for k in TRACKERS]
)
def test_the_input_shrinks_with_the_tilt(kind, joint):
    tracker = TRACKERS[kind](joint)
    for side in (1, -1):
        (large, _), (small, run) = (peak(tracker, side * size * TILT) for size in (1e-2, 1e-3))
        assert run.events[0].jump.name == ("left first" if side > 0 else "right first")
        assert small < large / 5 and tracker.arc == 2 - joint
        assert [pair.number for pair in align(run, tracker.reference)] == [0, 0, 2 - joint]


def test_other_units_and_a_late_clock():
    usual = peak(mpc.LQR(landing()), -0.01 * TILT)[1]
    other = peak(mpc.LQR(landing(metre=1e3, start=1.7e9)), -0.01 * TILT)[1]
    close(other.arcs[1].u[0], usual.arcs[1].u[0], 1e-6)


def test_between_the_impacts_no_impulse_moves_the_input():
    tracker = mpc.LQR(landing())
    t = tracker.reference.span(0)[1]
    x = tracker.reference.state(t, 0) + 1e-3 * np.arange(8)
    tracker.reset(t - 0.1)
    tracker.on_jump(t, "right first")
    assert (tracker.arc, tracker.mode.name) == (0, "right")
    u = tracker.step(t, x)
    for side in (-0.5, 0.5):  # M⁻¹Jᵀ
        close(tracker.step(t, x + np.r_[0, 0, 0, 0, 1, 12 * side, -1 / 2, -side / 0.3]), u, 1e-9)
    assert np.abs(tracker.step(t, x + 0.01 * TILT) - u).max() > 1e-3

    memory, twin = tracker.memory, pickle.loads(pickle.dumps(tracker))
    tracker.on_jump(t, "right first")
    tracker.on_jump(t, "left second")
    tracker.on_jump(t, "right first")
    assert (tracker.arc, tracker.incidents) == (2, {"doubled": 2})
    tracker.memory = memory
    close([tracker.step(t, x), twin.step(t, x)], [u, u], 1e-12)
    tracker.reset(t, 1)
    assert (tracker.arc, tracker.mode.name) == (0, "left")


def test_a_bound_of_the_mode_between_holds():
    tracker = mpc.LQR(landing(), {"right": [torque >= 0.5]})
    run = peak(tracker, -0.01 * TILT)[1]
    assert run.arcs[1].mode.name == "right" and (run.arcs[1].u[:, 1] == 0.5).all()


def test_a_start_at_the_group_takes_the_side_of_the_plant():
    tracker = mpc.LQR(bouncing())
    t = tracker.reference.span(0)[1]
    for arc in (0, 2):
        x0 = tracker.reference.state(t, arc) + np.array([2e-4, 1e-4, 0, 0])
        run = hm.simulate(balls(), x0, (t, t + 0.05), tracker)
        assert tracker.arc == 2 and max(np.abs(arc.u).max() for arc in run.arcs) < 0.1


@pytest.mark.parametrize(
    ("count", "seam", "restart", "kind"),
    [
        (2, True, False, mpc.LQR),
        (4, False, False, mpc.MPC),
        (3, True, True, mpc.MPC),
        pytest.param(2, True, False, mpc.NMPC, marks=slow),
    ],
)
def test_balls_that_bounce_together_for_ever(count, seam, restart, kind):
    gains, offset = bouncing(count, seam, restart), np.r_[[1, -1, 0.3, -0.4][:count], [0] * count]
    (large, _), (small, run) = (peak(kind(gains), s * offset, 3.1) for s in (1e-2, 1e-3))
    assert small < large / 5 and len(run.events) == 3 * count
    assert np.ptp(run.event_times[-count:]) < np.ptp(run.event_times[:count]) / 10
    if not restart:  # each ball is on its own
        one = np.abs(bouncing(1, seam).multipliers)
        close(np.abs(gains.multipliers), np.repeat(one, count), 1e-6)


@slow
@pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
def test_a_group_that_the_periods_seam_cuts_in_two(kind):
    """The period starts between the two bounces, and the balls move on sideways."""
    a, b, va, vb, x, ua, ub, ux = hm.symbols("a b va vb x ua ub ux")
    flight = hm.Mode("flight", [a, b, va, vb, x], [va, vb, ua - 10, ub - 10, 1 + ux], [ua, ub, ux])
    jumps = [
        hm.Jump("a", flight, flight, a, [a, b, -va, vb, x]),
        hm.Jump("b", flight, flight, b, [a, b, va, -vb, x]),
    ]
    system, x0 = hm.HybridSystem([flight], jumps), np.array([0, 0, 4, -4, 0.0])
    run = run_to_event(system, flight, x0, (0, 1), None, Accuracy(), Budget(stop_after=2))
    reference = hm.Reference(run, periodic=True)
    tracker = kind(ocp.jump_lqr(reference, 10, 0.1, dt=0.02), 40, [ua + ub <= 30])
    offset = np.array([1, -1, 0, 0, 1])
    assert peak(tracker, 1e-3 * offset, 2.1)[0] < peak(tracker, 1e-2 * offset, 2.1)[0] / 5
    assert [part.arc for part in tracker.report.prediction] == [5, 7]
    for part in tracker.report.prediction:
        close(part.x[-1], reference.state(part.t[-1], part.arc), 2e-3)


@cache
def lifts():
    """Two loads come down on their stops. One that has landed has no states and no input."""
    a, b, va, vb, ua, ub, w = hm.symbols("a b va vb ua ub w")
    both = hm.Mode("both", [a, b, va, vb, w], [va, vb, ua - 1, ub - 1, ua + ub], [ua, ub])
    only_a = hm.Mode("a", [w, va, a], [ua, ua - 1, va], [ua])
    only_b = hm.Mode("b", [b, vb, w], [vb, ub - 1, ub], [ub])
    down = hm.Mode("down", [w], [ua], [ua])
    jumps = [
        hm.Jump("a first", both, only_b, a, [b, vb, w]),
        hm.Jump("b first", both, only_a, b, [w, va, a]),
        hm.Jump("a second", only_a, down, a, [w]),
        hm.Jump("b second", only_b, down, b, [w]),
    ]
    run = hm.simulate(
        hm.HybridSystem([both, only_a, only_b, down], jumps), [0.5, 0.5, 0, 0, 0], (0, 1.3)
    )
    return ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.05)


def test_modes_between_the_impacts_with_other_signals():
    tracker = mpc.MPC(lifts(), 8)
    for side in (1, -1):
        offset = np.array([side, 0, 0, 0, 1.0])
        (large, _), (small, run) = (peak(tracker, size * offset, 1.2) for size in (1e-2, 1e-3))
        assert run.arcs[1].mode.name == "ba"[side > 0] and small < large / 5
        assert np.abs(run.arcs[1].u).max() > 0  # w is still fed back


def test_impacts_that_reopen_each_other_until_the_plant_rests():
    y, tilt, vy, spin = state = hm.symbols("y tilt vy spin")
    free = hm.Mode("free", state, [vy, spin, force, 12 * torque], [force, torque])
    lying = hm.Mode("lying", state, [0 * y] * 4, [force, torque])
    jumps = [hm.Jump("flat", free, lying, y + ca.fabs(tilt) / 2, [y, tilt, 0, 0])]
    for s in (-0.5, 0.5):
        impulse = -(vy + s * spin) / 4
        reset = [y, tilt, vy + impulse, spin + 12 * s * impulse]
        jumps.append(hm.Jump(f"at {s}", free, free, y + s * tilt, reset, rest=lying))
    run = hm.simulate(hm.HybridSystem([free, lying], jumps), [0.4, 0, -2, 0], (0, 0.5))
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, Qf=1, dt=0.01))
    run = hm.simulate(run.system, [0.4, 1e-3, -2, 0], (0, 0.5), tracker)
    assert run.arcs[-1].mode is lying and tracker.arc == 1
    assert max(np.abs(arc.u).max() for arc in run.arcs) < 1e-2
    tracker.reset(0.1)  # a plant may also come to rest much sooner
    tracker.on_jump(0.2, "at 0.5")
    tracker.on_jump(0.2, AccumulatedName("at -0.5"))
    assert tracker.arc == 1


def test_a_jump_for_both_impacts_leads_on_although_the_reference_has_them_singly():
    system, (z0, z1, v0, v1) = balls(), hm.symbols("z_0 z_1 v_0 v_1")
    flight = system.mode("flight")
    both = hm.Jump("both", flight, flight, z0 + z1, [z0, z1, -v0, -v1])
    run = hm.simulate(hm.HybridSystem([flight], [*system.jumps, both]), [1, 1, 0, 0], (0, 0.7))
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.05))
    for names in (["both"], ["ball 1", "both"], ["ball 1", "ball 0"]):
        tracker.reset(0.4)
        for name in names:
            tracker.on_jump(0.45, name)
        assert (tracker.arc, tracker.incidents) == (2, {})


def test_output_feedback():
    gains = bouncing()
    x0, peaks = gains.reference.state(0), []
    for size in (1e-2, 1e-3):
        start = x0 + size * np.array([1, -1, 0, 0])
        heights = ca.vertcat(*hm.symbols("z_0 z_1"))
        ekf = mpc.EKF(balls(), heights, 1e-14, start, 1e-12)
        run = hm.simulate(
            balls(), start, (0, 0.7), mpc.OutputFeedback(mpc.LQR(gains), ekf).simulated()
        )
        peaks.append(max(np.abs(arc.u).max() for arc in run.arcs))
    assert peaks[1] < peaks[0] / 5


EXPORTED = {
    "LQR": lambda: (mpc.LQR(landing(True), {"right": [torque >= 0.5]}, fade=0.01), TILT, 0.35),
    "nearest": lambda: (mpc.LQR(landing(), switching="nearest"), TILT, 0.35),
    "constrained": lambda: (mpc.MPC(landing(), 10, COUPLED), TILT, 0.35),
    "seam": lambda: (mpc.LQR(bouncing(3, True, True)), np.r_[1, -1, 0.3, 0, 0, 0], 2.0),
    "other signals": lambda: (mpc.LQR(lifts()), np.r_[1, 0, 0, 0, 1], 1.2),
}


@needs_cc
@pytest.mark.parametrize(
    "kind", [k if k == "LQR" else pytest.param(k, marks=slow) for k in EXPORTED]
)
def test_the_c_takes_the_same_way(kind, tmp_path):
    tracker, offset, duration = EXPORTED[kind]()
    recorded, reference = Recorded(tracker), tracker.reference
    for size in (0.02, -0.02, 0):
        x0 = reference.state(0.01) + size * offset
        run = hm.simulate(reference.system, x0, (0.01, duration), recorded)
        if size and tracker.switching == "event":
            recorded.on_jump(float(run.event_times[-1]), run.events[-2].jump.name)  # an echo
    for found, wanted in zip(
        run_c(tracker, tmp_path, recorded.commands), recorded.answers, strict=True
    ):
        close(found, wanted, 1e-7)
