"""Limits that are round or have corners, where the plain LQR would pass them many times over."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close

both = pytest.mark.parametrize("kind", [mpc.MPC, mpc.NMPC])
x, y, vx, vy, ax, ay = hm.symbols("x y vx vy ax ay")
SLIDE = hm.Mode("slide", [x, y, vx, vy], [vx, vy, ax, ay], [ax, ay])
PUCK = hm.HybridSystem([SLIDE], [hm.Jump("wall", SLIDE, SLIDE, 1 - x, [x, y, -0.8 * vx, vy])])
START = [0.5, -1.4, 0.4, 0.2]


def gains_about(x0, R):
    reference = hm.Reference(hm.simulate(PUCK, x0, (0, 2.5)))
    return ocp.jump_lqr(reference, [10, 10, 1, 1], R, dt=0.05)


def polygon(sides, turned=0.0):
    angles = turned + 2 * np.pi * np.arange(sides) / sides
    return [np.cos(a) * ax + np.sin(a) * ay for a in angles]


def highest(run, expression):
    return run.sample(expression, np.linspace(*run.t_span, 1000)).max()


@both
@pytest.mark.parametrize(
    ("limit", "rows", "tolerance"),
    [
        (ax**2 + ay**2 <= 1, [row <= 1 for row in polygon(48)], 0.07),
        (ca.sqrt(ax**2 + ay**2) <= 1, [row <= 1 for row in polygon(48)], 0.07),
        (ca.fabs(ax) + ca.fabs(ay) <= 1, [r <= 0.5**0.5 for r in polygon(4, np.pi / 4)], 0.01),
        (ca.fmax(ca.fabs(ax), ca.fabs(ay)) <= 1, [row <= 1 for row in polygon(4)], 0.01),
    ],
    ids=["square of a norm", "norm", "sum of magnitudes", "largest magnitude"],
)
def test_a_convex_limit_gives_the_input_of_its_polygon(kind, limit, rows, tolerance):
    gains = gains_about([0, 0, 0, 0], 0.01)
    tracker = kind(gains, 25, hard=[limit])
    u = tracker.step(0, START)
    close(u, kind(gains, 25, hard=rows).step(0, START), tolerance)
    assert tracker.report.status == "ok"


@both
@pytest.mark.parametrize(
    "limit",
    [
        ax**2 + ay**2 - 1,
        ax**4 + ay**4 - 1,
        ca.fabs(ax) + ca.fabs(ay) - 1,
        ax * vx + ay * vy - 0.5,
        (ax + vx) ** 2 + (ay + vy) ** 2 - 2.5,
    ],
    ids=["disc", "quartic", "diamond", "power", "voltage"],
)
@pytest.mark.slow
def test_a_cheap_input_keeps_its_limit_with_a_jump_ahead(kind, limit):
    tracker = kind(gains_about([0, 0, 1, 0.5], 0.001), 20, [limit <= 0])
    run = hm.simulate(PUCK, [0.3, -1.4, 0.9, 0.2], (0, 1.1), tracker)
    assert -1e-2 < highest(run, limit) < 2e-4
    assert not tracker.incidents


@pytest.mark.parametrize("iterations", [1, 3])
def test_a_limit_on_states_holds_while_the_event_after_the_coming_hold_moves(iterations):
    size = ca.fmax(ca.fabs(vx), ca.fabs(vy))
    tracker = mpc.NMPC(gains_about([0, 0, 1, 0.5], 0.01), 25, [size <= 1.1], iterations=iterations)
    for start in ([0.938, 0.1, 0.7, 1.1], [0.95, 0.1, 0.5, 1.05], [0.935, 0.1, 1.1, 0.9]):
        run = hm.simulate(PUCK, start, (1.4, 1.45), tracker)
        assert highest(run, size) < 1.1002 and not tracker.incidents


@pytest.mark.parametrize("start", [[0.905, 0, 0.69, 1.03], [0.941, -0.5, 0.43, 0.97]])
def test_one_iteration_that_moves_the_end_of_the_coming_hold_is_not_trusted(start):
    tracker = mpc.NMPC(gains_about([0, 0, 1, 0.5], 0.01), 25, [vx <= 1.1, vy <= 1.1], iterations=1)
    run = hm.simulate(PUCK, start, (1, 1.05), tracker)
    assert highest(run, ca.fmax(vx, vy)) < 1.1002 and not tracker.incidents


@both
def test_an_obstacle_between_the_plant_and_its_reference_is_passed_calmly(kind):
    gains, depth = gains_about([0, 0, 0, 0], 0.01), 0.09 - (x - 0.1) ** 2 - (y + 0.4) ** 2
    tracker, start = kind(gains, 25, [depth <= 0]), [-0.1, -1.2, 0, 0]
    run, free = (hm.simulate(PUCK, start, (0, 1), c) for c in (tracker, mpc.LQR(gains)))
    assert highest(free, depth) > 0.01 and -1e-2 < highest(run, depth) < 2e-4
    assert highest(run, ax**2 + ay**2) < 10 * highest(free, ax**2 + ay**2) and not tracker.incidents


@both
@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.filterwarnings("ignore:.*'infeasible'")
def test_a_limit_on_inputs_alone_gives_way_last(kind, hard):
    """From 0.9 m/s a limit of 0.5 takes 0.4 s of full braking, and no sooner may be asked."""
    limits = [ax**2 + ay**2 <= 1, vy <= 0.5]
    tracker = kind(gains_about([0, 0, 0, 0], 0.01), 20, limits, hard=hard)
    close(tracker.step(0, [0, -1, 0, 0.9]), [0, -1], 1e-3)
    assert tracker.report.status == ("infeasible" if hard else "softened")
    close(tracker.report.slack, 0.4, 1e-9)


@pytest.mark.slow
def test_braking_along_a_round_limit_on_rates_stays_possible():
    jerk = ca.sqrt(ocp.rate(ax) ** 2 + ocp.rate(ay) ** 2)
    limits = [jerk <= 3, ax**2 + ay**2 <= 4, vx**2 + vy**2 <= 1]
    tracker = mpc.MPC(gains_about([0, 0, 0, 0], 0.01), 40, limits, hard=True)
    run = hm.simulate(PUCK, [-3, -2, 0, 0], (0, 1.5), tracker)
    close(highest(run, vx**2 + vy**2), 1, 1e-4)
    close(np.linalg.norm(np.diff(run.arcs[0].u, axis=0), axis=1).max() / 0.05, 3, 3e-4)
    assert not tracker.incidents
