"""Plans on contact systems, against closed forms, and replayed with all contacts armed."""

import pickle

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import hybrid_models as hm
import mpc
import ocp
from hybrid_models.mechanics import Contact, Mechanism, contact_system
from ocp import Phase, Problem

G = 9.81
x, y, z, tilt, vx, vy, vz, spin = hm.symbols("x y z tilt vx vy vz spin")
push, lift, twist, mu, bounce = hm.symbols("push lift twist mu bounce")


def lander(restitution=0, **keywords):
    body = Mechanism(y, vy, vy**2 / 2, G * y, lift)
    return contact_system(body, [Contact("ground", y, restitution=restitution)], lift, **keywords)


def puck(friction=0.5, restitution=0):
    body = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, G * y, [push, 0])
    return contact_system(body, [Contact("ground", y, x, friction, restitution)], push)


def rod():
    body = Mechanism([y, tilt], [vy, spin], (vy**2 + spin**2 / 12) / 2, G * y, [lift, twist])
    ends = [Contact("left", y - ca.sin(tilt) / 2), Contact("right", y + ca.sin(tilt) / 2)]
    return contact_system(body, ends, [lift, twist])


def rough_rod(metre=1.0, second=1.0, kilogram=1.0):
    kinetic = kilogram * (vx**2 + vy**2 + (metre * spin) ** 2 / 12) / 2
    weight = kilogram * G * metre / second**2
    body = Mechanism([x, y, tilt], [vx, vy, spin], kinetic, weight * y, [push, lift, twist])
    ends = [
        Contact(name, y + a * ca.sin(tilt), x + a * ca.cos(tilt), 0.5)
        for name, a in (("left", -metre / 2), ("right", metre / 2))
    ]
    return contact_system(body, ends, [push, lift, twist])


def sledge(friction=0.5, **keywords):
    """A load of 1 kg at z is pushed along a sledge of 0.1 kg."""
    kinetic = 0.1 * vx**2 / 2 + 1.1 * vy**2 / 2 + (vx + vz) ** 2 / 2
    body = Mechanism([x, y, z], [vx, vy, vz], kinetic, 1.1 * G * y, [0, 0, push])
    return contact_system(body, [Contact("runner", y, x, friction)], push, **keywords)


def least_effort(seconds, distance, speed=None, bias=0.0):
    """∫ u² over 20 held inputs that add that much to a unit mass under u + bias."""
    h = seconds / 20
    rows = h * np.array([seconds - h * (np.arange(20) + 0.5), np.ones(20)])
    wanted = np.array([distance, speed or 0.0]) - bias * rows.sum(axis=1)
    count = 1 if speed is None else 2
    return h * (np.linalg.lstsq(rows[:count], wanted[:count], rcond=None)[0] ** 2).sum()


def jumps(trajectory):
    return [event.jump.name for event in trajectory.events]


def replayed(plan, *names, error=1e-6):
    planned = plan.trajectory
    run = hm.simulate(planned.system, planned.arcs[0].x[0], planned.t_span, hm.Reference(planned))
    assert plan.verified and jumps(planned) == jumps(run) == list(names)
    assert run.event_times == approx(planned.event_times, abs=error)
    assert run.x_final == approx(planned.x_final, abs=error)
    return plan


def test_both_ends_land_together():
    phases = [Phase("free", duration=0.4), Phase("left+right", duration=0.2)]
    plan = Problem(rod(), phases, lift**2 + twist**2, x0=[1, 0.2, 0, 0]).solve()
    replayed(plan, "free -> left+right")
    exact = least_effort(0.4, -1, bias=-G) + least_effort(0.4, -0.2 / 12)
    assert plan.cost == approx(exact, rel=1e-6) and exact == approx(2.185217, abs=1e-6)
    assert plan.trajectory.x_final == approx(np.zeros(4), abs=1e-8)


def test_a_step_of_the_input_lifts_off_at_no_cost_and_under_a_tracker():
    phases = [Phase("ground", duration=0.5), Phase("free", duration=1)]
    plan = Problem(lander(), phases, lift**2, final=[y == 3], x0=[0, 0]).solve()
    assert replayed(plan, "ground -> free").cost == approx(least_effort(1, 3, bias=-G), rel=1e-7)
    gains = ocp.jump_lqr(hm.Reference(plan.trajectory), Q=10, R=0.1, dt=0.01)
    run = hm.simulate(plan.trajectory.system, [0, 0], (0, 1.5), mpc.LQR(gains))
    assert run.event_times == approx([0.5]) and run.x_final[0] == approx(3, abs=1e-3)


def test_a_flight_that_would_rather_wait_hovers_on_the_ground():
    phases = [Phase("ground", duration=0.5), Phase("free", duration=3)]
    plan = Problem(lander(), phases, lift**2 + 1e3 * y, final=[y == 1], x0=[0, 0]).solve()
    replayed(plan, "ground -> free")
    assert plan.trajectory.sample("y", np.linspace(0, 3.5, 3000)).min() > -1e-12
    assert plan.trajectory.events[0].u[0] > 1.01 * G > plan.trajectory.input(0.51)[0]


def test_landing_with_more_thrust_than_weight_does_not_spoil_the_optimum():
    phases = [Phase("free", duration=1, final=[vy >= -0.3]), Phase("ground", duration=0.5)]
    plan = Problem(lander(), phases, lift**2, final=[y == 0, vy == 0], x0=[1, 0]).solve()
    replayed(plan, "free -> ground")
    assert plan.cost == approx(least_effort(1, -1, -0.3, -G), rel=1e-7)
    assert plan.trajectory.input(0.999)[0] > G > plan.trajectory.events[0].u[0]


def test_a_block_breaks_away_and_stops_in_the_least_time():
    rest, fast, slow = Phase("ground", duration=0.2), 10 + G / 2, 10 - G / 2
    phases = [rest, Phase("ground:forward", intervals="auto"), rest]
    problem = Problem(puck(), phases, 1, [push <= 10, push >= -10], final=[x == 1], x0=[0] * 4)
    plan = replayed(problem.solve(), "ground -> ground:forward", "ground:forward -> ground")
    assert plan.cost == approx(0.4 + np.sqrt(2 / fast + 2 / slow), rel=1e-4)


def test_a_periodic_slide_reverses():
    out = Phase("ground:forward", duration=1, final=[x == 1])
    phases = [out, Phase("ground:backward", duration=1)]
    plan = Problem(puck(), phases, push**2, initial=[x == 0], periodic=True).solve()
    assert plan.verified and plan.cost == approx(2 * least_effort(1, 1, 0, -G / 2), rel=1e-7)


@pytest.mark.parametrize("intervals", [20, "auto"])
def test_a_force_that_no_input_changes_falls_through_zero(intervals):
    bead = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, G * y, [push * y, -push * x])
    dome = contact_system(bead, [Contact("dome", ca.sqrt(x**2 + y**2) - 1)], push)
    phases = [Phase("dome", intervals=intervals), Phase("free", intervals=intervals, duration=0.3)]
    plan = replayed(
        Problem(dome, phases, push**2, x0=[0, 1, 1, 0]).solve(), "dome -> free", error=1e-4
    )
    (event,) = plan.trajectory.events
    assert event.x_before[1] == approx((2 + 1 / G) / 3, rel=1e-5) and not event.timed


def test_an_active_cone_replays_without_slipping():
    plan = Problem(sledge(), [Phase("runner")], 1, final=[z == 1, vz == 0], x0=[0] * 6).solve()
    assert replayed(plan).cost == approx(2 / np.sqrt(0.5 * 1.1 * G), rel=1e-6)


def test_the_least_friction_is_found_by_a_pickled_problem():
    system, there = sledge(mu, parameters={mu: 0.5}), [z == 1, vz == 0]
    problem = Problem(
        system, [Phase("runner")], None, (), (), there, mu, [0] * 6, 0, 1, free_parameters=[mu]
    )
    plan = pickle.loads(pickle.dumps(problem)).solve()
    assert replayed(plan).parameters["mu"] == approx(4 / (1.1 * G), rel=1e-6)


def test_a_free_start_is_put_on_its_contacts_and_restating_them_does_no_harm():
    system = sledge()
    phase = Phase("runner", guess=[[0, 0.3, 0, 1, 1, 1]], duration=2)
    ends = [x == 0, z == 0, vz == 0], [y == 0, z == 1, vx == 0, vz == 0]
    limits = [y >= 0, system["runner_force"] >= 0]
    plan = Problem(system, [phase], system["runner_friction"] ** 2, limits, *ends).solve()
    assert replayed(plan).cost == approx(least_effort(2, 1, 0), rel=1e-7)


@pytest.mark.parametrize(("friction", "impulse"), [(0.1, "ground:forward"), (2.0, "ground")])
def test_a_bounce_sticks_or_slides_as_it_must(friction, impulse):
    phases = [Phase("free", until="ground"), Phase("free", duration=0.1)]
    plan = Problem(puck(friction, 0.5), phases, push**2, x0=[0, 1, 4, 0]).solve()
    replayed(plan, f"free -> free (ground lands; impulse at {impulse})")
    fall = np.sqrt(2 * G)
    after = [max(4 - friction * 1.5 * fall, 0), fall / 2]
    assert plan.trajectory.events[0].x_after[2:] == approx(after, abs=1e-7)


@pytest.mark.parametrize(
    ("mode", "until", "x0", "made", "cost"),
    [
        ("free", "ground", [1, 0], "free -> ground", least_effort(1, -1, bias=-G)),
        ("ground", "ground lifts", [0, 0], "ground -> free", 0),
        ("ground", "ground -> free", [0, 0], "ground -> free", 0),
    ],
)
def test_an_event_ends_the_plan(mode, until, x0, made, cost):
    plan = Problem(lander(), [Phase(mode, until, duration=1)], lift**2, x0=x0).solve()
    assert plan.verified and jumps(plan.trajectory) == [made]
    assert plan.cost == approx(cost, abs=1e-7)


@pytest.mark.parametrize(
    ("phases", "x0", "words"),
    [
        ([Phase("free"), Phase("ground")], [1, 0], "restitution 0.5, so it bounces"),
        ([Phase("ground")], [0.1, 0], "the gap of contact 'ground' is 0.1, not zero"),
        ([Phase("free")], [-0.1, 0], "x0 penetrates contact 'ground'"),
        ([Phase("free", "wall")], [1, 0], "one of 'ground lands'"),
        ([Phase("ground", "ground lifts"), Phase("ground")], [0, 0], "does not lead from"),
    ],
)
def test_what_cannot_be_is_refused(phases, x0, words):
    system = lander(bounce, parameters={bounce: 0.5})
    with pytest.raises(hm.ArgumentError, match=words):
        Problem(system, phases, lift**2, x0=x0, duration=1).solve()


def test_a_plan_that_must_pull_fails():
    with pytest.raises(ocp.SolveError, match="contact 'ground' does not pull"):
        Problem(lander(), [Phase("ground", duration=1)], lift**2, [lift >= 12], x0=[0, 0]).solve()


def test_a_plan_that_pulls_between_nodes_is_not_verified():
    t = ca.SX.sym("t")
    body = Mechanism(y, vy, vy**2 / 2, G * y, 12 * ca.sin(ca.pi * t) ** 2, t=t)
    problem = Problem(
        contact_system(body, [Contact("ground", y)]),
        [Phase("ground", intervals=1, duration=1)],
        x0=[0, 0],
    )
    with pytest.raises(
        ocp.VerificationError, match=r"'ground lifts' happens unplanned at t = 0\.359"
    ):
        problem.solve(refinements=0)


def test_the_simulator_decides_whether_the_planned_jump_is_made():
    """The right end lands as well, and a short rod's left end alone would lift it."""
    body = Mechanism([y, tilt], [vy, spin], (vy**2 + spin**2 / 12) / 2, G * y)
    ends = [Contact("left", y - ca.sin(tilt) / 10), Contact("right", y + ca.sin(tilt) / 10)]
    problem = Problem(contact_system(body, ends), [Phase("free", "free -> left")], x0=[1, 0, 0, 0])
    with pytest.raises(ocp.VerificationError, match=r"make the jump 'free -> left\+right'"):
        problem.solve(refinements=0)


@pytest.mark.slow
@pytest.mark.parametrize("units", [(1, 1, 1), (1e-6, 1, 1), (1e3, 1e-3, 1e6), (1, 1e3, 1e-9)])
def test_a_flat_foot_lands_slides_stops_and_lifts_in_any_units(units):
    """It lands and stops by itself, so only the last flight takes any effort."""
    metre, second, kilogram = units
    newton, sliding = kilogram * metre / second**2, "left:forward+right:forward"
    times = np.sqrt(2 / G), (4 - 0.5 * np.sqrt(2 * G)) / (0.5 * G), 0.2, 0.5
    phases = [Phase(mode, duration_guess=0.3 * second) for mode in ("free", sliding)]
    phases += [Phase("left+right", duration=0.2 * second), Phase("free", duration=0.5 * second)]
    effort = (push**2 + lift**2 + (twist / metre) ** 2) / newton**2 / second
    x0 = [0, metre, 0, 4 * metre / second, 0, 0]
    plan = Problem(rough_rod(*units), phases, effort, final=[y == metre], x0=x0).solve()
    assert plan.verified and plan.durations / second == approx(times, rel=1e-6)
    assert plan.cost == approx(least_effort(0.5, 1, bias=-G), rel=1e-6)


@pytest.mark.slow
def test_a_rod_with_active_cones_makes_only_its_planned_jumps():
    phases = [Phase("left+right", duration=0.2), Phase("left", duration=0.8, intervals=7)]
    phases += [Phase("free", duration=0.4, final=[tilt == 0.5])]
    phases += [Phase("left", duration=0.3), Phase("left+right", duration=0.2)]
    effort = push**2 + lift**2 + twist**2
    plan = Problem(rough_rod(), phases, effort, final=[x == 0.5], x0=[0] * 6).solve()
    made = "left+right -> left", "left -> free", "free -> left", "left -> left+right"
    replayed(plan, *made, error=1e-3)


def in_space():
    body = Mechanism([x, y, z], [vx, vy, vz], (vx**2 + vy**2 + vz**2) / 2, G * z, [push, lift, 0])
    return contact_system(body, [Contact("ground", z, [x, y], 0.5)], [push, lift])


def test_a_cone_in_space_is_round():
    plan = Problem(in_space(), [Phase("ground", duration=1)], -3 * push - 4 * lift, x0=[0] * 6)
    assert replayed(plan.solve()).cost == approx(-5 * 0.5 * G, rel=1e-6)


def test_sliding_in_space_needs_a_slip_throughout():
    system, sliding = in_space(), Phase("ground:sliding", duration=0.5)
    effort, moving = push**2 + lift**2, [0, 0, 0, 3, 4, 0]
    far = 1 + 5 * 0.5 - G / 2 * 0.5**2 / 2
    plan = Problem(system, [sliding], effort, final=[x == 0.6 * far, y == 0.8 * far], x0=moving)
    assert replayed(plan.solve()).cost == approx(least_effort(0.5, 1), rel=1e-6)
    with pytest.raises(hm.ArgumentError, match="cannot begin or stop sliding in space"):
        Problem(system, [sliding, Phase("ground")], effort, x0=moving)
    with pytest.raises(hm.ArgumentError, match="x0 has no slip"):
        Problem(system, [sliding], effort, x0=[0] * 6).solve()


@pytest.mark.slow
def test_a_landing_that_depends_on_its_order_is_not_verified():
    """An arm meets both of its joint stops at once."""
    kinetic = (2 * vx**2 + (vx + vy) ** 2 / 2 - 1.5 * vx * (vx + vy) * ca.cos(y)) / 2
    arm = Mechanism([x, y], [vx, vy], kinetic, 0, [push, lift])
    system = contact_system(arm, [Contact("hip", x), Contact("knee", y)], [push, lift])
    phases = [Phase("free", duration=0.5, approach_rate=0.5), Phase("hip+knee", duration=0.2)]
    with pytest.warns(hm.HybridWarning, match="order"):
        plan = Problem(system, phases, push**2 + lift**2, x0=[0.5, 0.3, 0, 0]).solve()
    assert not plan.verified


@pytest.mark.slow
def test_a_lift_off_by_a_step_of_the_input_comes_back_from_a_csv_file(tmp_path):
    system, phases = rod(), [Phase(mode, duration=0.4) for mode in ("free", "left+right", "free")]
    plan = Problem(system, phases, lift**2 + twist**2, final=[y == 0.3], x0=[1, 0.2, 0, 0]).solve()
    hm.save_csv(plan.trajectory, tmp_path / "plan.csv")
    reference = hm.Reference(hm.load_csv(tmp_path / "plan.csv", system).trajectory)
    assert hm.simulate(system, [1, 0.2, 0, 0], (0, 1.2), reference).x_final[0] == approx(0.3, 1e-3)


@pytest.mark.slow
def test_an_impact_across_a_contact_that_stays_closed_is_planned():
    """A pusher strikes a box on a rough floor. The impulse at the floor is zero."""
    both = Mechanism([z, x, y], [vz, vx, vy], (vz**2 + vx**2 + vy**2) / 2, G * y, [push, 0, 0])
    system = contact_system(both, [Contact("floor", y, x, 0.3), Contact("tip", x - z)], push)
    phases = [Phase("floor", duration=0.4), Phase("floor:forward+tip", duration=1)]
    x0 = [-0.2, 0, 0, 0, 0, 0]
    plan = Problem(system, phases, push**2, x0=x0, final=[x == 0.6]).solve()
    run = hm.simulate(system, x0, (0, 1.4), hm.Reference(plan.trajectory))
    assert plan.verified and run.x_final[1] == approx(0.6, abs=1e-6)


@pytest.mark.slow
def test_a_planned_break_away_has_continuous_gains_and_an_nmpc_that_keeps_to_it():
    modes = {0.2: "ground", 1.0: "ground:forward", 0.3: "ground"}
    phases = [Phase(mode, duration=seconds) for seconds, mode in modes.items()]
    system = puck()
    plan = Problem(system, phases, push**2, x0=np.zeros(4), final=[x == 1]).solve()
    for dt in (None, 0.01):
        gains = ocp.jump_lqr(hm.Reference(plan.trajectory), 100, 0.01, dt=dt)
        tracker = mpc.NMPC(gains, 20) if dt else mpc.LQR(gains)
        assert hm.simulate(system, np.zeros(4), (0, 1.45), tracker).x_final[0] == approx(1, 1e-3)
        assert not tracker.incidents
