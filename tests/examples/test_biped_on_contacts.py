"""The five-link biped, free in the plane and declared by its two feet, against the pinned model."""

from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import hybrid_models as hm
import ocp
from examples.five_link import FRICTION, PERIOD, STEP_LENGTH, TORQUE, in_cone, plan_gait
from hybrid_models.mechanics import Contact, Mechanism, contact_system, velocity

pytestmark = pytest.mark.slow

q, v, u, mu = ca.SX.sym("q", 7), ca.SX.sym("v", 7), ca.SX.sym("u", 4), ca.SX.sym("mu")
UP = [ca.vertcat(-ca.sin(angle), ca.cos(angle)) for angle in q[:5].elements()]
HIP = q[5:]
KNEES = HIP - 0.4 * UP[1], HIP - 0.4 * UP[3]
FEET = KNEES[0] - 0.4 * UP[0], KNEES[1] - 0.4 * UP[4]
ANGLES, EXCHANGED = np.r_[0:5, 7:12], [4, 3, 2, 1, 0, 5, 6, 11, 10, 9, 8, 7, 12, 13]
LIMITS = [u >= -TORQUE, u <= TORQUE]


@cache
def biped():
    """The pinned model's angles, from the left tibia to the right, and then the hip."""
    links = [
        (3.2, 0.93, KNEES[0] - 0.128 * UP[0]),
        (6.8, 1.08, HIP - 0.163 * UP[1]),
        (20.0, 2.22, HIP + 0.2 * UP[2]),
        (6.8, 1.08, HIP - 0.163 * UP[3]),
        (3.2, 0.93, KNEES[1] - 0.128 * UP[4]),
    ]
    kinetic = potential = 0
    for (mass, inertia, centre), rate in zip(links, v.elements()):
        kinetic += (mass * ca.sumsqr(velocity(centre, q, v)) + inertia * rate**2) / 2
        potential += mass * 9.81 * centre[1]
    body = Mechanism(q, v, kinetic, potential, ca.vertcat(0, u, 0, 0) - ca.vertcat(u, 0, 0, 0))
    feet = [Contact(name, foot[1], foot[0], mu) for name, foot in zip(("left", "right"), FEET)]
    return contact_system(body, feet, u, parameters={mu: FRICTION})


@cache
def pinned_gait():
    pinned = hm.library.five_link()
    return plan_gait(pinned, {"torque": LIMITS, "friction": in_cone(pinned["ground_force"])})


def on_the_left_foot(state):
    angles, rates = state[:2], state[5:7]
    hip = 0.4 * np.array([-np.sin(angles).sum(), np.cos(angles).sum()])
    moving = -0.4 * np.array([np.cos(angles) @ rates, np.sin(angles) @ rates])
    return np.r_[state[:5], hip, state[5:], moving]


class Playback(NamedTuple):
    """The pinned plan's held inputs."""

    dt: float = PERIOD / 35

    def reset(self, t, arc=None):
        pass

    def on_jump(self, t, name):
        pass

    def step(self, t, x):
        return pinned_gait().trajectory.input(min(t + self.dt / 2, PERIOD - self.dt / 2))


def one_step(system, x0):
    return hm.simulate(system, x0, (0, 1.1 * PERIOD), Playback(), stop_after=1)


def test_it_walks_the_pinned_gait_under_the_same_input():
    gait = pinned_gait().trajectory
    pinned = gait.arcs[0].x[0]
    free = on_the_left_foot(pinned)
    for _ in range(2):
        expected, run = one_step(gait.system, pinned), one_step(biped(), free)
        pinned, free = expected.x_final, run.x_final[EXCHANGED]
        assert [event.jump.name for event in run.events] == ["left -> right"]
        assert run.event_times == approx(expected.event_times, abs=1e-7)
        assert free[ANGLES] == approx(pinned, abs=1e-6)
    assert free[ANGLES] == approx(gait.arcs[0].x[0], abs=0.02)


def test_it_slips_where_the_pinned_gait_needs_more_friction():
    gait, t = pinned_gait().trajectory, np.linspace(0, PERIOD, 7001)[:-1]
    force = gait.sample("ground_force", t)
    needed = np.abs(force[:, 0]) / force[:, 1]
    slippery = biped().with_parameters(mu=(needed[0] + needed.max()) / 2)
    first = int(np.argmax(needed > slippery.parameters["mu"]))
    (event,) = one_step(slippery, on_the_left_foot(gait.arcs[0].x[0])).events
    assert event.jump.name == f"left -> left:{'backward' if force[first, 0] > 0 else 'forward'}"
    assert event.time == approx(t[first], abs=2e-4)


def stance(side):
    """With the study's guess and conditions. The friction cones need no mention."""
    pose = np.array([0.15, 0.45, -0.05, -0.15, -0.45])[:: (-1) ** side]
    rates = np.r_[pose[::-1] - pose, STEP_LENGTH, 0] / PERIOD
    hips = STEP_LENGTH * (side - 0.5), STEP_LENGTH * (side + 0.5)
    guess = [np.r_[angles, hip, 0.75, rates] for angles, hip in zip((pose, pose[::-1]), hips)]
    swing = FEET[1 - side]
    return ocp.Phase(
        ("left", "right")[side],
        intervals=35,
        guess=guess,
        duration=PERIOD,
        constraints=[swing[1] >= 0.04 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration)],
        final=[swing[0] - FEET[side][0] == STEP_LENGTH, velocity(swing, q, v)[1] <= -0.1],
    )


def planned(phases, initial=(), **options):
    limits = [*LIMITS, q[1] >= q[0], q[3] >= q[4], FEET[0][1] >= 0, FEET[1][1] >= 0]
    cost, initial = ca.sumsqr(u) / 100, [FEET[0][0] == 0, *initial]
    plan = ocp.Problem(biped(), phases, cost, limits, initial, **options).solve()
    start = on_the_left_foot(pinned_gait().trajectory.arcs[0].x[0])
    assert plan.verified and plan.trajectory.arcs[0].x[0] == approx(start, abs=1e-3)
    return plan


def test_its_stride_costs_two_pinned_steps():
    plan = planned([stance(0), stance(1)], periodic=True, cyclic=[q[5]])
    assert [event.jump.name for event in plan.trajectory.events] == [
        "left -> right",
        "right -> left",
    ]
    assert plan.cost == approx(2 * pinned_gait().cost, rel=2e-5)


def test_one_step_with_the_legs_exchanged_costs_one():
    state, kept = ca.vertcat(q, v), [i for i in range(14) if i != 5]
    mirrored = state[kept] == ocp.at_start(state, phase=1)[EXCHANGED][kept]
    plan = planned([stance(0), ocp.Phase("right", intervals=1, duration=1e-4)], [mirrored])
    assert plan.cost == approx(pinned_gait().cost, rel=2e-5)
