"""A log that the flow cannot explain has a doubt, and that names each cause that fits."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm

from .logs import BALL, ball, load_ball, write
from .test_doubts import heat, load_heat

pytestmark = pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
T = np.arange(440) / 200
Z, V = ball(T)
X = hm.symbols("x")


@pytest.mark.parametrize("factor, words", [(3, "flow of z,"), (1000, "z divided by 1000")])
def test_a_position_too_large_beside_a_right_speed(tmp_path, factor, words):
    assert words in load_ball(tmp_path, T, factor * Z, V).doubts[0]


@pytest.mark.parametrize(
    "start, rate, words", [(6.384e17, 1e7, "1e-07"), (0, 10, "0.1"), (0, 4, "0.25"), (0, 0.2, "5")]
)
def test_the_factor_of_a_clock_is_named(tmp_path, start, rate, words):
    t = np.arange(400) / 50
    doubt = load_heat(tmp_path, start + rate * t, heat(t)).doubts[0]
    assert f"counted about {words} s" in doubt and "model's rates" in doubt


def test_a_motion_far_slower_than_its_flow_beside_clock_times(tmp_path):
    t = np.arange(50)
    room = hm.HybridSystem([hm.Mode("warming", [X], [(303 - X) / 10])])
    columns = {"t": [f"14:07:{s:02}" for s in t], "x": 303 - 10 * np.exp(-t / 100)}
    assert "0.1 times as fast" in hm.load_csv(write(tmp_path, columns), room).doubts[0]


def test_a_speed_in_another_unit_is_not_blamed_on_the_clock(tmp_path):
    path = write(tmp_path, {"time (s)": T, "z": Z, "v": 1000 * V, "u": 0 * T})
    (doubt,) = hm.load_csv(path, BALL).doubts
    assert "v divided by 1000" in doubt and "time" not in doubt


def test_two_causes_that_fit_are_both_named(tmp_path):
    belt = hm.HybridSystem([hm.Mode("belt", [X], [2])])
    (doubt,) = hm.load_csv(write(tmp_path, {"t": 1000 * T, "x": 2 * T}), belt).doubts
    assert "'time (ms)'" in doubt and "x times 1000" in doubt


@pytest.mark.parametrize("flow", [-1e4 * X, ca.sqrt(-X)], ids=["diverges", "no number"])
def test_a_few_rows_that_the_flow_cannot_follow(tmp_path, flow):
    system = hm.HybridSystem([hm.Mode("only", [X], [flow])])
    found = hm.load_csv(write(tmp_path, {"t": [0, 1, 2, 3], "x": [5, 7, 6, 8]}), system)
    assert "contradict the flow of x" in found.doubts[0]
