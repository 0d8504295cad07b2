"""Coulomb friction in space against closed forms and a regularised law."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system

from .scenes import G, modes

q, v, u = ca.SX.sym("q", 6), ca.SX.sym("v", 6), ca.SX.sym("u", 3)
WAY, HALF = np.array([0.6, 0.8]), np.array([0.2, 0.1, 0.05])
CORNERS = HALF * [[1, 1, -1], [1, -1, -1], [-1, -1, -1], [-1, 1, -1]]


def puck(friction, slope=0.0, heavy=1.0, restitution=0):
    """Its inertia is ``heavy`` times as large along y."""
    kinetic = (v[0] ** 2 + heavy * v[1] ** 2 + v[2] ** 2) / 2
    potential = G * (q[2] * np.cos(slope) - q[0] * np.sin(slope))
    mechanism = Mechanism(q[:3], v[:3], kinetic, potential, [u[0], u[1], 0])
    return contact_system(mechanism, [Contact("ground", q[2], q[:2], friction, restitution)], u[:2])


def turned(axis, angle):
    matrix, j, k = ca.SX.eye(3), (axis + 1) % 3, (axis + 2) % 3
    matrix[j, j] = matrix[k, k] = ca.cos(angle)
    matrix[k, j], matrix[j, k] = ca.sin(angle), -ca.sin(angle)
    return matrix


def solid(feet, friction):
    """Pushed at its centre, and twisted."""
    roll, pitch, yaw = (turned(axis, q[3 + axis]) for axis in range(3))
    rates = v[3] * np.eye(3)[0] + v[4] * roll.T[:, 1] + v[5] * (pitch @ roll).T[:, 2]
    kinetic = (ca.sumsqr(v[:3]) + ca.dot(rates, (HALF @ HALF - HALF**2) / 3 * rates)) / 2
    points = [q[:3] + yaw @ pitch @ roll @ foot for foot in feet]
    contacts = [Contact(name, point[2], point[:2], friction) for name, point in zip("abcd", points)]
    return contact_system(
        Mechanism(q, v, kinetic, G * q[2], [u[0], u[1], 0, 0, 0, u[2]]), contacts, u
    )


@pytest.fixture(scope="module")
def box():
    return solid(CORNERS, 0.4)


def flat(*rates):
    return np.r_[0, 0, HALF[2], 0, 0, 0, rates, np.zeros(6 - len(rates))]


def test_a_puck_thrown_across_a_slope_curves_to_rest():
    """With μ = k tan α and a = g sin α, it stops after k v / (a (k² − 1))."""
    a, k, speed = G * np.sin(0.3), 2, 2
    run = hm.simulate(puck(k * np.tan(0.3), 0.3), [0, 0, 0, 0, speed, 0], (0, 3))
    assert modes(run) == ["ground:sliding", "ground"]
    assert run.event_times[0] == pytest.approx(k * speed / (a * (k**2 - 1)), abs=1e-7)
    assert_allclose(
        run.x_final[:2], np.array([1 / (4 * k**2 - 4), 2 * k / (4 * k**2 - 1)]) * speed**2 / a
    )


def test_a_puck_breaks_away_along_the_push():
    run, since = hm.simulate(puck(0.4), np.zeros(6), (0, 3), lambda t: 2 * t * WAY), 3 - 0.2 * G
    assert_allclose(run.x_final, np.r_[WAY * since**3 / 3, 0, WAY * since**2, 0], atol=1e-9)


@pytest.mark.slow
def test_a_turning_push_on_a_lopsided_puck_matches_a_regularised_law():
    def force(t):
        return 6 * np.sin(2 * t) * np.array([np.cos(t), np.sin(t)])

    def flow(t, s):
        return np.r_[s[2:], (force(t) - 0.4 * G * s[2:] / np.sqrt(s[2:] @ s[2:] + 1e-18)) / [1, 3]]

    run = hm.simulate(puck(0.4, heavy=3), np.zeros(6), (0, 2.5), force)
    with np.errstate(over="ignore"):  # in SciPy's differences, for the positions
        smooth = solve_ivp(
            flow, (0, 2.5), np.zeros(4), "Radau", rtol=1e-9, atol=1e-13, max_step=0.1
        )
    assert modes(run) == ["ground", "ground:sliding"] * 2
    assert_allclose(run.x_final[[0, 1, 3, 4]], smooth.y[:, -1], atol=1e-6)


def test_a_sliding_impulse_opposes_the_slip_that_is_left():
    system, x0 = puck(0.3, heavy=3, restitution=0.5), np.array([0, 0, 0.1, 2, 3, -2])
    run = hm.simulate(system, x0, (0, 0.1))
    before, after = run.events[0].x_before[3:], run.events[0].x_after[3:]
    impulse = (after - before) * [1, 3, 1]
    assert after[2] == pytest.approx(-0.5 * before[2])
    assert_allclose(impulse[:2], -0.3 * impulse[2] * after[:2] / np.hypot(*after[:2]), atol=1e-10)
    ends = [
        [hm.simulate(system, x0 + way * s, (0, 0.1)).x_final for way in (1, -1)]
        for s in 1e-5 * np.eye(6)
    ]
    assert_allclose(hm.sensitivity(run).dx_dx0.T, -np.diff(ends, axis=1)[:, 0] / 2e-5, atol=1e-6)


def test_a_ball_ends_up_rolling_with_five_sevenths_of_its_speed():
    kinetic = (ca.sumsqr(v[:3]) + 0.4 * 0.1**2 * ca.sumsqr(v[3:])) / 2
    floor = Contact("floor", q[2] - 0.1, slip=[v[0] - 0.1 * v[4], v[1] + 0.1 * v[3]], friction=0.2)
    ball = contact_system(Mechanism(q, v, kinetic, G * q[2]), [floor])
    run = hm.simulate(ball, [0, 0, 0.3, 0, 0, 0, 3, 0, 0, 20, -10, 5], (0, 3))
    assert modes(run) == ["free", "floor:sliding", "floor"]
    assert_allclose(run.x_final[6:8], np.array([5 * 3 - 2, -4]) / 7, atol=1e-9)


@pytest.mark.slow
def test_a_box_slides_or_spins_to_rest_on_all_corners_at_once(box):
    slid, spun = (hm.simulate(box, flat(*rates), (0, 1)) for rates in (WAY, [0, 0, 0, 0, 0, 10]))
    assert modes(slid) == modes(spun) == ["a:sliding+b:sliding+c:sliding+d:sliding", "a+b+c+d"]
    assert_allclose(slid.x_final[:2], WAY / (2 * 0.4 * G), atol=1e-9)
    reach = np.hypot(*HALF[:2])
    assert spun.x_final[5] == pytest.approx(50 * reach / 3 / (0.4 * G), abs=1e-8)


@pytest.mark.slow
def test_a_box_breaks_away_as_a_whole(box):
    run, since = hm.simulate(box, flat(), (0, 3), lambda t: [*(2 * t * WAY), 0]), 3 - 0.2 * G
    assert len(run.events) == 1
    assert_allclose(run.x_final[:2], WAY * since**3 / 3, atol=1e-7)


@pytest.mark.slow
def test_a_pushed_and_twisted_box_holds_up_to_its_limit_surface(box):
    """By the upper-bound theorem: the least load at which some slip gains what friction takes."""
    load = np.array([3, 1, 0.6])

    def limit(slip):
        slips = slip[:2] + slip[2] * CORNERS[:, [1, 0]] * [-1, 1]
        speeds = 0.4 * np.linalg.norm(slips, axis=1)
        shift = HALF[2] * (CORNERS[:, :2] / HALF[:2] ** 2) @ load[:2] / 4  # of weight, per load
        return G / 4 * speeds.sum() / abs(load @ slip - speeds @ shift)

    least = minimize(limit, [1, 0.5, 5], method="Nelder-Mead", tol=1e-10).fun
    run = hm.simulate(box, flat(), (0, least + 0.002), lambda t: t * load)
    assert ["strained" in mode for mode in modes(run)] == [False, True, False]
    assert run.event_times[1] == pytest.approx(least, abs=1e-6)
    for name in "abcd":
        pressed, rubbed = (
            run.sample(f"{name}_{part}", least - 0.01) for part in ("force", "friction")
        )
        assert np.hypot(*rubbed) <= 0.4 * pressed


@pytest.mark.slow
def test_a_tall_stool_tips_over_two_legs():
    """Its feet are 0.1 beyond the centre and 0.5 below it."""
    angles = 2 * np.pi / 3 * np.arange(3)
    feet = np.c_[0.2 * np.cos(angles), 0.2 * np.sin(angles), np.full(3, -0.5)]
    system, x0 = solid(feet, 0.8), np.r_[0, 0, 0.5, np.zeros(9)]
    run = hm.simulate(system, x0, (0, 0.6), lambda t: [-4 * t, 0, 0])
    assert modes(run) == ["a+b+c", "b+c"]
    assert run.event_times[0] == pytest.approx(G * 0.1 / 0.5 / 4, abs=1e-7)


@pytest.mark.slow
def test_a_groove_holds_no_more_than_its_load_allows():
    s, mass = np.sqrt(0.5), Mechanism(q[:3], v[:3], ca.sumsqr(v[:3]) / 2, G * q[2], [0, u[0], 0])
    one, other = s * (q[2] + q[0]), s * (q[2] - q[0])
    faces = [Contact("left", one, [other, q[1]], 0.3), Contact("right", other, [one, q[1]], 0.3)]
    run = hm.simulate(contact_system(mass, faces, u[0]), np.zeros(6), (0, 4.5), lambda t: t)
    assert_allclose(run.event_times, [0.3 * G / s], atol=1e-6)
