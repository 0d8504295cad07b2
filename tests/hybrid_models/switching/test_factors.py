"""Switches whose function has no slope, or a pole, where it changes sign."""

import casadi as ca
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm

from .twins import c, system_of, x


def run_through(step):
    return hm.simulate(system_of([2 + step], states=[x]), [0], (0, 0.5))


@pytest.mark.parametrize(
    "step",
    [
        ca.sign((x - c) ** 3),
        ca.sign(1 / (x - c)),
        -ca.sign(ca.tan(x - c + ca.pi / 2)),
        ca.if_else(-3 * (c - x) ** 5 / (1 + x**2) > 0, 1, -1),
    ],
    ids=["cube", "pole", "tan", "comparison"],
)
def test_a_crossing_that_triples_the_speed(step):
    found = hm.sensitivity(run_through(step), 2)
    assert_allclose([found.dx_dx0[0, 0], found.dx_dp[0, 1]], [3, -2], rtol=1e-8)
    assert_allclose(found.d2x, 0, atol=1e-6)


def test_where_no_factor_shows_it_the_error_names_the_cause():
    with pytest.raises(hm.GrazingError, match="a pole or no slope"):
        hm.sensitivity(run_through(ca.sign(ca.tanh((x - c) ** 3))))


@pytest.mark.slow
def test_a_sign_that_rounding_decides_is_refused():
    with pytest.raises(hm.LinearizationError, match="changes too often"):
        hm.sensitivity(run_through(ca.sign(ca.sinh(x - c) - (x - c))))
