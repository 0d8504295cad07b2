"""Gains where a closed contact holds some of the state, and Q weighs that too."""

import casadi as ca
import numpy as np
import pytest
from scipy import linalg

import hybrid_models as hm
import ocp
from hybrid_models.mechanics import Mechanism
from tests.cases import close
from tests.landings import FLAT, table

x, y, vx, vy, fx, fy = hm.symbols("x y vx vy fx fy")
both = pytest.mark.parametrize("dt", [None, 0.01])


def stationary_gain(A, B, Q, R):
    return np.linalg.solve(R, B.T @ linalg.solve_continuous_are(A, B, Q, R))


@pytest.mark.parametrize("dt", [None, pytest.param(1e-3, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_rod_at_rest_on_a_sprung_table(dt):
    reference = hm.Reference(hm.simulate(table(), FLAT, (0, 2.5)))
    gains = ocp.jump_lqr(reference, [100] * 4 + [1] * 4, 0.1, dt=dt)
    assert gains.neutral == 4
    # Rod and table heave as one mass of 3 kg, and each weight counts twice.
    A, B = np.array([[0, 1], [-400 / 3, -40 / 3]]), np.array([[0], [1 / 3]])
    wanted = stationary_gain(A, B, np.diag([200, 2]), np.eye(1) / 10)
    K = gains.K(4.0)
    close(K[0, [0, 4]] + K[0, [2, 6]], wanted[0], rtol=1e-5 if dt is None else 0.03)
    # The gain on a gap is the limit of long horizons.
    close(K, ocp.jump_lqr(reference, [100] * 4 + [1] * 4, 0.1, Qf=0, dt=dt).K(0.5), 1e-4)


@both
def test_a_rest_at_which_no_input_moves_anything(dt):
    ball = Mechanism([x, y], [vx, vy], (vx**2 + 3 * vy**2 + vx * vy) / 2, 9.81 * y, [fx, fy])
    point = ca.vertcat(x + 0.3 * y, y - 0.1 * x)
    free, stuck = (
        hm.Mode(name, ball.x, ball.flow(held), [fx, fy])
        for name, held in (("a", None), ("b", point))
    )
    lands = hm.Jump("lands", free, stuck, point[1], ball.impact(point).state)
    run = hm.simulate(hm.HybridSystem([free, stuck], [lands]), [0, 1, 0, 0], (0, 1))
    gains = ocp.jump_lqr(hm.Reference(run), 1, 1, dt=dt)
    close([gains.K(0.9), gains.K(2.0)], np.zeros((2, 2, 4)), 1e-9)
    assert gains.neutral == 4 and np.abs(gains.K(0.1)).max() > 0.01


def bead(unit=1.0, stray=0.0):
    """A pendulum in Cartesian coordinates, beside a motion that grows at the rate ``stray``."""
    a, va = hm.symbols("a va")
    kinetic = ((vx / unit) ** 2 + vy**2 + va**2) / 2
    body = Mechanism(
        [x, y, a], [vx, vy, va], kinetic, 9.81 * y - (stray * a) ** 2 / 2, [fx / unit, 0, 0]
    )
    rod = [(x / unit) ** 2 + y**2, *([] if stray else [a])]
    swing = hm.Mode("swing", body.x, body.flow(ca.vertcat(*rod)), [fx])
    return hm.HybridSystem([swing], [hm.Jump("bottom", swing, swing, x)])


@both
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_contact_that_is_closed_all_through_a_period(dt, unit):
    x0, tight = np.array([0, -1, 0, -unit, 0, 0.0]), {"rtol": 1e-11, "atol": 1e-12}
    period = hm.simulate(bead(unit), x0, (0, 3), **tight).event_times[0]
    run = hm.simulate(bead(unit), x0, (0, period + 1e-9), **tight)
    gains = ocp.jump_lqr(
        hm.Reference(run, True), np.tile([unit**-2, 1, 1], 2), 1, dt=dt and period / 100
    )
    # The same pendulum by its angle: the weights on x and y add up to one on that.
    swing = hm.Mode("swing", [x, vx], [vx, fx * ca.cos(x) - 9.81 * ca.sin(x)], [fx])
    system = hm.HybridSystem([swing], [hm.Jump("bottom", swing, swing, x)])
    run = hm.simulate(system, [0, -1], (0, period + 1e-9), **tight)
    wanted = ocp.jump_lqr(hm.Reference(run, True), 1, 1, dt=dt and period / 100)
    assert gains.neutral == 4
    close(np.abs(gains.multipliers[4:]), np.abs(wanted.multipliers), 0.03)


@both
def test_a_growing_motion_beside_a_contact_is_still_refused(dt):
    run = hm.simulate(bead(stray=0.05), [0, -1, 0, 0, 0, 0], (0, 1))
    with pytest.raises(ocp.RiccatiError, match="cannot be stabilised"):
        ocp.jump_lqr(hm.Reference(run), 1, 1, dt=dt)


@both
def test_a_foot_that_stays_where_it_lands(dt):
    """Nothing steers a vertical hopper sideways, and it hops on wherever it is."""
    hopper = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, 9.81 * y, [0, fy])
    clock = hm.symbols("clock")
    state = [x, y, vx, vy, clock]
    flight = hm.Mode("flight", state, [hopper.flow(), 0], [fy])
    stance = hm.Mode("stance", state, [hopper.flow([x, y]), 1], [fy])
    lands = hm.Jump("lands", flight, stance, y, [hopper.impact([x, y]).state, 0])
    lifts = hm.Jump("lifts", stance, flight, 0.2 - clock, [x, y, vx, 3, 0])
    system = hm.HybridSystem([flight, stance], [lands, lifts])
    cycle = hm.simulate(system, [0, 0, 0, 3, 0], (0, 6 / 9.81 + 0.2 + 1e-9))
    gains = ocp.jump_lqr(hm.Reference(cycle, True), 10, 0.1, dt=dt)
    assert gains.neutral == 1
    close(abs(gains.multipliers[0]), 1, 1e-6)
    assert abs(gains.multipliers[1]) < 0.99


def test_a_short_period_does_not_pass_for_a_contact():
    """In a microsecond the input hardly moves the position, but it does hold it."""
    mode = hm.Mode("m", [x, vx], [vx, fx], [fx])
    system = hm.HybridSystem([mode], [hm.Jump("tick", mode, mode)])
    run = hm.simulate(system, [0, 0], (0, 1e-6), commands=[(1e-6, "tick")])
    close(ocp.jump_lqr(hm.Reference(run, True), 1, 1).K(0.0), [[1, np.sqrt(3)]], 1e-6)
