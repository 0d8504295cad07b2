"""Sizes against closed forms."""

import casadi as ca
import numpy as np
import pytest

from hybrid_models.core import scales
from tests.cases import close


def test_a_signal_is_as_large_as_its_motion_down_to_what_can_be_resolved():
    values = np.array([[1000, 1000, 1000, 0], [1002, 1000 + 1e-6, 1000 + 1e-12, 0]])
    close(scales.extents(values), [2, 1e-3, 0, 0], rtol=1e-8)


def test_the_response_has_the_terms_of_first_and_second_order():
    response = scales.respond(
        lambda p: p[:, :1] ** 2 + 3 * p[:, 1:], np.array([[5.0, 0]]), np.array([2, 1e-3])
    )
    close(response.slopes[0, :, 0], [20, 3e-3], 1e-9)
    close(response.bends[0, :, 0], [4, 0], 1e-9)


@pytest.mark.parametrize("unit", [3e-9, 1, 7e8])
def test_the_step_for_a_change_in_any_unit(unit):
    def read(points):
        x = points / unit
        return np.hstack([4 * x, x**2, np.tanh(x), 0 * x])

    ladder = scales.climb(read, np.zeros((1, 1)), np.array([0]), np.array([np.inf]))
    line, square, bounded, unread = ladder.step_for(100.0)[0, 0] / unit
    close([line, square], [25, 10], rtol=1e-9)
    assert 0.1 < bounded < 10 and unread == np.inf


def test_the_terms_of_a_sum_show_through_factors():
    x = ca.SX.sym("x")
    terms = scales.additive_terms(-(x**2 + 3 * ca.sin(x) - 100) / 4)
    values = ca.Function("terms", [x], [ca.vertcat(*terms)])(2).full().ravel()
    close(sorted(np.abs(values)), [0.75 * np.sin(2), 1, 25], 1e-12)


def test_the_sine_of_pi_is_rounding_and_a_small_angle_is_not():
    angles = np.array([[np.pi, 1e-20]])
    assert (np.abs(np.sin(angles[0])) < scales.rounding_of(np.sin, angles)).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize("unit", [3e-9, 0.1, 1, 180 / np.pi, 7e8])
def test_a_step_is_of_use_until_all_that_it_changes_has_levelled_off(unit):
    """The last to get half way to its value at one radian is 1 − cos, at about 1 / √2."""

    def read(points):
        angle, mixed, _ = points.T / unit
        return np.column_stack([np.sin(angle), np.cos(angle), np.sin(mixed), mixed])

    turns = unit * np.array([2 * np.pi, 2 * np.pi, np.inf])
    ladder = scales.climb(read, np.zeros((1, 3)), np.arange(3), turns)
    angle, mixed, unread = ladder.over_points().useful_steps() / unit
    close(angle, np.sqrt(2), rtol=0.02)
    assert mixed == unread == np.inf


def test_the_period_of_an_angle_in_any_unit():
    radians, degrees, force, chirp = symbols = ca.SX.sym("u", 4).elements()
    flow = [
        ca.sin(2 * radians) + ca.cos(radians),
        force * ca.cos(np.pi / 180 * degrees + 1),
        ca.sin(chirp**2),
    ]
    found = scales.periods(ca.vertcat(*flow), ca.vertcat(*symbols))
    close(found, [2 * np.pi, 360, np.inf, np.inf], 1e-12)
