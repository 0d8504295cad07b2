"""Periodic orbits of flows that switch."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import hybrid_models as hm

from .twins import Twins, c, mu, system_of, t, v, x


def relay(section):
    """ẍ + 2 c ẋ + x = μ sign(ẋ): each half swing shrinks by q about ±μ."""
    flow = [v, -x - 2 * c * v + mu * ca.sign(v)]
    return system_of(flow, lambda mode: [hm.Jump("section", mode, mode, section)])


def shrinking(damping):
    return np.exp(-np.pi * damping / np.sqrt(1 - damping**2))


@pytest.mark.parametrize(
    ("section", "guess", "tolerance"),
    [(x, [0, -1], 1e-10), (v, [1, 0], 1e-10), (v, [1, -0.1], 1e-10), (v, [1, -0.1], 1e-4)],
    ids=str,
)
def test_a_relay_oscillator(section, guess, tolerance):
    orbit = hm.periodic_orbit(relay(section), guess, tolerance=tolerance)
    assert orbit.period == pytest.approx(2 * np.pi / np.sqrt(0.96), 10 * tolerance)
    assert_allclose(orbit.multipliers, [shrinking(0.2) ** 2], 100 * tolerance)


@pytest.mark.slow
def test_it_is_followed():
    (orbit,) = hm.periodic_orbit(relay(v), [0.5, 0]).follow("c", [0.15])
    q = shrinking(0.15)
    assert_allclose([orbit.x0[0], *orbit.multipliers], [0.15 * (1 + q) / (1 - q), q**2], 1e-8)


@pytest.mark.slow
def test_a_periodic_prediction_decays_by_the_multiplier():
    orbit = hm.periodic_orbit(relay(v), [0.5, 0])
    linear = hm.linearize(hm.Reference(orbit.trajectory, periodic=True))
    for order in (1, 2):
        prediction = linear.predict([0.01, 0], order=order, events=3)
        late = prediction.state(prediction.event_times[-1])
        assert_allclose(late - orbit.x0, [0.01 * shrinking(0.2) ** 6, 0], atol=1e-8)


FORCED = Twins(lambda s: [v, -x + c * v - mu * s + ca.cos(2 * t)], v)


def strobed():
    strobe = -ca.sin(2 * t)
    return system_of(FORCED.flow(ca.sign(v)), lambda mode: [hm.Jump("strobe", mode, mode, strobe)])


@pytest.mark.slow
def test_a_forced_friction_oscillator():
    own = hm.periodic_orbit(strobed(), [-0.3, 0.1], period=np.pi)
    other = hm.periodic_orbit(FORCED.declared, [-0.3, 0], 2, period=np.pi)
    assert_allclose(own.multipliers, other.multipliers, atol=1e-8)


@pytest.mark.slow
def test_where_friction_stops_holding_an_orbit_with_negative_damping():
    own = hm.periodic_orbit(strobed(), [-0.3, 0.1], period=np.pi)
    other = hm.periodic_orbit(FORCED.declared, [-0.3, 0], 2, period=np.pi)
    limits = [orbit.stability_limit("c", 0.0, 5).trajectory.system for orbit in (own, other)]
    assert limits[0].parameters["c"] == pytest.approx(limits[1].parameters["c"], 1e-7)


def test_an_orbit_that_rests_on_a_switch_is_refused():
    system = system_of([1, -ca.sign(v)], lambda mode: [hm.Jump("back", mode, mode, 1 - x, [0, v])])
    with pytest.raises(hm.OrbitError, match="Declare the switch as a jump"):
        hm.periodic_orbit(system, [0, 0])


def test_a_sampled_loop_has_the_multipliers_of_its_discrete_map():
    force = hm.symbols("force")

    def sample(mode):
        return [hm.Jump("sample", mode, mode, -ca.sin(20 * np.pi * t), [x, v, -4 * x - 3 * v])]

    loop = system_of([v, force, 0], sample, states=[x, v, force])
    found = hm.periodic_orbit(loop, [0.1, 0, -0.4], period=0.1).multipliers
    step = np.array([[1, 0, 0], [0, 1, 0], [-4, -3, 0]]) @ expm(np.eye(3, k=1) / 10)
    assert_allclose(np.sort_complex(found), np.sort_complex(np.linalg.eigvals(step)), atol=1e-7)
