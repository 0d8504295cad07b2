"""The stage-wise solver against closed forms, dense linear algebra and IPOPT."""

import io
import pickle
import sys

import casadi as ca
import pytest

import hybrid_models as hm
import ocp
from hybrid_models.core import progress
from ocp.solvers import Solution, Stagewise
from tests.cases import close
from tests.compiling import Terminal
from tests.problems import catch_problem, walk_problem
from tests.quadruped import JUMP_COST, jump_problem

x, v, u, k = hm.symbols("x v u k")
ROLLING = hm.Mode("rolling", [x, v], [v, k * u], [u])
CART = hm.HybridSystem([ROLLING], parameters={k: 1.0})


def move(intervals=10, **more):
    phases = [ocp.Phase(ROLLING, intervals=intervals, duration=1)]
    return ocp.Problem(CART, phases, u**2, final=[x == 1, v == 0], x0=[0, 0], **more)


def test_a_quadratic_problem_takes_one_newton_step_and_its_refinement():
    plan = move().solve(solver="stagewise")
    assert plan.solver == "stagewise" and plan.verified and plan.iterations <= 2
    close(plan.cost, 12 / (1 - 1 / 10**2), rtol=1e-9)  # with n held inputs, 12 / (1 − 1/n²)
    close(plan.costate(0.3)[0], -2 * plan.cost, rtol=1e-7)


def test_least_time_with_free_durations_and_bounds():
    phases = [ocp.Phase(ROLLING, intervals=2, duration_guess=0.5) for _ in range(2)]
    limits, final = [u >= -1, u <= 2], [x == 3, v == 0]
    plan = ocp.Problem(CART, phases, 1, limits, final=final, x0=[0, 0]).solve(solver="stagewise")
    assert plan.solver == "stagewise"
    close(plan.cost, 3.0, rtol=1e-7)  # 1 s at +2, then 2 s at −1


def test_equalities_that_repeat_each_other_along_the_path():
    hold = [u == 2, 3 * u == 6]
    plan = ocp.Problem(CART, [ocp.Phase(ROLLING, duration=1)], x**2, hold, x0=[0, 0]).solve(
        solver="stagewise"
    )
    assert plan.solver == "stagewise"
    close(plan.cost, 1 / 5, rtol=1e-7)  # x = t²


def of_other_sizes():
    y = hm.symbols("y")
    slow = hm.Mode("slow", [y], [u], [u])
    drop = hm.Jump("drop", ROLLING, slow, reset=[x + v])
    phases = [ocp.Phase(ROLLING, drop, 6, duration=(0.2, 2)), ocp.Phase(slow, intervals=4)]
    system = hm.HybridSystem([ROLLING, slow], [drop], parameters={k: 1.0})
    return ocp.Problem(system, phases, u**2, final=y == 2, x0=[0, 0], duration=2.5)


PROBLEMS = {
    "a guarded jump at a free time": catch_problem,
    "modes of different size": of_other_sizes,
    "a limit on the state": lambda: move(constraints=v <= 1.3),
    "a limit on a rate": lambda: move(constraints=[v <= 1.35, ocp.rate(u) >= -21]),
    "a free parameter": lambda: move(free_parameters={k: (0.1, 9)}, final_cost=k**4),
    "links": lambda: move(final_cost=ocp.integral(v**4) * ocp.at_start(u) ** 2),
}


@pytest.mark.parametrize("make", PROBLEMS.values(), ids=PROBLEMS)
def test_it_finds_what_ipopt_finds(make):
    problem = make()
    ours, theirs = (problem.solve(solver=name) for name in ("stagewise", "ipopt"))
    assert (ours.solver, theirs.solver) == ("stagewise", "ipopt")
    close(ours.cost, theirs.cost, rtol=1e-6)
    close(ours.durations, theirs.durations, 1e-5)
    close(ours.costate(0.13), theirs.costate(0.13), 1e-4, 1e-4)


@pytest.mark.slow
def test_a_periodic_gait():
    plan = walk_problem().solve(solver="stagewise")
    assert plan.solver == "stagewise" and plan.verified
    close(plan.cost, 3.910951, rtol=1e-5)  # by hand-written Opti


def test_which_solver_goes_first():
    assert move().solve().solver == move().solve(options={"max_iter": 50}).solver == "ipopt"
    assert move("auto").solve(solver="stagewise").solver == "ipopt"
    plan = move().solve(solver="stagewise")
    assert "stagewise" in repr(plan) and pickle.loads(pickle.dumps(plan)).solver == "stagewise"
    with pytest.raises(hm.ArgumentError, match="IPOPT's"):
        move().solve(solver="stagewise", options={"max_iter": 50})
    with pytest.raises(hm.ArgumentError, match="stagewise"):
        move().solve(solver="riccati")


def test_ipopt_takes_over_after_a_failure(monkeypatch):
    def give_up(self, scaled, start, *_):
        return Solution("Maximum_Iterations_Exceeded", 7, start, start, start, "stagewise")

    monkeypatch.setattr(Stagewise, "solve", give_up)
    plan = move().solve(solver="stagewise")
    assert plan.solver == "ipopt" and plan.verified and plan.iterations > 7


@pytest.mark.slow
def test_what_cannot_be_met_is_named():
    with pytest.raises(ocp.SolveError, match="cannot all be met"):
        move(constraints=[u <= 1, u >= -1]).solve(solver="stagewise")


@pytest.mark.parametrize(
    ("stream", "option", "is_shown"),
    [(Terminal, None, True), (Terminal, False, False), (io.StringIO, None, False)],
)
def test_progress_shows_on_a_terminal_alone(monkeypatch, stream, option, is_shown):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(sys, "stderr", stream())
    move().solve(progress=option)
    shown = sys.stderr.getvalue()
    assert ("Planning" in shown and "iteration" in shown) if is_shown else not shown


@pytest.mark.slow
def test_the_quadruped_jumps(monkeypatch):
    monkeypatch.setenv("SALTUS_COMPILE", "auto")
    problem = jump_problem()
    plan, rough = problem.solve(), problem.solve(tolerance=3e-3)
    assert plan.verified and rough.verified and plan.solver == rough.solver == "stagewise"
    close(plan.cost, JUMP_COST, rtol=1e-5)
    close(rough.cost, JUMP_COST, rtol=1e-3)
    take_off = plan.trajectory.events[0].x_before
    robot = hm.library.quadruped_robot()
    velocity = ca.Function("velocity", [robot.mechanism.x], [robot.base.velocity])(take_off)
    close(
        velocity.full().ravel(), [0.91137, 0.00031, 1.58975], 1e-2
    )  # from the same source as the cost
