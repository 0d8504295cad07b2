"""Changes of contact that the plan lacks, and that last only a moment."""

import warnings
from functools import cache

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.mechanics import Contact, Mechanism, contact_system
from ocp import Phase, Problem
from tests.cases import close
from tests.mpc.export.compiler import needs_cc
from tests.mpc.export.recording import Recorded, run_c

G = 9.81
x, y, angle, vx, vy, spin, force = hm.symbols("x y angle vx vy spin force")
pytestmark = pytest.mark.slow


def tracked(tracker, x0, span, system=None):
    """The largest input, and the run."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hm.HybridWarning)
        run = hm.simulate(system or tracker.reference.system, x0, span, tracker)
    return max(np.abs(arc.u).max() for arc in run.arcs), run


@cache
def wheelspin():
    kinetic = (vx**2 + vy**2 + 0.05 * spin**2) / 2
    wheel = Mechanism([x, y, angle], [vx, vy, spin], kinetic, G * y, [0, 0, -force])
    system = contact_system(wheel, [Contact("tyre", y - 0.3, x + 0.3 * angle, 0.4)], force)
    spinning = Phase("tyre:backward", duration=0.5, approach_rate=0.5)
    phases = [Phase("tyre", duration=0.3), spinning, Phase("tyre", duration=1)]
    plan = Problem(system, phases, force**2, x0=[0, 0.3, 0, 0, 0, 0], final=[x == 3]).solve()
    return ocp.jump_lqr(hm.Reference(plan.trajectory), 10, 0.1, dt=0.01)


def test_a_wheel_that_sticks_again_at_once_has_not_finished_its_spin():
    tracker = mpc.LQR(wheelspin())
    planned, _ = tracked(tracker, [0, 0.3, 0, 0, 0, 0], (0, 1.8))
    largest, run = tracked(tracker, [-1e-3, 0.3, 0, 0, 0, 0], (0, 1.8))
    assert largest < 1.1 * planned and abs(run.x_final[0] - 3) < 2e-3


@needs_cc
def test_the_c_agrees(tmp_path):
    tracker = mpc.LQR(wheelspin())
    recorded = Recorded(tracker)
    tracked(recorded, [-1e-3, 0.3, 0, 0, 0, 0], (0, 1.8), tracker.reference.system)
    assert tracker.incidents
    for found, wanted in zip(
        run_c(tracker, tmp_path, recorded.commands), recorded.answers, strict=True
    ):
        close(found, wanted, 1e-7)


def test_a_foot_that_lands_again_at_once_has_not_finished_its_flight():
    leg, potential = force - 2 * (vx - vy), G * (x + 0.1 * y) + 100 * (x - y - 0.5) ** 2
    hopper = Mechanism([x, y], [vx, vy], (vx**2 + 0.1 * vy**2) / 2, potential, [leg, -leg])
    system = contact_system(hopper, [Contact("foot", y)], force)
    phases = [Phase("foot", duration=0.25), Phase("free", duration=0.4)]
    plan = Problem(system, phases, force**2, periodic=True).solve()
    reference = hm.Reference(plan.trajectory, periodic=True)
    tracker = mpc.LQR(ocp.jump_lqr(reference, [100, 100, 1, 1], 0.01, dt=0.01))
    _, run = tracked(tracker, reference.state(0.4) + np.array([0.02, 0.02, 0, 0]), (0.4, 2.35))
    close(run.x_final, reference.state(0.4), 1e-3)


def test_a_contact_that_opens_again_inside_a_group_brings_no_kick():
    """A block lands on another just as that lands on the floor."""
    q, v, u = (ca.SX.sym(name, 2) for name in "qvu")
    blocks = Mechanism(q, v, ca.sumsqr(v) / 2, G * ca.sum1(q), u)
    system = contact_system(blocks, [Contact("floor", q[0]), Contact("top", q[1] - q[0] - 0.1)], u)
    x0 = np.array([G * 0.045, G * 0.045 + 0.4, 0, -1])
    gains = ocp.jump_lqr(hm.Reference(hm.simulate(system, x0, (0, 0.5))), 10, 0.1, dt=0.01)
    for error in (1e-2, 1e-4):
        assert tracked(mpc.LQR(gains), x0 + error * np.eye(4)[0], (0, 0.5))[0] < 5 * error
