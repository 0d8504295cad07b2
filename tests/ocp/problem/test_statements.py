"""Knots, rates, integrals, links between phases, costates and pickling, against closed forms."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from tests import published
from tests.cases import close
from tests.problems import catch_problem, one_mode

x, v, u, k = hm.symbols("x v u k")
CART = hm.HybridSystem([hm.Mode("rolling", [x, v], [v, u], [u])])
REST_TO_REST = {"x0": [0, 0], "final": [x == 1, v == 0], "duration": 1}


def waypoint(intervals=20, **options):
    phases = [
        ocp.Phase("rolling", None, intervals, duration=1, final=[x == 1]),
        ocp.Phase("rolling", None, intervals, duration=2, final=[x == 0, v == 0]),
    ]
    return ocp.Problem(CART, phases, u**2, x0=[0, 0], **options)


def test_a_knot_against_the_least_norm_inputs():
    edges = np.r_[np.linspace(0, 1, 21), np.linspace(1, 3, 21)[1:]]
    middles = (edges[1:] + edges[:-1]) / 2
    rows = np.array([np.maximum(1 - middles, 0), 3 - middles, np.ones(40)]) * np.diff(edges) ** 0.5
    plan = waypoint().solve()
    close(plan.cost, np.sum(np.linalg.lstsq(rows, [1, 0, 0], rcond=None)[0] ** 2), rtol=1e-9)
    (arc,) = plan.trajectory.arcs
    close(arc.t, edges, 1e-15)
    for guess in (plan, plan.trajectory):
        close(waypoint().solve(guess).cost, plan.cost, rtol=1e-9)


@pytest.mark.parametrize("intervals", [20, "auto"])
def test_a_bound_on_a_rate_spans_a_knot(intervals):
    motion = (
        waypoint(intervals, constraints=published.between(ocp.rate(u), -7, 7)).solve().trajectory
    )
    before, after = (motion.input(1.0, side)[0] for side in ("left", "right"))
    assert abs(after - before) <= (7 / 20 if intervals == 20 else 0) + 1e-7
    inputs = motion.input(0.025 + 0.1 * np.arange(30))[:, 0]
    assert 6.9 < np.abs(np.diff(inputs)).max() / 0.1 < 7.001


def test_a_rate_in_final_is_the_last_change():
    steady = ocp.rate(u) == 0
    first = one_mode([x, v], [v, u], [u], cost=u**2, initial=[steady], **REST_TO_REST).solve()
    ends = {**REST_TO_REST, "final": [x == 1, v == 0, steady]}
    last = one_mode([x, v], [v, u], [u], cost=u**2, **ends).solve()
    close(last.trajectory.arcs[0].u[:-1], -first.trajectory.arcs[0].u[-2::-1], 1e-7)


def test_least_jerk_on_automatic_intervals():
    ends = {"x0": [0, 0], "initial": [u == 0], "final": [x == 1, v == 0, u == 0], "duration": 1}
    close(
        one_mode([x, v], [v, u], [u], "auto", cost=ocp.rate(u) ** 2, **ends).solve().cost,
        720,
        rtol=1e-4,
    )


def test_an_input_guess_picks_the_optimum():
    wells = hm.HybridSystem([hm.Mode("m", [x], [u], [u])])
    for sign in (-1, 1):
        phase = ocp.Phase("m", input_guess=[0.5 * sign, 2 * sign])
        plan = ocp.Problem(wells, [phase], (u**2 - 1) ** 2, x0=[0], duration=1).solve()
        close(plan.trajectory.x_final, [sign], 1e-7)


def test_an_integral_runs_over_its_phase_or_the_whole_plan():
    """The effort that can be spent, E, takes x' = u as far as √(E T)."""
    line, effort = hm.HybridSystem([hm.Mode("m", [x], [u], [u])]), ocp.integral(u**2)
    phases = [ocp.Phase("m", duration=1, final=[effort <= 1]), ocp.Phase("m", duration=3)]
    plan = ocp.Problem(line, phases, final=[effort <= 13], final_cost=-x, x0=[0]).solve()
    close(plan.trajectory.state([1, 4])[:, 0], [1, 7], 1e-6)
    as_final = one_mode([x, v], [v, u], [u], final_cost=ca.sqrt(effort + 1), **REST_TO_REST).solve()
    close(as_final.cost, np.sqrt(12 * 400 / 399 + 1), 1e-7)


def test_links_between_phases_and_within_an_integral():
    line = hm.HybridSystem([hm.Mode("m", [x], [u], [u])])
    phases = [ocp.Phase("m", duration=1) for _ in range(3)]
    gain = ocp.at_end(x, phase=-1) - ocp.at_end(x, phase=0)
    plan = ocp.Problem(
        line, phases, u**2, final=[gain == 2, ocp.at_start(x, 1) == -1], x0=[0]
    ).solve()
    close(plan.trajectory.state([1, 2, 3])[:, 0], [-1, 0, 1], 1e-8)
    # A mean of 1 above the start takes the parabola 3t − 3t²/2, at a cost of 3.
    mean = [ocp.integral(x - ocp.at_start(x)) == 1]
    close(
        one_mode([x], [u], [u], "auto", cost=u**2, final=mean, x0=[5], duration=1).solve().cost,
        3,
        1e-6,
    )


def test_an_integral_within_at_end_is_that_of_the_phase_named():
    line, moved = hm.HybridSystem([hm.Mode("m", [x], [u], [u])]), ocp.integral(u)
    halved = [2 * moved == ocp.at_end(moved, phase=0)]
    phases = [ocp.Phase("m", duration=1, final=[x == 1]), ocp.Phase("m", duration=1, final=halved)]
    close(ocp.Problem(line, phases, u**2, x0=[0]).solve().trajectory.x_final, [1.5], 1e-8)


def test_a_stiff_costate_ends_at_the_final_costs_gradient():
    plan = one_mode(
        [v], [1e4 * (u - v)], [u], cost=u**2, final_cost=(v - 1) ** 2, x0=[0], duration=1
    ).solve()
    close(plan.costate(1), 2 * (plan.trajectory.x_final - 1), 1e-8)


def test_links_can_be_written_in_mx():
    position, speed = ca.MX.sym("x"), ca.MX.sym("u")
    final = [ocp.integral(speed) + position == 2]
    close(
        one_mode([position], [speed], [speed], cost=speed**2, final=final, x0=[0], duration=1)
        .solve()
        .cost,
        1,
        1e-8,
    )


def test_the_costate_of_bryson_and_denham():
    plan = published.bryson_denham().solve()
    before, after = np.array([0, 0.1, 0.2]), np.array([0.8, 0.9, 1])
    close(plan.costate(before), np.c_[18 + 0 * before, 6 - 18 * before], 0.02)
    close(plan.costate(after), np.c_[-18 + 0 * after, 18 * after - 12], 0.02)
    assert plan.costate(0.1).shape == (2,)


@pytest.mark.parametrize("lag", [0.1, 1e-5])
def test_the_costate_is_the_gradient_of_the_cost(lag):
    a, start = hm.symbols("a"), np.array([1.0, 0.5, 0.2])
    flow, cost = [v, a - ca.sin(x), (u - a) / lag], u**2 + x**2
    problem = one_mode([x, v, a], flow, [u], 8, cost=cost, final_cost=v**2, x0=start, duration=2)
    plan = problem.solve()
    costs = [[problem.solve(plan, x0=start + h * e).cost for h in (1e-2, -1e-2)] for e in np.eye(3)]
    close(pickle.loads(pickle.dumps(plan)).costate(0), -np.diff(costs)[:, 0] / 2e-2, 1e-7, 1e-3)


def test_the_costate_across_a_jump_gives_the_inputs():
    """∂H/∂u = 2u + λ_vp vanishes on average over each interval."""
    plan = catch_problem().solve()
    middles = np.concatenate([(arc.t[1:] + arc.t[:-1]) / 2 for arc in plan.trajectory.arcs])
    close(plan.costate(middles)[:, 3], -2 * plan.trajectory.input(middles)[:, 0], 1e-5)
    hit = plan.trajectory.event_times[0]
    assert abs(plan.costate(hit, "left")[3] - plan.costate(hit)[3]) > 1


@pytest.mark.slow
def test_a_problem_travels_to_a_spawned_process_and_its_plan_comes_back():
    problem = published.hanging_chain(20)
    here = problem.solve()
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(methodcaller("solve"), problem).result()
    close([there.cost, here.cost], [5.06912] * 2, 1e-5)
    close(there.costate(0.5), here.costate(0.5), 1e-9)


MISTAKES = {
    "'auto', not 'many'": lambda: ocp.Phase("rolling", intervals="many"),
    "input_guess for mode 'rolling' needs 1 values": lambda: ocp.Phase(
        CART.modes[0], input_guess=[[1, 2]]
    ),
    r"at_end\(x, phase=2\) names no phase": lambda: waypoint(final=[ocp.at_end(x, phase=2) == 1]),
    "integrated already": lambda: ocp.Phase("rolling", cost=ocp.integral(u**2)),
    "only the inputs of mode 'rolling' have rates": lambda: waypoint(final_cost=ocp.rate(x)),
    "a place in the list": lambda: ocp.at_start(x, phase="rolling"),
    "integral is a relation": lambda: ocp.integral(x == 1),
    "uses 'k'": lambda: waypoint(final_cost=ocp.integral(k)),
    r"uses integral\(u\), which only plans have": lambda: hm.HybridSystem(
        [hm.Mode("m", [x], [ocp.integral(u)], [u])]
    ),
    "outside this trajectory": lambda: waypoint().solve().costate(4),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words):
    with pytest.raises(hm.ArgumentError, match=words):
        MISTAKES[words]()
