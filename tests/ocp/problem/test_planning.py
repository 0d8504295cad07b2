"""Plans against closed forms, hand-written CasADi and Drake's limit cycle."""

import signal

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import ocp
from tests.cases import Case, ball, close, data
from tests.problems import (
    biped,
    catch_problem,
    hop_phases,
    hop_problem,
    juggle,
    juggle_problem,
    juggler,
    u,
    vp,
    walk_problem,
    zb,
    zp,
)

x, v, k = hm.symbols("x v k")
CART = hm.HybridSystem([hm.Mode("rolling", [x, v], [v, u], [u])])


@pytest.mark.parametrize("n", [10, 40])
def test_the_juggle_needs_no_guess_and_prints_nothing(n, capfd):
    close(juggle_problem(n).solve().cost, 2.85144 * n**2 / (n**2 - 1), rtol=1e-6)
    assert capfd.readouterr() == ("", "")


def test_the_jugglers_saltation_matrix_tends_to_its_limit():
    limit = [[-0.8, 1.8, 0, 0], [0, 1, 0, 0], [5.4, -5.4, -0.8, 1.8], [1.5, -1.5, 0, 1]]
    fine = hm.Reference(juggle_problem(400).solve().trajectory, periodic=True)
    coarse, fine = (np.abs(hm.linearize(r).saltation[0] - limit).max() for r in (juggle(), fine))
    close(coarse / fine, 10, 0.3)
    assert fine < 0.005


def test_the_catch():
    plan = catch_problem().solve()
    close([plan.cost, plan.trajectory.events[0].time], [8.6983110959, 0.44357403], 1e-8)
    run = hm.simulate(juggler(), [1, 0, 0, 0], (0, 1), hm.Reference(plan.trajectory))
    close(run.x_final[[0, 1, 3]], [1.2, 0, 0], 1e-7)
    close(plan.approach_rates, np.diff(run.events[0].x_before[2:]) * -1, 1e-6)


@pytest.mark.parametrize(
    ("name", "variant"),
    [
        ("free-durations-go-negative", None),
        *(("phase-shrinks-to-zero", v) for v in ("short", "tiny", "zero")),
    ],
)
def test_minimum_time_hard_cases(name, variant):
    case = Case(name, variant)
    guesses = case.given["duration_guess"]
    phases = [
        ocp.Phase("only", until, 8, duration_guess=g) for until, g in zip(("jump0", None), guesses)
    ]
    bounds = [case.u >= -1, case.u <= 1]
    plan = ocp.Problem(
        case.system, phases, 1, bounds, final=[case.x[0] == 1], x0=case.given["x0"]
    ).solve()
    close(plan.durations, case.expect["durations"], case.tolerance["durations"])
    close(plan.cost, case.expect["cost"], case.tolerance["cost"])
    times = np.linspace(*plan.trajectory.t_span, 101)
    assert np.isfinite(
        np.hstack([plan.trajectory.state(times), plan.trajectory.input(times)])
    ).all()


def skim(intervals):
    case = Case("plan-crosses-guard-between-nodes")
    ends = {"x0": [0.1, -1], "final": [case.x == ca.DM([0.1, 1])], "duration": 1}
    return ocp.Problem(case.system, [ocp.Phase("only", None, intervals)], case.u**2 / 2, **ends)


@pytest.mark.parametrize("intervals", [3, 50])
def test_a_plan_keeps_off_the_guard_between_nodes(intervals):
    plan = skim(intervals).solve()
    assert plan.trajectory.state(np.linspace(0, 1, 2001))[:, 0].min() >= 0
    assert 40 / 9 <= plan.cost <= (40 / 9 * 1.01 if intervals == 50 else np.inf)
    assert not hm.simulate(
        plan.trajectory.system, [0.1, -1], (0, 1), hm.Reference(plan.trajectory)
    ).events


def test_a_plan_that_fails_its_check_is_never_a_plain_success():
    with pytest.raises(ocp.VerificationError, match="'jump0' fires unplanned") as caught:
        skim(3).solve(refinements=0)
    close(caught.value.plan.cost, 6.84, 1e-6)
    with pytest.warns(hm.HybridWarning, match="would not follow"):
        assert skim(3).solve(refinements=0, strict=False).unplanned_events[0][0] == "jump0"


def test_the_integration_is_refined_until_the_tolerance_holds():
    spring = hm.HybridSystem([hm.Mode("m", [x, v], [v, u - 100 * x], [u])])
    plan = ocp.Problem(spring, [ocp.Phase("m", None, 4)], u**2, x0=[1, 0], duration=1).solve(
        tolerance=1e-8
    )
    close(plan.trajectory.x_final, [np.cos(10), -10 * np.sin(10)], 1e-6)
    assert plan.solves > 1 and plan.dynamics_error < 1e-8


def test_a_new_start_or_parameter_builds_nothing(monkeypatch):
    z = ball()["z"]
    problem = ocp.Problem(ball(), [ocp.Phase("air")], u**2, final=[z == 1], x0=[1, 0], duration=1)
    first = problem.solve()
    monkeypatch.setattr(ca, "nlpsol", lambda *_: pytest.fail("a second solver was built"))
    second = problem.solve(first, x0=[2, 0], parameters={"g": 4})
    close([first.cost, second.cost], np.array([4.905, 1.0]) ** 2 * 3 / (1 - 1 / 1600), rtol=1e-7)
    assert second.parameters["g"] == 4


def test_a_parameter_as_a_decision_variable():
    spring = hm.HybridSystem([hm.Mode("m", [x, v], [v, u - k * x], [u])], parameters={k: 7})
    ends = {"x0": [1, 0], "final": [x == -1, v == 0], "duration": 1}
    plan = ocp.Problem(spring, [ocp.Phase("m")], u**2, **ends, free_parameters={k: (1, 20)}).solve()
    close(plan.parameters["k"], np.pi**2, 1e-3)


def test_bounds_and_penalties_on_the_inputs_rate():
    ends = {"x0": [0, 0], "duration": 1, "initial": [u == 0]}
    bounded = ocp.Problem(
        CART,
        [ocp.Phase("rolling", None, 10)],
        constraints=[ocp.rate(u) <= 2],
        final_cost=-v,
        **ends,
    )
    close(bounded.solve().trajectory.arcs[0].u[:-1, 0], 0.2 * np.arange(10), 1e-6)
    smooth = ocp.Problem(
        CART, [ocp.Phase("rolling", None, 10)], ocp.rate(u) ** 2, final=[u == 0.9], **ends
    )
    close(smooth.solve().cost, 0.9, 1e-7)


def test_guesses_from_a_simulation_and_from_another_grid():
    problem, coarse = juggle_problem(30), juggle_problem(7).solve()
    run = hm.simulate(juggler(), [0, 0, 3.5, 0], (0, 1), stop_after=1)
    for guess in (coarse, run, [[0, 0, 4, 0], [0.8, 0, 0, 0], [0, 0, -4, 0]]):
        close(problem.solve(guess).cost, 2.85144 * 900 / 899, rtol=1e-6)


def test_a_guard_that_reads_the_input():
    ground, air = hm.Mode("ground", [x, v], [0, 0], [u]), hm.Mode("air", [x, v], [v, u - 10], [u])
    system = hm.HybridSystem([ground, air], [hm.Jump("lift", ground, air, 10 - u)])
    phases = [ocp.Phase(ground, "lift", 4, duration=0.5), ocp.Phase(air, duration=1)]
    plan = ocp.Problem(system, phases, (u - 12) ** 2, x0=[0, 0]).solve()
    run = hm.simulate(system, [0, 0], (0, 1.5), hm.Reference(plan.trajectory))
    close(np.r_[run.event_times, run.x_final], [0.5, 1, 2], 1e-6)


def test_the_five_link_gait_of_the_hand_written_problem():
    plan = walk_problem().solve()
    close(plan.cost, 3.910951, rtol=1e-5)
    assert plan.iterations <= 30  # although the clearance meets the guard at the last node


@pytest.mark.parametrize(
    "step", [0.2, *(pytest.param(s, marks=pytest.mark.slow) for s in (0.3, 0.4, 0.5)), 0.6]
)
def test_five_link_gaits_within_the_friction_cone(step):
    motion = walk_problem(step, friction=True).solve().trajectory
    run = hm.simulate(biped(), motion.state(0), (0, 0.8), hm.Reference(motion), stop_after=1)
    close(run.x_final, motion.state(0), 2e-3)
    close(run.sample("foot", run.t_span[1], "left"), [step, 0], 1e-4)
    forces = np.vstack(
        [
            motion.sample("ground_force", np.linspace(0, 0.699, 500)),
            motion.sample("impulse", 0.7, "left"),
        ]
    )
    assert (np.abs(forces[:, 0]) <= 0.601 * forces[:, 1]).all()


@pytest.mark.slow
def test_the_least_cost_of_transport_with_a_free_period():
    power = 0.05 * ca.sumsqr(biped()["u"]) + 40  # heat in the motors, and the electronics
    transport = power / (40 * 9.81 * 0.4)
    free = walk_problem(0.4, (0.3, 2), True, transport).solve()
    period = free.durations[0]
    assert 0.31 < period < 1.9
    assert all(
        walk_problem(0.4, period * s, True, transport).solve(free).cost > free.cost
        for s in (0.95, 1.05)
    )


def test_the_least_effort_compass_gait_is_drakes_limit_cycle():
    walker, cycle = hm.library.compass_gait(), data("compass_gait")["values"]["limit_cycle"]
    step = ocp.Phase("swing_phase", "heel_strike", 30, [[-0.2, 0.3, 1, 0.4], [0.3, -0.2, 1.4, 1.5]])
    plan = ocp.Problem(
        walker, [step], walker["torque"] ** 2, duration=(0.4, 1.2), periodic=True
    ).solve()
    assert plan.cost < 1e-12
    close(
        np.r_[plan.trajectory.state(0), plan.durations],
        cycle["post_impact_fixed_point"] + cycle["step_periods"],
        1e-4,
    )


@pytest.mark.slow
def test_the_hopper_gets_a_gait_and_five_hops_onto_a_step():
    gait = hop_problem().solve().trajectory
    x0 = gait.arcs[0].x[0]
    close(gait.x_final - x0, [1.4, 0, 0, 0, 0, 0], 1e-7)
    stepped = gait.system.with_parameters(step_height=0.15, step_position=3.2)
    phases = [phase for hop in range(5) for phase in hop_phases(stepped, 1.4 * hop)]
    final = [stepped["forward"] == 7, stepped["lean"] == x0[4]]
    plan = ocp.Problem(stepped, phases, x0=x0, final=final).solve()
    reference = hm.Reference(plan.trajectory)
    for arc, event in zip(plan.trajectory.arcs, plan.trajectory.events):
        run = hm.simulate(stepped, arc.x[0], (arc.t[0], 10), reference, arc.mode, stop_after=1)
        close(np.r_[run.event_times, run.x_final], np.r_[event.time, event.x_after], 1e-3)
    close(run.sample("height", run.t_span[1]), [0.15 + np.cos(x0[4])], 1e-4)


@pytest.mark.parametrize("unit", [1e-6, 1e-4, 1e3])
def test_the_catch_is_the_same_on_any_time_scale(unit):
    flight = juggler().modes[0]
    mode = hm.Mode("flight", flight.x, flight.flow / unit, flight.u)
    hit = hm.Jump("hit", mode, mode, zb - zp, juggler().jumps[0].reset)
    system = hm.HybridSystem([mode], [hit], parameters=juggler().parameters)
    phases, final = [ocp.Phase(mode, hit), ocp.Phase(mode)], [zb == 1.2, zp == 0, vp == 0]
    plan = ocp.Problem(system, phases, u**2, final=final, x0=[1, 0, 0, 0], duration=unit).solve()
    close(np.array([plan.cost, plan.durations[0]]) / unit, [8.6983110959, 0.44357403], 1e-7)


def test_a_plan_that_grazes_its_guard_warns():
    with pytest.warns(hm.HybridWarning, match="approach_rate"):
        ocp.Problem(ball(), [ocp.Phase("air", "bounce")], u**2, periodic=True).solve()


def test_a_period_after_which_the_system_does_not_repeat_is_a_fault():
    table = hm.library.ball_on_table(amplitude=0.02)
    phase = ocp.Phase("flight", "bounce", guess=[[0, 2], [0.3, 0], [0, -2]])
    free = {"free_parameters": ["restitution", "gravity"], "final": [v == -2]}
    with pytest.raises(ocp.VerificationError, match=r"does not repeat after 0\.5 s"):
        ocp.Problem(table, [phase], duration=0.5, periodic=True, **free).solve()


def test_a_failed_solve_names_the_constraint_and_keeps_the_iterate():
    limits = {"speed limit": v**2 <= 1}
    problem = ocp.Problem(
        CART, [ocp.Phase("rolling")], u**2, limits, x0=[0, 0], final=[v == 3], duration=1
    )
    with pytest.raises(
        ocp.SolveError, match=r"(speed limit|v == 3): off by .* in phase 0 at t = 1"
    ) as caught:
        problem.solve()
    assert not caught.value.plan.verified and caught.value.plan.trajectory.t_span == (0, 1)


@pytest.fixture
def ctrl_c_raises():
    """A process that a script starts in the background inherits a SIGINT that is ignored."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def test_progress_options_and_ctrl_c(capfd, ctrl_c_raises):
    problem, seen = juggle_problem(), []
    problem.solve(progress=True)
    assert "iteration    1" in capfd.readouterr().err
    with pytest.raises(ocp.SolveError, match="ran out of iterations"):
        problem.solve(options={"max_iter": 1})
    with pytest.raises(KeyboardInterrupt):
        problem.solve(progress=lambda n, *_: seen.append(n) or signal.raise_signal(signal.SIGINT))
    assert len(seen) <= 2
    close(problem.solve().cost, 2.853223, 1e-6)


MISTAKES = {
    "cost is a relation": lambda: juggle_problem(cost=u <= 1),
    r"Phase\(..., cost=\)": lambda: hop_problem(cost=hm.symbols("swing") ** 2),
    "'linear_solver': 'ma57'": lambda: juggle_problem().solve(options={"linear_solver": "ma57"}),
    "uses 'k'": lambda: juggle_problem(cost=k * u**2),
    "no jump named 'hti'": lambda: ocp.Problem(juggler(), [ocp.Phase("flight", "hti")]),
    "Give it until=; jumps that leave its mode: 'touchdown'": lambda: ocp.Problem(
        hm.library.hopper(), [ocp.Phase("flight"), ocp.Phase("stance")]
    ),
    "must be a relation": lambda: juggle_problem(constraints=[u - 1]),
    "cannot both hold": lambda: juggle_problem(constraints=[u >= 1, u <= -1]),
    "needs 4 values": lambda: juggle_problem().solve([[1, 2]]),
    "zb is nan": lambda: juggle_problem(x0=[np.nan, 0, 0, 0]),
    "above the limit": lambda: ocp.Phase("flight", intervals=10**9),
    "IPOPT does not accept": lambda: juggle_problem().solve(options={"max_itr": 3}),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_mistakes(words, capfd):
    with pytest.raises(hm.ArgumentError, match=words):
        MISTAKES[words]()
    assert capfd.readouterr() == ("", "")
