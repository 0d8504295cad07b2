"""A bound that is never reached changes nothing, and an angle needs none."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from tests import unguided
from tests.cases import close
from tests.problems import HELD, one_mode, within

x, y, v, w, k, u = hm.symbols("x y v w k u")


@pytest.mark.parametrize("limit", [1e2, 1e4, 1e9])
@pytest.mark.parametrize(("intervals", "share"), [(20, HELD), ("auto", 1)])
def test_the_farthest_move_on_a_small_budget(intervals, share, limit):
    plan = unguided.far_on_a_budget(intervals, within(u, limit)).solve()
    close(-plan.cost, np.sqrt(share * 1e-3 * 500**3 / 12), rtol=1e-5)


@pytest.mark.parametrize("limits", [[], within(u, 1e6)], ids=["free", "loose"])
@pytest.mark.parametrize("effort", [w, ocp.integral(u**2)], ids=["state", "integral"])
def test_the_fastest_move_on_a_small_budget(effort, limits):
    plan = unguided.fast_on_a_budget(20, limits, effort).solve()
    close(plan.cost, np.cbrt(12e4 / 1e-6 / HELD), rtol=1e-5)


@pytest.mark.parametrize(
    "condition",
    [
        ocp.at_end(x) - ocp.at_start(x) <= 1e-6,
        ocp.at_end(x**2) <= 1e-12,
        ocp.integral(u**2 - 1e-12) <= 0,
    ],
    ids=["link", "square", "no limit"],
)
def test_a_small_condition_on_a_link(condition):
    terms = {"final_cost": -x, "constraints": within(u, 1e9), "final": [condition]}
    close(one_mode([x], [u], [u], x0=[0], duration=1, **terms).solve().cost, -1e-6, rtol=1e-4)


def test_a_limit_on_the_rate_of_an_input_with_a_vast_range():
    limits = [*within(u, 1e12), ocp.rate(u) ** 2 <= 1]
    ends = {"x0": [0], "initial": [u == 0], "duration": 1}
    plan = one_mode([x], [u], [u], "auto", final_cost=-x, constraints=limits, **ends).solve()
    close(plan.cost, -0.5, rtol=1e-4)


def test_a_parameter_with_a_vast_range():
    system = hm.HybridSystem([hm.Mode("only", [x], [1])], parameters={k: 0})
    terms = {"final": [k**2 <= 1], "final_cost": -k, "free_parameters": {k: (-1e12, 1e12)}}
    plan = ocp.Problem(system, [ocp.Phase("only")], x0=[0], duration=1, **terms).solve()
    close(plan.parameters["k"], 1, 1e-6)


def test_parking_sideways_from_a_singular_start():
    def cost(limits):
        ends = {"x0": [0, 0, 0], "final": [x == 0, y == 1, w == 0], "duration": 2}
        unicycle = [x, y, w], [v * ca.cos(w), v * ca.sin(w), u], [v, u]
        return one_mode(*unicycle, cost=u**2 + v**2, constraints=limits, **ends).solve().cost

    close(cost(within(ca.vertcat(u, v), 1e3)), cost([]), rtol=1e-6)


@pytest.mark.slow
def test_a_path_of_turns_with_vast_durations():
    """Left, straight and right, along the tangent that crosses between two unit circles."""
    left, straight, right = (
        hm.Mode(name, [x, y, w], [ca.cos(w), ca.sin(w), rate])
        for name, rate in (("left", 1), ("straight", 0), ("right", -1))
    )
    jumps = [hm.Jump("out", left, straight), hm.Jump("in", straight, right)]
    ends = zip((left, straight, right), (*jumps, None))
    phases = [ocp.Phase(mode, until, duration=(0, 1e4)) for mode, until in ends]
    car = hm.HybridSystem([left, straight, right], jumps)
    plan = ocp.Problem(car, phases, 1, final=[x == 10, y == 2, w == 0], x0=[0, 0, 0]).solve()
    close(plan.durations, [np.arcsin(0.2), np.sqrt(96), np.arcsin(0.2)], 1e-6)


def test_the_economic_order_quantity_with_a_vast_period():
    stock = hm.Mode("stock", [x], [-1200])
    shop = hm.HybridSystem(
        [stock], [hm.Jump("order", stock, stock, x, [x + k])], parameters={k: 10}
    )
    yearly = (50 + ocp.integral(2 * x)) / ocp.phase_duration
    phases = [ocp.Phase(stock, "order", duration=(0, 1e6), final_cost=yearly)]
    plan = ocp.Problem(shop, phases, periodic=True, free_parameters={k: (0, 1e6)}).solve()
    close(plan.parameters["k"], np.sqrt(2 * 50 * 1200 / 2), rtol=1e-5)


@pytest.mark.parametrize("limits", [[], within(u, 1e3)], ids=["free", "loose"])
@pytest.mark.parametrize(("intervals", "accuracy"), [(20, 3e-3), ("auto", 1e-4)])
def test_didos_half_circle_has_a_heading_with_no_spare_turns(intervals, accuracy, limits):
    plan = unguided.dido(intervals, limits).solve()
    close(-plan.cost, np.pi / 2, rtol=accuracy)
    assert np.ptp(plan.trajectory.arcs[0].u) < 1.01 * np.pi


@pytest.mark.parametrize("limits", [[], within(u, np.pi)], ids=["free", "a turn"])
@pytest.mark.parametrize("start", [[3, -1], [300, 100]])
def test_a_boat_that_starts_again_from_the_other_side(start, limits):
    ends = {"x0": [-3, -1], "final": [x == 0, y == 0], "constraints": limits}
    problem = one_mode([x, y], unguided.HEADING, [u], "auto", cost=1, **ends)
    close(problem.solve(problem.solve(), x0=start).cost, np.hypot(*start), rtol=1e-6)


def test_a_transfer_to_mars_in_si_units_and_in_those_of_the_orbit():
    days = [unguided.to_mars(30, *units).solve().cost for units in ((1, 1), (1.496e11, 5.023e6))]
    # CasADi's Opti, scaled by hand and given a duration to start from, finds 1.77412e7 s.
    close(days, [1.77412e7 / 86400] * 2, rtol=1e-5)


def test_a_cost_with_no_minimum_is_named():
    problem = one_mode([x, v], [v, u], [u], final_cost=-x, x0=[0, 0], duration=1)
    with pytest.raises(ocp.SolveError, match="no minimum"):
        problem.solve()
