"""Starts that say little, or something misleading, about the sizes and the shape of the optimum."""

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import brentq

import hybrid_models as hm
import ocp
from tests import unguided
from tests.cases import close
from tests.problems import HELD, hop_phases, one_mode, walk_problem

x, y, v, w, a, u = hm.symbols("x y v w a u")
slow = pytest.mark.slow


def least_effort(states, flow, x0, final, duration, near=None, intervals=20):
    """By CasADi's own interface and integrator, from a straight line or ``near`` a plan."""
    step = {"x": ca.vertcat(*states), "u": u, "ode": ca.vertcat(*flow)}
    advance = ca.integrator("advance", "rk", step, 0, duration / intervals, {"simplify": True})
    opti = ca.Opti()
    nodes, inputs = opti.variable(len(states), intervals + 1), opti.variable(1, intervals)
    opti.subject_to(nodes[:, 1:] == advance.map(intervals)(x0=nodes[:, :-1], u=inputs)["xf"])
    opti.subject_to([nodes[:, 0] == x0, nodes[:, -1] == final])
    opti.minimize(ca.sumsqr(inputs) * duration / intervals)
    opti.set_initial(nodes, np.linspace(x0, final, intervals + 1).T)
    if near is not None:
        times = np.linspace(0, duration, intervals + 1)
        opti.set_initial(nodes, near.trajectory.state(times).T)
        opti.set_initial(inputs, near.trajectory.input(times[:-1] + 1e-6).T)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(opti.f)


def transfer(states, flow, x0, final, duration, **options):
    ends = {"x0": x0, "final": [state == end for state, end in zip(states, final)]}
    return one_mode(states, flow, [u], cost=u**2, duration=duration, **ends, **options)


@pytest.mark.parametrize("hanging", [0, np.pi, -101 * np.pi])
def test_from_an_equilibrium_where_the_flow_is_rounding(hanging):
    flow = [v, u - 9.81 * np.cos(hanging) * ca.sin(x)]
    plan = transfer([x, v], flow, [hanging, 0], [hanging + 2, 0], 3).solve()
    close(plan.cost, least_effort([x, v], [v, u - 9.81 * ca.sin(x)], [0, 0], [2, 0], 3), rtol=1e-4)


def cart_pole(target):
    """The pole hangs at zero."""
    sin, cos = ca.sin(y), ca.cos(y)
    cart = (u + 0.3 * sin * (0.5 * w**2 + 9.81 * cos)) / (1 + 0.3 * sin**2)
    flow = [v, w, cart, -(cart * cos + 9.81 * sin) / 0.5]
    return [x, y, v, w], flow, [0, 0, 0, 0], [target, np.pi, 0, 0], 2


@pytest.mark.parametrize("target", [1e-2, 1e-9])
@pytest.mark.slow
def test_a_small_target_says_nothing_of_the_way_there(target):
    plan = transfer(*cart_pole(target)).solve()
    close(plan.cost, least_effort(*cart_pole(target), near=plan), rtol=1e-4)


def test_iterates_that_stray_leave_no_trace_in_the_scales():
    options = {"hessian_approximation": "limited-memory"}
    plan = transfer(*cart_pole(1)).solve(options=options)
    close(plan.cost, least_effort(*cart_pole(1), near=plan), rtol=1e-4)


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1e9, 1e30])
@pytest.mark.parametrize("guessed", ["guess", "input_guess"])
@pytest.mark.slow
def test_a_guess_of_the_wrong_size(guessed, size):
    cart = hm.HybridSystem([hm.Mode("rolling", [x, v], [v, u], [u])])
    rows = {"guess": [[0, 0], [size, size], [0, 0]], "input_guess": [[size], [-size]]}
    phase = ocp.Phase("rolling", **{guessed: rows[guessed]})
    plan = ocp.Problem(cart, [phase], u**2, final=[x == 1, v == 0], x0=[0, 0], duration=2).solve()
    close(plan.cost, 1.5 / HELD, rtol=1e-6)


def test_a_plan_that_rests_as_the_guess_for_one_that_moves():
    problem = transfer([x, v], [v, u], [0, 0], [0, 0], 2)
    close(problem.solve(problem.solve(), x0=[1, 0]).cost, 1.5 / HELD, rtol=1e-6)


@pytest.mark.parametrize("intervals", [20, "auto"])
def test_an_optimum_that_costs_nothing(intervals):
    """A free fall ends there."""
    ends = {"x0": [5, 0], "final": [x == 5 - 9.81 / 2], "duration": 1}
    plan = one_mode([x, v], [v, u - 9.81], [u], intervals, cost=u**2, **ends).solve()
    assert plan.cost < 1e-12 and len(plan.trajectory.arcs[0].t) < 50


def test_automatic_intervals_up_to_a_guard_that_reads_an_input():
    """At a steady speed of 1, which costs least, the guard is met just at the end."""
    rail = hm.Mode("rail", [x], [u], [u])
    system = hm.HybridSystem([rail], [hm.Jump("slip", rail, rail, 2 - x - u)])
    phases = [ocp.Phase(rail, "slip", "auto", final=[x == 1])]
    close(ocp.Problem(system, phases, u**2, x0=[0], duration=1).solve().cost, 1, rtol=1e-4)


@pytest.mark.parametrize("limits", [(0, np.pi), (-np.pi, np.pi), (-1e4, 1e4)])
@pytest.mark.parametrize("target", [(2, 2), (np.pi, 1)])
@pytest.mark.parametrize("intervals", [20, "auto"])
def test_a_brachistochrone_with_no_guess(intervals, target, limits):
    """The heading starts on a bound, is caught at one, or has bounds that say nothing."""
    turn = brentq(lambda b: (b - np.sin(b)) / (1 - np.cos(b)) - target[0] / target[1], 0.1, 6)
    least = turn * np.sqrt(target[1] / (1 - np.cos(turn)) / 9.81)
    close(unguided.bead(intervals, target, limits).solve().cost, least, rtol=2e-3)


def test_waypoints_stand_in_for_a_guess_of_the_duration():
    hopper = hm.library.hopper(actuated=True)
    ends = {"initial": [hopper["x"] == 0], "final": [hopper["forward"] == 1.4], "cyclic": ["x"]}
    plan, guessed = (
        ocp.Problem(hopper, phases, periodic=True, **ends).solve()
        for phases in (
            hop_phases(hopper, duration=(0.1, 1.4), duration_guess=None),
            hop_phases(hopper, duration=(0.1, 1.4)),
        )
    )
    close(plan.cost, guessed.cost, rtol=1e-4)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("intervals", [3, 10])
def test_the_shorter_way_round_an_obstacle_that_lies_between_nodes(intervals, side):
    clear = (x - 4.5) ** 2 + (y - 0.1 * side) ** 2 >= 0.3**2
    ends = {"x0": [0, 0], "final": [x == 10, y == 0], "duration": 1, "cost": a**2 + u**2}
    plan = one_mode([x, y], [a, u], [a, u], intervals, constraints=clear, **ends).solve()
    assert side * plan.trajectory.state(0.45)[1] < -0.19


@slow
@pytest.mark.parametrize("tolerance", [1e-7, 1e-10])
def test_a_tolerance_below_the_solvers_own(tolerance):
    assert walk_problem().solve(tolerance=tolerance).dynamics_error < tolerance


@slow
def test_a_fermenter_that_only_a_simulation_gets_started():
    """Chen and Hwang's fed-batch reactor: cells, sugar, ethanol and volume."""
    growth, output = 0.408 * y / (0.22 + y) / (1 + a / 16), y / (0.44 + y) / (1 + a / 71.5)
    flow = [(growth - u / v) * x, u * (150 - y) / v - 10 * growth * x, output * x - u * a / v, u]
    limits = [u >= 0, u <= 12, x >= 0, y >= 0, a >= 0]
    ends = {"x0": [1, 150, 0, 10], "final": [v <= 200], "duration": 61.17, "final_cost": -a * v}
    problem = one_mode([x, y, a, v], flow, [u], 30, constraints=limits, **ends)
    fed = hm.simulate(problem.system, ends["x0"], (0, 61.17), lambda t: [0.1 * t])
    close(problem.solve().cost, problem.solve(fed).cost, rtol=2e-3)
