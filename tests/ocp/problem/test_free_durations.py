"""A free duration comes out right, however little is said about it, or however wrongly."""

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import trapezoid

import hybrid_models as hm
import ocp
from tests import unguided
from tests.cases import close
from tests.problems import HELD, one_mode, within

x, y, v, w, u = hm.symbols("x y v w u")
CART = hm.HybridSystem([hm.Mode("rolling", [x, v], [v, u], [u])])


@pytest.mark.parametrize("quarters", [1, 2, 4])
def test_a_heading_whose_sine_or_cosine_is_rounding(quarters):
    """An eighth of a turn, a diagonal, and another eighth."""
    start = quarters * np.pi / 2
    target = (5 + 5j) * 1j**quarters
    final = [x == target.real, y == target.imag, w == start + np.pi / 2]
    ends = {"x0": [0, 0, start], "final": final, "constraints": within(u, 1)}
    plan = one_mode([x, y, w], [ca.cos(w), ca.sin(w), u], [u], cost=1, **ends).solve()
    close(plan.cost, np.pi / 2 + 4 * np.sqrt(2), rtol=1e-4)


def on_a_budget(**guesses):
    final = [x == 1, v == 0, ocp.integral(u**2) <= 12 / HELD]
    return ocp.Problem(CART, [ocp.Phase("rolling", **guesses)], 1, final=final, x0=[0, 0])


@pytest.mark.parametrize(
    "guesses",
    [
        {"duration_guess": 30},
        {"input_guess": [[1e-4], [1e-4]]},
        pytest.param({"input_guess": [[1e-9]] * 2, "duration_guess": 1e-4}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_a_guess_that_is_worse_than_none(guesses):
    close(on_a_budget(**guesses).solve().cost, 1, rtol=1e-6)


@pytest.mark.slow
def test_more_iterations_allowed_do_not_mean_fewer_tries():
    close(on_a_budget(duration_guess=30).solve(options={"max_iter": 1001}).cost, 1, rtol=1e-6)


@pytest.mark.parametrize(("start", "duration"), [(7, (0, 1000)), (9, None)])
@pytest.mark.slow
def test_stopping_a_swing_takes_many_periods(start, duration):
    """In time T an input can undo a motion along each direction a by ∫ |sin(a − t)| dt at most."""
    ends = {"x0": [start, 0], "final": [x == 0, v == 0], "duration": duration}
    plan = one_mode(
        [x, v], [v, u - x], [u], "auto", cost=1, constraints=within(u, 1), **ends
    ).solve()
    angles, times = np.linspace(0, np.pi, 500), np.linspace(0, plan.cost, 4001)
    reach = trapezoid(np.abs(np.sin(angles[:, None] - times)), times)
    close((start * np.abs(np.cos(angles)) / reach).max(), 1, 3e-4)


@pytest.mark.parametrize(
    ("build", "least"),
    [
        (unguided.time_as_a_final_cost, 4 / 3 * np.sqrt(6)),  # T + 12 / T³
        (unguided.target_from_the_start, 2 * np.sqrt(5)),
        (unguided.start_as_a_condition, 2 * np.sqrt(7)),
        (unguided.limited_rate, 4),
        (unguided.highest_rocket, -(2 * np.log(2) ** 2 + 2 / 3 * (1 - 2 * np.log(2)))),
        (unguided.soft_landing, np.sqrt(68)),  # a free fall, then full thrust
        (unguided.zermelo, 5.45787),  # by shooting on Zermelo's du/dt = cos² u
        (unguided.linear_tangent_steering, 0.554571),  # with tan u linear in time
    ],
)
def test_a_free_duration_with_no_hint_of_it(build, least):
    plan = build("auto").solve()
    close(plan.cost, least, rtol=1e-4)
    assert len(plan.trajectory.arcs[0].t) < 200


def test_a_plan_of_no_length_as_the_guess():
    ends = {"x0": [0, 0], "final": [x == 0, v == 0], "constraints": [u >= -1, u <= 1]}
    problem = one_mode([x, v], [v, u], [u], cost=1, **ends)
    close(problem.solve(problem.solve(), x0=[4, 0]).cost, 4, rtol=1e-6)


@pytest.mark.parametrize("intervals", [20, "auto"])
@pytest.mark.parametrize("terms", [{"cost": 1}, {"final_cost": ocp.phase_duration**2}])
def test_a_start_on_the_target_takes_no_time(terms, intervals):
    ends = {"x0": [1, 0], "final": [x == 1, v == 0], "constraints": [u >= -1, u <= 1]}
    plan = one_mode([x, v], [v, u], [u], intervals, **terms, **ends).solve()
    assert plan.verified and plan.durations[0] < 1e-9 and len(plan.trajectory.arcs[0].t) < 50


def test_a_floor_that_only_shows_in_the_right_scales_is_let_down():
    """J = T² − T³ / 12 at first, while the guess makes the other terms look vast."""
    phases, loss = [ocp.Phase("rolling", duration_guess=1e5)], ocp.phase_duration**2 - x
    plan = ocp.Problem(CART, phases, u**2 + x**2 / 100, final_cost=loss, x0=[0, 0]).solve()
    close(plan.cost, 0, 1e-9)


def test_a_target_right_behind_a_car():
    """The first tries shorten the phase to nothing, since driving on only leads away."""
    plan = unguided.target_behind_a_car("auto").solve()
    close(plan.cost, np.pi + 2 * np.arctan(0.2) + 5, rtol=1e-4)


@pytest.mark.parametrize("intervals", [20, "auto"])
@pytest.mark.parametrize(("weight", "guess"), [(0.01, None), (0.1, None), (0.1, 0.01)])
def test_doing_nothing_is_kept_only_if_it_is_cheapest(weight, guess, intervals):
    """A push for a time a, then braking for a time b; the lighter weight repays neither."""
    a, b = np.meshgrid(np.linspace(0, 5, 1001), np.linspace(0, 5, 1001))
    least = (a + b + weight * (((a**2 - b**2) / 2 + a * b - 10) ** 2 + (a - b) ** 2)).min()
    terms = {"final_cost": weight * ((x - 10) ** 2 + v**2), "constraints": within(u, 1)}
    phases = [ocp.Phase("rolling", intervals=intervals, duration_guess=guess)]
    plan = ocp.Problem(CART, phases, cost=1, x0=[0, 0], **terms).solve()
    close(plan.cost, least, rtol=1e-3)


@pytest.mark.slow
def test_a_bound_far_above_the_time_of_a_hop_changes_nothing():
    air = hm.Mode("air", [x, v], [v, -9.81])
    stance = hm.Mode("stance", [x, v], [v, 400 * (0.5 - x) - 9.81 - 2 * v + u], [u])
    jumps = [hm.Jump("land", air, stance, x - 0.5), hm.Jump("leave", stance, air, 0.5 - x)]
    phases = [ocp.Phase(air, "land"), ocp.Phase(stance, "leave", cost=u**2), ocp.Phase(air)]
    terms = {
        "constraints": [u >= 0, u <= 30],
        "final": [v == 0],
        "final_cost": 1e4 * (x - 1.1) ** 2,
    }
    hopper = hm.HybridSystem([air, stance], jumps)
    free, bounded = (
        ocp.Problem(hopper, phases, x0=[1, 0], duration=duration, **terms).solve().cost
        for duration in (None, (0, 10))
    )
    close(bounded, free, rtol=1e-5)
