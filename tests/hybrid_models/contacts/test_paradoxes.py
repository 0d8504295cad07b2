"""Painlevé's rod: it slides with no solution, or two, where 1 + 3 cos θ (cos θ − μ sin θ) < 0."""

import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.mechanics import Contact, Mechanism, contact_system

from .scenes import G, body, modes, vx, vy, x, y


def sliding(friction, angle, rate, speed=-5.0):
    rod = body({"tip": (-0.5, 0)}, 1 / 12, friction)
    c, s = np.cos(angle) / 2, np.sin(angle) / 2
    return hm.simulate(rod, [c, s, angle, speed - rate * s, rate * c, rate], (2, 2.2))


def test_the_rod_slides_where_friction_is_below_four_thirds():
    assert modes(sliding(1.3, 1.1, 0.0))[0] == "tip:backward"


@pytest.mark.parametrize(("rate", "words"), [(0.0, "no solution"), (8.0, "several solutions")])
def test_above_that_the_error_has_the_time_and_the_contact(rate, words):
    with pytest.raises(hm.SimulationError, match=f"t = 2 .*{words} at contact 'tip'.*Painleve"):
        sliding(2.0, 1.1, rate)


def test_a_rod_that_slides_into_the_paradox_stops_at_its_edge():
    with pytest.raises(hm.SimulationError, match=r"'tip'.*Painleve") as caught:
        sliding(2.0, 0.6, 3.0, speed=-300.0)
    angle = caught.value.trajectory.x_final[2]
    assert 1 + 3 * np.cos(angle) * (np.cos(angle) - 2 * np.sin(angle)) == pytest.approx(0, abs=1e-4)


def test_a_foot_that_may_not_slip_says_when_it_has_to():
    """A rod that topples about its foot stops pressing at cos θ = 1/3, while still pulled along."""
    rod = body({"foot": (0, -0.5)}, 1 / 12, np.inf)
    with pytest.raises(hm.SimulationError, match=r"'foot'.*give it friction=") as caught:
        hm.simulate(rod, [0, 0.5, 0, 0.5, 0, -1], (0, 3))
    run = caught.value.trajectory
    assert run.sample("foot_force", run.t_span[1])[0] == pytest.approx(0, abs=1e-8)


def test_the_warning_of_a_wedge_says_what_the_run_does():
    s, c = np.sin(1.4), np.cos(1.4)
    mass = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, G * y, [0, 20])
    faces = {"left": s, "right": -s}.items()
    wedge = [Contact(name, a * x + c * y, c * x - a * y, 0.5) for name, a in faces]
    with pytest.warns(hm.HybridWarning, match="t = 0 .*'left', 'right'.*let go"):
        run = hm.simulate(contact_system(mass, wedge), np.zeros(4), (0, 1))
    assert run.x_final[1] == pytest.approx((20 - G) / 2)
