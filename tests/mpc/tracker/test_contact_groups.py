"""Simultaneous landings of declared contacts: predicted, tracked and exported."""

import pickle
from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.mechanics import Contact, Mechanism, contact_system
from tests.cases import close
from tests.hybrid_models.contacts.scenes import body
from tests.landings import FLAT, TIGHT, TILT, rod_over_table, table
from tests.mpc.export.compiler import needs_cc
from tests.mpc.export.recording import run_c
from tests.mpc.tracker.test_groups import BOUNDS, peak

slow = pytest.mark.slow
force, torque = hm.symbols("force torque")


def on_table(cubic=0.0):
    rod, gaps, u = rod_over_table(cubic)
    return contact_system(rod, [Contact(*each) for each in zip(("left", "right"), gaps)], u)


@cache
def landing():
    reference = hm.Reference(hm.simulate(on_table(), FLAT, (0, 1)))
    return ocp.jump_lqr(reference, Q=[100] * 4 + [1] * 4, R=0.1, Qf=1, dt=0.005)


def bar(places, inertia, e=0.0):
    y, tilt, vy, spin = hm.symbols("y tilt vy spin")
    rod = Mechanism(
        [y, tilt], [vy, spin], (vy**2 + inertia * spin**2) / 2, 9.81 * y, [force, torque]
    )
    points = [Contact(f"p{k}", y + s * ca.sin(tilt), restitution=e) for k, s in enumerate(places)]
    return contact_system(rod, points, [force, torque])


def test_the_prediction_is_right_for_either_end_first():
    system = on_table(1.0)
    linear = hm.linearize(hm.Reference(hm.simulate(system, FLAT, (0, 0.35), **TIGHT)))
    for side in (1, -1):
        errors = []
        for offset in np.outer([1e-2, 1e-3], [0.2, side, 0, 0, 0.5, 0.3, 0, 0]):
            run = hm.simulate(system, FLAT + offset, (0, 0.35), **TIGHT)
            errors.append(np.abs(linear.predict(offset).state(0.35) - run.x_final).max())
        assert errors[1] < errors[0] / 50


def test_the_matrix_is_that_of_the_system_wired_by_hand():
    runs = [hm.simulate(system, FLAT, (0, 0.35), **TIGHT) for system in (on_table(), table())]
    close(*(hm.sensitivity(run).dx_dx0 for run in runs), 1e-7)


@pytest.mark.parametrize("places", [(-0.5, 0.5), (-0.5, 0, 0.5), (-0.5, -0.2, 0.3, 0.5)])
def test_a_bar_comes_to_lie_on_all_its_points(places):
    reference = hm.Reference(hm.simulate(bar(places, 1 / 12), [0.3, 0, 0, 0], (0, 0.5)))
    close(hm.linearize(reference).saltation, np.zeros((1, 4, 4)), 1e-9)
    tracker = mpc.LQR(ocp.jump_lqr(reference, 1, 1, dt=0.01))  # at rest no input moves anything
    for side in (1, -1):
        assert peak(tracker, [0, side * 1e-3, 0, 0])[0] < 1e-3 and tracker.arc == 1


def test_a_bar_that_rocks_is_refused():
    run = hm.simulate(bar((-0.5, 0.5), 1.0), [0.3, 0, 0, 0], (0, 0.5))
    with pytest.raises(hm.LinearizationError, match=r"not continuous.*'p0 lands' and 'p1 lands'"):
        hm.linearize(hm.Reference(run))


def test_a_plate_rattles_on_its_corners_only_in_orders_that_can_happen():
    """Once two neighbours have struck, the gaps of the others are equal, and the faster is next."""
    q, v = ca.SX.sym("q", 3), ca.SX.sym("v", 3)
    plate = Mechanism(q, v, (v[0] ** 2 + (v[1] ** 2 + v[2] ** 2) / 12) / 2, 9.81 * q[0])
    corners = [(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)]
    system = contact_system(
        plate, [Contact(name, q[0] + a * q[1] + b * q[2]) for name, (a, b) in zip("abcd", corners)]
    )
    tilted = hm.simulate(system, [0.3, -2e-6, -1e-6, 0, 0, 0], (0, 0.25))
    with pytest.raises(hm.LinearizationError, match="not continuous") as error:
        hm.sensitivity(hm.simulate(system, [0.3, 0, 0, 0, 0, 0], (0, 0.25)))
    assert ", then ".join(repr(event.jump.name) for event in tilted.events[:4]) in str(error.value)


def test_a_rebound_is_clear_of_the_surface_when_the_other_end_strikes():
    """Elastic, and with its ends' impulses 120° apart: three impacts in either order."""
    system, x0 = bar((-0.5, 0.5), 1 / 12, 1.0), np.array([0.3, 0, 0, 0])
    linear = hm.linearize(hm.Reference(hm.simulate(system, x0, (0, 0.4), **TIGHT)))
    for side in (1, -1):
        offset = np.array([1, side, 0, 1]) * 1e-4
        run = hm.simulate(system, x0 + offset, (0, 0.4), **TIGHT)
        assert len(run.events) == 3
        close(linear.predict(offset).state(0.4), run.x_final, 1e-6)


@pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC])
def test_the_input_shrinks_with_the_tilt(kind):
    tracker = pickle.loads(pickle.dumps(kind(landing(), constraints=BOUNDS)))
    for side in (1, -1):
        (large, _), (small, run) = (peak(tracker, side * s * TILT, 0.99) for s in (2e-2, 2e-3))
        assert small < large / 5
        close(run.x_final, tracker.reference.state(1), 2e-6)


@slow
@pytest.mark.parametrize("friction", [1.0, 0.05])
def test_a_block_with_friction_lands_flat(friction):
    x, y, tilt, vx, vy, spin = hm.symbols("x y tilt vx vy spin")
    block = Mechanism([x, y, tilt], [vx, vy, spin], (vx**2 + vy**2 + spin**2 / 12) / 2, 9.81 * y)
    c, s = ca.cos(tilt), ca.sin(tilt)
    ends = {"left": -0.5, "right": 0.5}.items()
    feet = [Contact(name, y + d * s - 0.1 * c, x + d * c + 0.1 * s, friction) for name, d in ends]
    system, x0 = contact_system(block, feet), np.array([0, 0.4, 0, 0, 0, 0])
    linear = hm.linearize(hm.Reference(hm.simulate(system, x0, (0, 0.5), **TIGHT)))
    for side in (1, -1):
        errors = []
        for offset in np.outer([1e-2, 1e-3], [0.3, 0.2, side, 0.5, 0.3, 0]):
            run = hm.simulate(system, x0 + offset, (0, 0.5), **TIGHT)
            errors.append(np.abs(linear.predict(offset).state(0.5) - run.x_final).max())
        assert errors[1] < errors[0] / 50


def test_three_balls_of_which_two_bounce_as_one():
    z, v, u = (ca.SX.sym(name, 3) for name in "zvu")
    balls = Mechanism(z, v, ca.sumsqr(v) / 2, 9.81 * ca.sum1(z), u)
    system = contact_system(balls, [Contact(f"b{k}", z[k], restitution=0.8) for k in range(3)], u)
    run = hm.simulate(system, [1, 1, 1, 0, 0, 0], (0, 0.8))
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 10, 0.1, dt=0.01))
    for offset, events in (([1, 1, -1], 2), ([-1, -1, 1], 2), ([1, 0, -1], 3)):
        largest, run = peak(tracker, 1e-3 * np.r_[offset, 0, 0, 0], 0.7)
        assert len(run.events) == events and tracker.arc == 1 and largest < 0.05


@slow
def test_the_nmpc_takes_either_end_first():
    tracker = mpc.NMPC(landing(), 20, [force + torque <= 1], intervals=6)
    assert peak(tracker, -1e-3 * TILT, 0.3)[0] < peak(tracker, 1e-2 * TILT, 0.3)[0] / 5


def test_forces_that_vanish_together_are_no_group():
    """A growing thrust lifts both ends at 0.2 s. With a torque, one lifts a little sooner."""
    system, thrust = bar((-0.5, 0.5), 1 / 12), lambda t: [9.81 * t / 0.2, 0]
    run = hm.simulate(system, np.zeros(4), (0, 0.4), thrust, **TIGHT)
    close(hm.linearize(hm.Reference(run)).saltation, [np.eye(4)], 1e-9)  # the flow is continuous
    tracker = mpc.LQR(ocp.jump_lqr(hm.Reference(run), 1, 1, dt=0.01))
    for name in ("p0+p1 -> p1", "p1 -> free"):
        tracker.on_jump(0.2, name)
    assert (tracker.mode.name, tracker.incidents) == ("free", {})


def test_jumps_that_the_reference_lacks_are_incidents():
    tracker = mpc.LQR(landing(), {"right": [torque <= 3]})
    tracker.reset(0.1)
    tracker.on_jump(0.2, "free -> left")
    with pytest.warns(hm.HybridWarning, match="unplanned"):
        tracker.on_jump(0.23, "left -> free")
    assert (tracker.arc, tracker.mode.name) == (0, "free")
    tracker.on_jump(0.24, "free -> right")
    tracker.on_jump(0.25, "right -> left+right")
    tracker.on_jump(0.5, "left+right -> left")
    assert (tracker.arc, tracker.incidents) == (1, {"unplanned": 2})


@needs_cc
@slow
def test_the_c_lists_the_references_own_modes_and_jumps(tmp_path):
    tracker = mpc.MPC(landing(), 10, [torque <= 0.01])
    (header, *_), system = mpc.export_c(tracker, tmp_path / "before"), tracker.reference.system
    system.jump("left+right -> free")
    assert mpc.export_c(tracker, tmp_path / "after")[0].read_text() == header.read_text()
    assert "TRACKER_JUMP_FREE____LEFT_RIGHT, TRACKER_JUMP_FREE____LEFT," in header.read_text()
    t, x = 0.247, tracker.reference.state(0.247) + 1e-3 * np.arange(8)
    commands, wanted = [f"reset {t}"], []
    tracker.reset(t)
    for number, name in ((2, "free -> right"), (4, "right -> left+right")):
        tracker.on_jump(t, name)
        wanted.append(tracker.step(t, x))
        commands += [f"jump {t} {number}", " ".join(map(str, ["step", t, *x]))]
    close([row[2:] for row in run_c(tracker, tmp_path, commands)[2::2]], wanted, 1e-8)


@slow
def test_a_sliding_rod_whose_ends_do_not_feel_each_other_is_continuous_in_the_order():
    system = body({"left": (-0.5, 0), "right": (0.5, 0)}, 0.25, 0.3)
    x0 = np.array([0, 0.5, 0, 2, 0, 0])
    linear = hm.linearize(hm.Reference(hm.simulate(system, x0, (0, 0.45))))
    for offset in np.outer([1e-4, -1e-4], [0, 0.3, 1, 1, 0, 0]):
        run = hm.simulate(system, x0 + offset, (0, 0.45))
        close(linear.predict(offset).state(0.45), run.x_final, 1e-6)
