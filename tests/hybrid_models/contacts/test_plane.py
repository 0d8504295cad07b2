"""Planar contacts against closed forms."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system

from .scenes import G, block, body, lift, modes, point, push, spin, t, tilt, vx, vy, x, y


def puck(friction=None, slope=0.0, restitution=0, floor=0, belt=0):
    potential = G * (x * np.sin(slope) + y * np.cos(slope))
    mechanism = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, potential, [push, lift], t)
    along = None if friction is None else x - belt
    ground = Contact("ground", y - floor, along, friction, restitution)
    return contact_system(mechanism, [ground], [push, lift])


@pytest.mark.parametrize(("friction", "last"), [(0.5, "ground"), (0.1, "ground:backward")])
def test_a_puck_slides_up_a_slope_and_sticks_or_comes_back(friction, last):
    up, down = (G * (np.sin(0.3) + side * friction * np.cos(0.3)) for side in (1, -1))
    back = max(down, 0) * (2 - 3 / up)
    run = hm.simulate(puck(friction, 0.3), [0, 0, 3, 0], (0, 2))
    assert modes(run) == ["ground:forward", last]
    assert_allclose(run.x_final, [9 / (2 * up) - back * (2 - 3 / up) / 2, 0, -back, 0], atol=1e-10)


@pytest.mark.parametrize("start", [0.0, pytest.param(1.7e9, marks=pytest.mark.slow)])
def test_a_puck_breaks_away_when_the_push_reaches_the_cone(start):
    since = 3 - 0.4 * G / 2
    run = hm.simulate(puck(0.4), [0, 0, 0, 0], (start, start + 3), lambda t: [2 * (t - start), 0])
    assert [event.jump.name for event in run.events] == ["ground -> ground:forward"]
    assert_allclose(run.x_final, [since**3 / 3, 0, since**2, 0], atol=1e-5 if start else 1e-10)
    outputs = [run.sample(f"ground_{name}", start + 1)[0] for name in ("force", "friction", "slip")]
    assert_allclose(outputs, [G, -2, 0], atol=1e-5)


@pytest.mark.parametrize("friction", [0.05, 0.9])
def test_a_spinning_disc_bounces_and_then_rolls(friction):
    R, E, fall = 0.1, 0.6, np.sqrt(2 / G)
    kinetic = (vx**2 + vy**2 + R**2 / 2 * spin**2) / 2
    floor = Contact("floor", y - R, x + R * tilt, friction, E)
    disc = contact_system(Mechanism([x, y, tilt], [vx, vy, spin], kinetic, G * y), [floor])
    run = hm.simulate(disc, [0, 1 + R, 0, 2, 0, 30], (0, 6))
    impulse, rolling = -min((2 + R * 30) / 3, friction * (1 + E) * G * fall), (2 - R * 15) / 1.5
    after = [2 + impulse, G * (E * fall - 0.1), 30 + 2 * impulse / R]
    assert_allclose(run.state(fall + 0.1)[3:], after, atol=1e-10)
    assert_allclose(run.x_final[[1, 3, 4, 5]], [R, rolling, 0, -rolling / R], atol=1e-10)
    (closing,) = [event for event in run.events if event.accumulated]
    assert closing.time == pytest.approx(fall * (1 + E) / (1 - E), abs=1e-4)


def test_a_landing_under_thrust_leaves_at_once():
    run = hm.simulate(puck(), [0, 2, 0, -3], (0, 2), [0, G + 2])
    assert modes(run) == ["free", "free"]
    assert_allclose(run.x_final, [0, 1, 0, 2], atol=1e-10)


def housner(b, h, peak, impacts):
    """The time and the signed angle of each peak (Housner, 1963)."""
    alpha, p2, now = np.arctan2(b, h), 3 * G / (4 * np.hypot(b, h)), 0.0

    def flat(_, z):
        return z[0]

    def fall(peak):
        flow = lambda _, z: [z[1], -p2 * np.sin(alpha - z[0])]  # noqa: E731
        run = solve_ivp(flow, (0, 9), [peak, 0], "DOP853", events=flat, rtol=1e-12, atol=1e-14)
        return run.t[-1], run.y[1, -1]

    flat.terminal = True
    for k in range(1, impacts + 1):
        down, rate = fall(peak)
        peak = alpha - np.arccos(
            np.cos(alpha) + (rate * (1 - 1.5 * np.sin(alpha) ** 2)) ** 2 / 2 / p2
        )
        now += down + fall(peak)[0]
        yield now, (-1) ** k * peak


def rocked(b, h, until):
    c, s = np.cos(0.2), np.sin(0.2)
    return hm.simulate(
        block(b, h, np.inf), [b * c - b - h * s, b * s + h * c, 0.2, 0, 0, 0], (0, until)
    )


@pytest.mark.slow
def test_a_slender_block_rocks_to_rest_and_a_squat_one_stops_dead():
    slender, squat = rocked(0.15, 0.5, 8), rocked(0.5, 0.2, 1)
    for time, peak in housner(0.15, 0.5, 0.2, 6):
        assert slender.state(time)[2] == pytest.approx(peak, abs=1e-8)
    assert modes(slender)[:3] == ["left", "right", "left"]
    assert modes(squat) == ["left", "left+right"]
    for run, h in ((slender, 0.5), (squat, 0.2)):
        assert_allclose(run.x_final, [0, h, 0, 0, 0, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("b", "friction", "when", "mode"),
    [(0.3, 0.5, 0.5 * G, "left:forward+right:forward"), (0.05, 0.5, 0.25 * G, "right")],
)
def test_a_pushed_block_holds_until_it_slides_or_tips_as_a_whole(b, friction, when, mode):
    run = hm.simulate(
        block(b, 0.2, friction), [0, 0.2, 0, 0, 0, 0], (0, when + 0.1), lambda t: [t, 0, 0]
    )
    assert modes(run) == ["left+right", mode]
    assert run.event_times[0] == pytest.approx(when, abs=1e-9)


def test_a_third_leg_in_line_gives_up_its_load_and_the_others_carry_on():
    bench = body({"a": (-1, 0), "b": (0, 0), "c": (1, 0)}, 0.4)
    run = hm.simulate(bench, np.zeros(6), (0, 1.1 * G), lambda t: [0, 0, -t])
    assert modes(run) == ["a+b+c", "b+c", "c"]
    assert_allclose(run.event_times, [2 * G / 3, G], atol=1e-8)
    forces = [run.sample(f"{leg}_force", [3.0, 8.0])[:, 0] for leg in "abc"]
    assert_allclose(forces, [[G / 3 - 1.5, 0], [G / 3, G - 8], [G / 3 + 1.5, 8]], atol=1e-9)


def test_a_belt_drags_a_puck_up_to_its_speed():
    run = hm.simulate(puck(0.5, belt=2 * t), [0, 0, 0, 0], (0, 1))
    assert modes(run) == ["ground:backward", "ground"]
    assert_allclose(run.x_final, [2 - 2 / (0.5 * G), 0, 2, 0], atol=1e-10)


def test_a_shaken_table_throws_its_load_when_it_falls_faster_than_gravity():
    system = puck(floor=0.05 * (1 - ca.cos(20 * t)))
    run = hm.simulate(system, [0, 0, 0, 0], (0, 0.6))
    leaves = np.arccos(-G / 20) / 20
    assert modes(run)[:3] == ["ground", "free", "ground"]
    assert run.event_times[0] == pytest.approx(leaves, abs=1e-10)
    assert run.state(leaves + 0.05)[3] == pytest.approx(np.sin(20 * leaves) - G * 0.05, abs=1e-9)
    assert run.sample("ground_gap", np.linspace(0, 0.6, 500)).min() > -1e-10


TABLE = ca.interpolant("ground", "linear", [[-1, 1, 3]], [0, 0, -2])


@pytest.mark.parametrize("floor", [ca.fmin(0, 1 - x), TABLE(x), ca.if_else(x < 1, 0, -1)])
@pytest.mark.slow
def test_a_puck_flies_off_an_edge(floor):
    run = hm.simulate(puck(floor=floor), [0, 0, 2, 0], (0, 0.8))
    assert modes(run) == ["ground", "free"]
    assert_allclose(run.x_final, [1.6, -G / 2 * 0.09, 2, -G * 0.3], atol=1e-10)
    with pytest.raises(hm.LinearizationError):
        hm.sensitivity(run)


def test_a_puck_strikes_the_foot_of_a_ramp():
    run = hm.simulate(puck(floor=ca.fmax(0, x - 1)), [0, 0, 2, 0], (0, 0.6))
    assert_allclose(run.events[0].x_after, [1, 0, 1, 1], atol=1e-10)
    assert run.x_final[2] == pytest.approx(1 - G / 2 * 0.1)


@pytest.mark.parametrize("height", [0.0, 0.3])
def test_the_face_of_a_step_is_not_climbed(height):
    with pytest.raises(hm.SimulationError, match=r"t = 0\.1 .*'ground'.*face of a step"):
        hm.simulate(puck(floor=ca.if_else(x < 1, 0, 0.5)), [0, height, 10, 0], (0, 1))


@pytest.mark.parametrize("control", [None, "sampled"])
def test_a_belt_or_a_lift_that_stops_leaves_its_load_moving(control):
    control = control and Sampled(lambda t, _: [0, 0])
    belt = hm.simulate(puck(0.3, belt=ca.fmin(t, 1)), [0, 0, 1, 0], (0, 2), control)
    assert_allclose(belt.x_final, [1 + 1 / (0.6 * G), 0, 0, 0], atol=1e-10)
    thrown = hm.simulate(puck(floor=ca.fmin(2 * t, 2)), [0, 0, 0, 2], (0, 1.2), control)
    assert_allclose(thrown.x_final, [0, 2.4 - G * 0.02, 0, 2 - G * 0.2], atol=1e-10)


def bead(gap):
    return contact_system(
        Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, G * y), [Contact("hoop", gap)]
    )


def test_a_bead_leaves_a_dome_at_two_thirds_of_its_height():
    run = hm.simulate(bead(x**2 + y**2 - 1), [0, 1, 1e-3, 0], (0, 3), stop_after=1)
    assert run.x_final[1] == pytest.approx((2 + 1e-6 / G) / 3, abs=1e-9)


def test_a_closed_contact_does_not_drift():
    run = hm.simulate(bead(1 - ca.sqrt(x**2 + y**2)), [0, -1, 9, 0], (0, 100), rtol=1e-7)
    rows = run.arcs[0].x
    assert modes(run) == ["hoop"]
    assert np.abs(np.hypot(rows[:-1, 0], rows[:-1, 1]) - 1).max() < 1e-13


def test_an_impact_passes_through_a_stack():
    """The ball's restitution acts against the box, and the floor holds the box."""
    kinetic = (3 * vx**2 + vy**2) / 2
    stack = Mechanism([x, y], [vx, vy], kinetic, G * (3 * x + y))
    system = contact_system(
        stack, [Contact("floor", x), Contact("top", y - x - 1, restitution=0.5)]
    )
    run = hm.simulate(system, [0, 2, 0, 0], (0, 2))
    assert_allclose(run.events[0].x_after, [0, 1, 0, 0.5 * np.sqrt(2 * G)], atol=1e-10)
    assert modes(run)[-1] == "floor+top"
    assert run.sample("floor_force", 2.0)[0] == pytest.approx(4 * G)


@pytest.mark.parametrize(("load", "seconds"), [(1e8, 1), (1e5, 1000)])
def test_a_light_shim_carries_a_heavy_load(load, seconds):
    stack = Mechanism([x, y], [vx, vy], (vx**2 + load * vy**2) / 2, G * (x + load * y))
    system = contact_system(stack, [Contact("floor", x), Contact("top", y - x - 1)])
    run = hm.simulate(system, [0, 1, 0, 0], (0, seconds))
    assert_allclose(run.state(np.linspace(0, seconds, 7)) - [0, 1, 0, 0], 0, atol=1e-9)


def test_three_balls_collapse_in_finite_time_and_keep_their_momentum():
    """Below a restitution of 7 − 4√3, the middle ball strikes infinitely often."""
    balls = Mechanism([x, y, tilt], [vx, vy, spin], (vx**2 + vy**2 + spin**2) / 2)
    gaps = [Contact("one", y - x, restitution=0.05), Contact("two", tilt - y, restitution=0.05)]
    run = hm.simulate(contact_system(balls, gaps), [-1, 0, 0.7, 2, 0, -0.5], (0, 5))
    assert run.x_final[3:].sum() == pytest.approx(1.5, abs=1e-12)
    assert np.ptp(run.x_final[3:]) < 1e-4  # what is left when the gaps are lost in rtol
    assert len(run.events) < 100


def test_restitution_is_cut_down_where_it_would_make_energy():
    """Kane's example: a rod strikes at an angle while friction reverses its slip."""
    rod = body({"tip": (-0.5, 0)}, 1 / 12, friction=1.0, restitution=1.0, g=0)
    run = hm.simulate(rod, [0, 0.5 * np.sin(1.0) + 0.01, 1.0, 1, -1, 0], (0, 0.1))
    (event,) = run.events
    assert "lossless" in event.jump.name
    assert_allclose(run.sample("energy", [0, 0.1]), 1.0, atol=1e-10)
    reset = ca.Function("reset", [event.jump.source.x], [event.jump.reset])
    assert_allclose(reset(event.x_before).full().ravel(), event.x_after, atol=1e-9)


class Sampled:
    dt = 0.1

    def __init__(self, law):
        self.law, self.steps, self.jumps = law, [], []

    def reset(self, t, arc=None):
        pass

    def step(self, t, x):
        self.steps.append(t)
        return np.array(self.law(t, self.jumps), dtype=float)

    def on_jump(self, t, name):
        self.jumps.append(name)


def test_steps_of_the_input_change_the_mode_at_once():
    control = Sampled(lambda t, _: [5 * (t > 0.15), 12 * (t > 0.35)])
    run = hm.simulate(puck(0.3), [0, 0, 0, 0], (0, 0.6), control)
    assert control.jumps == ["ground -> ground:forward", "ground:forward -> free"]
    assert all(event.timed for event in run.events)
    assert_allclose(run.event_times, [0.2, 0.4], atol=1e-12)
    assert_allclose(run.x_final[2:], [0.2 * (5 - 0.3 * G) + 1, 0.2 * (12 - G)], atol=1e-10)
    assert control.steps.count(0.0) == 1


@pytest.mark.parametrize(
    ("x0", "u", "first"),
    [
        ([0, 0, 0, 0], [0, 0], "ground"),
        ([0, 0, 0, 0], [0, 11], "free"),
        ([0, 0, 0, 0], [-4, 0], "ground:backward"),
        ([0, -1e-13, 1, 0], [0, 0], "ground:forward"),
        ([0, 0, 0, 1], [0, 0], "free"),
    ],
)
def test_a_run_starts_in_the_mode_that_state_and_input_call_for(x0, u, first):
    assert modes(hm.simulate(puck(0.3), x0, (0, 0.1), u)) == [first]


def test_a_run_that_starts_on_its_way_in_begins_with_the_impact():
    run = hm.simulate(puck(restitution=0.5), [0, 0, 0, -2], (0, 0.1))
    assert run.event_times.tolist() == [0]
    assert run.x_final[3] == pytest.approx(1 - 0.1 * G)


def test_a_wheel_that_may_not_slip_grips_by_an_event():
    kinetic = (vx**2 + vy**2 + spin**2 / 2) / 2
    wheel = Mechanism([x, y, tilt], [vx, vy, spin], kinetic, G * y)
    run = hm.simulate(
        contact_system(wheel, [Contact("road", y, x + tilt)]), [0, 0, 0, 3, 0, 0], (0, 1)
    )
    assert modes(run) == ["free", "road"]
    assert_allclose(run.x_final, [2, 0, -2, 2, 0, -2], atol=1e-10)


def test_a_push_between_two_runs_leaves_the_mode_by_an_event():
    system = puck(0.5)
    still = hm.simulate(system, [0, 0, 0, 0], (0, 1))
    run = still.then(hm.simulate(system, [0, 0, 1, 0], (1, 2), resume=still))
    assert modes(run) == ["ground", "ground:forward", "ground"]
    assert run.x_final[0] == pytest.approx(1 / G)


def test_an_input_that_undoes_each_change_is_reported_and_does_not_hang():
    control = Sampled(lambda t, jumps: [0, 20 * (not jumps or jumps[-1].endswith("ground"))])
    with pytest.raises(hm.ZenoError, match=r"chatter.*ground"):
        hm.simulate(puck(), [0, 0.01, 0, -1], (0, 1), control)


@pytest.mark.parametrize("size", [5, 100])
def test_a_function_that_steps_breaks_a_puck_away_once(size):
    run = hm.simulate(puck(0.3), np.zeros(4), (0, 3), lambda t: [size * (t > 2), 0])
    assert modes(run) == ["ground", "ground:forward"]
    assert run.x_final[2] == pytest.approx(size - 0.3 * G, rel=1e-8)
    assert hm.sensitivity(run).dx_dx0[0, 0] == pytest.approx(1)


def test_a_mode_that_the_state_is_far_from_is_left():
    run = hm.simulate(puck(0.3), [0, 1, 0, 0], (0, 0.2), mode="ground")
    assert [event.jump.name for event in run.events] == ["ground -> free"]
    assert run.x_final[1] == pytest.approx(1 - G * 0.02)


def test_a_hoop_needs_no_normal_at_its_centre():
    run = hm.simulate(bead(1 - ca.sqrt(x**2 + y**2)), [0, 0, 2, 0], (0, 0.1))
    assert_allclose(run.x_final, [0.2, -G * 0.005, 2, -G * 0.1])


@pytest.mark.slow
def test_the_middle_runner_of_a_sledge_lifts_on_a_ramp():
    sledge = Mechanism([x, y, tilt], [vx, vy, spin], (vx**2 + vy**2 + spin**2 / 10) / 2, G * y)

    def end(places):
        points = [point(place, 0) for place in places]
        gaps = [height - 0.2 * ca.fmax(along, 0) ** 3 for along, height in points]
        system = contact_system(sledge, [Contact(f"p{k}", gap) for k, gap in enumerate(gaps)])
        return hm.simulate(system, [-2, 0, 0, 2, 0, 0], (0, 1.5)).x_final

    assert_allclose(end([-0.5, 0, 0.5]), end([-0.5, 0.5]), atol=1e-4)
