"""The check covers the cost, the constraints between nodes, stiff flows and unstable ones."""

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import expm

import hybrid_models as hm
import ocp
from tests.cases import close
from tests.problems import one_mode

x, y, v, w, a, u, t = hm.symbols("x y v w a u t")
ALONG_A_RAIL = {"x0": [0], "final": [x == 1], "duration": 1}


@pytest.mark.parametrize(
    "penalty",
    [
        100 * (x - t - 0.1 * ca.sin(40 * np.pi * t)) ** 2,
        100 * ca.exp(-(((x - 0.46) / 0.008) ** 2)),
        1e3 * ca.exp(-(((t - 0.4637) / 2e-4) ** 2)),
    ],
    ids=["ripple", "bump", "spike"],
)
def test_the_cost_is_the_integral_along_the_plan(penalty):
    plan = one_mode(
        [x], [u], [u], guess=[[0], [1]], t=t, cost=u**2 + penalty, **ALONG_A_RAIL
    ).solve()
    midpoints = (np.arange(200_000) + 0.5) / 200_000
    close(plan.cost, plan.trajectory.sample(u**2 + penalty, midpoints).mean(), rtol=1e-6)


def test_a_cost_that_the_solver_misjudges_is_a_fault():
    problem = one_mode([x], [u], [u], t=t, cost=u**2 + ca.sin(40 * np.pi * t) ** 2, **ALONG_A_RAIL)
    with pytest.raises(ocp.VerificationError, match="the cost of phase 0") as caught:
        problem.solve(refinements=0)
    close(caught.value.plan.cost, 1.5, 1e-6)


SQUARE = (x - 470) ** 2 + (y + 2) ** 2
BUOYS = {
    "square": SQUARE >= 100,
    "norm": ca.sqrt(SQUARE) - 10 >= 0,
    "ratio": 1e-6 * (1 - SQUARE / 100) <= 0,
    "bell": ca.exp(-SQUARE / 100) <= np.exp(-1),
}


@pytest.mark.parametrize(
    ("form", "intervals"), [*((form, 20) for form in BUOYS), ("square", "auto")]
)
@pytest.mark.slow
def test_a_small_buoy_on_a_long_way(form, intervals):
    ends = {"x0": [0, 0, 0, 0], "final": [x == 1000, y == 0, v == 0, w == 0], "duration": 100}
    boat = [x, y, v, w], [v, w, a, u], [a, u], intervals
    plan = one_mode(*boat, cost=a**2 + u**2, constraints=BUOYS[form], **ends).solve()
    nearest = np.sqrt(plan.trajectory.sample(SQUARE, np.linspace(40, 60, 40_001)).min())
    assert 9.98 < nearest < 10.05


def test_a_constraint_that_no_sample_would_see():
    ground = 6 * ca.exp(-(((x - 913) / 0.05) ** 2))
    ends = {"x0": [0, 50], "final": [y == 0], "duration": 40}
    plan = one_mode([x, y], [25, u], [u], cost=u**2, constraints=[y >= ground], **ends).solve()
    close(plan.trajectory.state(913 / 25)[1], 6, 0.01)


@pytest.mark.parametrize("lag", [1e-2, 1e-3, 1e-4, 1e-8])
def test_a_fast_actuator_against_the_exact_discretisation(lag):
    step = expm(0.1 * np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -1 / lag, 1 / lag], [0] * 4]))
    effects = np.array([np.linalg.matrix_power(step[:3, :3], k) @ step[:3, 3] for k in range(20)])
    least = 0.1 * np.sum(np.linalg.lstsq(effects.T[:2], [1, 0], rcond=None)[0] ** 2)
    ends = {"x0": [0, 0, 0], "final": [x == 1, v == 0], "duration": 2}
    plan = one_mode([x, v, a], [v, a, (u - a) / lag], [u], cost=u**2, **ends).solve()
    close(plan.cost, least, rtol=1e-6)
    assert plan.solves <= 2


def test_a_flow_that_is_stiff_only_away_from_its_guess():
    """Where it rests, u = 1e4 x³; and 30 s at 1 are 3e4 time constants."""
    problem = one_mode([x], [u - 1e4 * x**3], [u], 5, cost=(u / 1e4 - 1) ** 2, x0=[0], duration=30)
    close(problem.solve().trajectory.x_final, [1], 1e-5)


def test_an_unstable_arc_is_not_verified_but_can_be_tracked():
    ends = {"x0": [0.1, 0], "final": [x == 0, v == 0], "duration": 10}
    problem = one_mode([x, v], [v, 9.81 * ca.sin(x) + u], [u], 100, cost=u**2 + x**2, **ends)
    with pytest.warns(hm.HybridWarning, match="unstable.*drift"):
        plan = problem.solve()
    assert not plan.verified and plan.dynamics_error < 1e-7 and plan.drift > 1e-4


def test_a_kink_at_the_guess_is_got_past():
    limits = {"lane": y - x <= 3, "tether": ca.sqrt(x**2 + y**2) <= 5}
    ends = {"x0": [0, 0], "final": [x == 1, y == 2], "duration": 1}
    close(
        one_mode([x, y], [a, u], [a, u], cost=a**2 + u**2, constraints=limits, **ends).solve().cost,
        5,
        1e-6,
    )


@pytest.mark.parametrize(
    ("words", "flow", "terms"),
    [
        ("the flow of y: its value", ca.log(x - 5), {}),
        ("the cost: its value", 0, {"cost": u**2 + ca.sqrt(x - 5)}),
        (
            "tether: its derivative",
            0,
            {"constraints": {"lane": x <= 3, "tether": ca.sqrt(ca.fmax(x - 5, 0)) <= 1}},
        ),
        ("the final cost: its second derivative", 0, {"final_cost": ca.fmax(x - 5, 0) ** 1.5}),
    ],
)
def test_a_failed_solve_names_what_is_not_finite(words, flow, terms):
    ends = {"cost": u**2, "x0": [0, 0], "final": [x == 1], "duration": 1, **terms}
    with pytest.raises(ocp.SolveError, match=f"{words} is not finite") as caught:
        one_mode([x, y], [u, flow], [u], **ends).solve()
    assert [violation.name for violation in caught.value.violations] == [words.split(":")[0]]


@pytest.mark.parametrize(
    "obstacle",
    [
        (x - 777) ** 4 + (y - 0.3) ** 4 >= 1,
        x * x - 2 * 777 * x + 777**2 + (y - 0.3) ** 2 >= 1,
        1000 + (x - 777) ** 2 + (y - 0.3) ** 2 >= 1001,
        y <= ca.if_else(ca.fabs(x - 777) < 0.1, -0.7, 1e4),
    ],
    ids=["quartic", "expanded", "offset", "switched"],
)
def test_how_an_obstacle_is_written_does_not_hide_it(obstacle):
    ends = {"x0": [0, 0], "final": [x == 1000, y == 0], "duration": 1}
    plan = one_mode([x, y], [a, u], [a, u], cost=a**2 + u**2, constraints=obstacle, **ends).solve()
    path = plan.trajectory.state(np.linspace(0.77, 0.78, 1001))
    close(np.interp(777, *path.T), -0.7, 0.02)


def test_what_is_undefined_between_nodes_is_named():
    hole = ca.sqrt((t - 0.7123) ** 2 - 1e-6)
    with pytest.raises(ocp.VerificationError, match=r"cost of phase 0 .* is not finite"):
        one_mode([x], [u], [u], t=t, cost=u**2 + hole, **ALONG_A_RAIL).solve()
    rail = hm.Mode("rail", [x], [u], [u])
    system = hm.HybridSystem([rail], [hm.Jump("far", rail, rail, ca.log(x - 5), when=u > 9)])
    with pytest.raises(ocp.VerificationError, match="guard of jump 'far' is NaN"):
        ocp.Problem(system, [ocp.Phase(rail)], u**2, **ALONG_A_RAIL).solve()


@pytest.mark.parametrize("way", [1e3, 1e6])
@pytest.mark.slow
def test_a_small_target_at_the_end_of_a_long_way(way):
    distance = (x - way) ** 2 + (y - 3) ** 2
    ends = {"x0": [0, 0], "duration": 1, "cost": a**2 + u**2}
    inside = one_mode([x, y], [a, u], [a, u], final=[distance <= 1], **ends).solve()
    free = hm.Mode("free", [x, y], [a, u], [a, u])
    system = hm.HybridSystem([free], [hm.Jump("arrive", free, free, distance - 1)])
    arrived = ocp.Problem(system, [ocp.Phase(free, "arrive")], **ends).solve()
    for plan in (inside, arrived):
        close(plan.trajectory.sample(distance, 1), [1], 0.03)
        close(plan.cost, (np.hypot(way, 3) - 1) ** 2, rtol=1e-5)


def test_several_periods_of_an_oscillation_in_each_interval():
    step = expm(np.array([[0, 1, 0], [-(200**2), 0, 1], [0, 0, 0]]) / 7)
    powers = [np.linalg.matrix_power(step[:2, :2], k) for k in range(8)]
    effects = np.column_stack([power @ step[:2, 2] for power in powers[:7]])
    least = np.sum((np.linalg.pinv(effects) @ powers[7] @ [0.1, 0]) ** 2) / 7
    ends = {"x0": [0.1, 0], "final": [x == 0, v == 0], "duration": 1}
    plan = one_mode([x, v], [v, u - 200**2 * x], [u], 7, cost=u**2, **ends).solve()
    close(plan.cost, least, rtol=1e-4)
