"""Textbook problems as a user would first write them: no guess, and no bound that is not needed."""

import casadi as ca
import numpy as np

import hybrid_models as hm
import ocp
from tests.problems import one_mode, within

x, y, v, w, u, t = hm.symbols("x y v w u t")
HEADING = [ca.cos(u), ca.sin(u)]


def far_on_a_budget(intervals, limits=()):
    ends = {"x0": [0, 0], "final": [v == 0, ocp.integral(u**2) <= 1e-3], "duration": 500}
    return one_mode([x, v], [v, u], [u], intervals, final_cost=-x, constraints=limits, **ends)


def fast_on_a_budget(intervals, limits=(), effort=None):
    effort = ocp.integral(u**2) if effort is None else effort
    ends = {"x0": [0, 0, 0], "final": [x == 100, v == 0, effort <= 1e-6]}
    return one_mode([x, v, w], [v, u, u**2], [u], intervals, cost=1, constraints=limits, **ends)


def fast_on_a_tank(intervals):
    return fast_on_a_budget(intervals, effort=w)


def time_as_a_final_cost(intervals):
    ends = {"x0": [0, 0], "final": [x == 1, v == 0]}
    return one_mode([x, v], [v, u], [u], intervals, t=t, cost=u**2, final_cost=t, **ends)


def target_in_the_cost(intervals):
    ends = {"x0": [0, 0], "final_cost": 100 * ((x - 1) ** 2 + v**2)}
    return one_mode([x, v], [v, u], [u], intervals, cost=1 + u**2, **ends)


def target_on_an_integral(intervals):
    ends = {"x0": [0, 0], "final": [ocp.integral(x) == 5, v == 0]}
    return one_mode([x, v], [v, u], [u], intervals, cost=1 + u**2, **ends)


def target_from_the_start(intervals):
    ends = {"x0": [0, 0], "final": [ocp.at_end(x) - ocp.at_start(x) == 5, v == 0]}
    return one_mode([x, v], [v, u], [u], intervals, cost=1, constraints=within(u, 1), **ends)


def start_as_a_condition(intervals):
    ends = {"initial": [x == 7, v == 0], "final": [x == 0, v == 0]}
    return one_mode([x, v], [v, u], [u], intervals, cost=1, constraints=within(u, 1), **ends)


def limited_rate(intervals):
    ends = {"x0": [0], "initial": [u == 0], "final": [x == 4, u == 0]}
    return one_mode([x], [u], [u], intervals, cost=1, constraints=within(ocp.rate(u), 1), **ends)


def highest_rocket(intervals):
    """Without drag it burns at once, at full thrust."""
    terms = {"final_cost": -x, "constraints": [u >= 0, u <= 3, w >= 0.5]}
    return one_mode([x, v, w], [v, u / w - 1, -u / 2], [u], intervals, x0=[0, 0, 1], **terms)


def dido(intervals, limits=()):
    ends = {"x0": [0, 0], "final": [y == 0], "duration": np.pi, "constraints": limits}
    area = ocp.integral(y * ca.cos(u))
    return one_mode([x, y], HEADING, [u], intervals, final_cost=-area, **ends)


def bead(intervals, target=(2, 2), limits=(-1e4, 1e4)):
    flow = [v * ca.sin(u), v * ca.cos(u), 9.81 * ca.cos(u)]
    ends = {"x0": [0, 0, 0], "final": [x == target[0], y == target[1]]}
    bounds = [u >= limits[0], u <= limits[1]]
    return one_mode([x, y, v], flow, [u], intervals, cost=1, constraints=bounds, **ends)


def zermelo(intervals):
    """A boat in a current that grows with the distance from the x axis."""
    ends = {"x0": [3.66, -1.86], "final": [x == 0, y == 0]}
    return one_mode([x, y], [ca.cos(u) - y, ca.sin(u)], [u], intervals, cost=1, **ends)


def target_behind_a_car(intervals):
    ends = {"x0": [0, 0, 0], "final": [x == -5, y == 0], "constraints": within(u, 1)}
    return one_mode([x, y, w], [ca.cos(w), ca.sin(w), u], [u], intervals, cost=1, **ends)


def pendulum_hanging_at_pi(intervals):
    ends = {"x0": [np.pi, 0], "final": [x == np.pi + 2, v == 0], "duration": 3}
    return one_mode([x, v], [v, u + 9.81 * ca.sin(x)], [u], intervals, cost=u**2, **ends)


def to_mars(intervals, length=1.0, time=1.0):
    """In days. ``length`` and ``time`` are the units, in metres and seconds."""
    gravity, thrust = 1.327e20 * time**2 / length**3, 8.33e-4 * time**2 / length
    flow = [w, v**2 / x - gravity / x**2 + thrust * ca.sin(u), thrust * ca.cos(u) - w * v / x]
    final = [x == 2.279e11 / length, w == 0, v == 24130 * time / length]
    ends = {"x0": [1.496e11 / length, 0, 29783 * time / length], "final": final}
    return one_mode([x, w, v], flow, [u], intervals, cost=time / 86400, **ends)


def linear_tangent_steering(intervals):
    a = hm.symbols("a")
    ends = {"x0": [0, 0, 0, 0], "final": [y == 5, v == 45, a == 0]}
    flow = [v, a, 100 * ca.cos(u), 100 * ca.sin(u)]
    return one_mode([x, y, v, a], flow, [u], intervals, cost=1, **ends)


def soft_landing(intervals):
    ends = {"x0": [10, -2], "final": [x == 0, v == 0], "constraints": [u >= 0, u <= 3]}
    return one_mode([x, v], [v, u - 1.5], [u], intervals, cost=u, **ends)


def saturating_drive(intervals):
    ends = {"x0": [0, 0], "final": [x == 3, v == 0]}
    return one_mode([x, v], [v, ca.tanh(u) - v / 5], [u], intervals, cost=1 + u**2 / 10, **ends)


def van_der_pol(intervals):
    ends = {"x0": [0, 1], "duration": 10, "constraints": [*within(u, 1), x >= -0.25]}
    flow = [(1 - y**2) * x - y + u, x]
    return one_mode([x, y], flow, [u], intervals, cost=x**2 + y**2 + u**2, **ends)


def swing_up_in_least_time(intervals):
    ends = {"x0": [0, 0], "final": [x == np.pi, v == 0], "constraints": within(u, 1.2)}
    return one_mode([x, v], [v, u - ca.sin(x)], [u], intervals, cost=1, **ends)


def harvest(intervals):
    ends = {"x0": [0.3], "duration": 10, "final": [x >= 0.4], "constraints": [u >= 0]}
    return one_mode([x], [x * (1 - x) - u * x], [u], intervals, cost=u**2 / 4 - u * x, **ends)


ALL = [
    far_on_a_budget,
    fast_on_a_budget,
    fast_on_a_tank,
    time_as_a_final_cost,
    target_in_the_cost,
    target_on_an_integral,
    target_from_the_start,
    start_as_a_condition,
    limited_rate,
    highest_rocket,
    dido,
    bead,
    zermelo,
    target_behind_a_car,
    pendulum_hanging_at_pi,
    to_mars,
    linear_tangent_steering,
    soft_landing,
    saturating_drive,
    van_der_pol,
    swing_up_in_least_time,
    harvest,
]
