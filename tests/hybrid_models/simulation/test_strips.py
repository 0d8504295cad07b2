"""Strips, pulses and kinks in a flow, which no step may pass over."""

import math

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
from tests.cases import close

z, v, u, t = hm.symbols("z v u t")


def moving(acceleration, inputs=()):
    return hm.HybridSystem([hm.Mode("m", [z, v], [v, acceleration], inputs)], t=t)


STRIPS = {
    "comparisons": lambda a, w: ca.logic_and(z > a, z < a + w),
    "signs": lambda a, w: (ca.sign(z - a) - ca.sign(z - a - w)) / 2,
    "distance": lambda a, w: ca.fabs(z - a - w / 2) < w / 2,
    "parabola": lambda a, w: (z - a) * (z - a - w) < 0,
}


@pytest.mark.parametrize("method", ["dop853", "radau"])
@pytest.mark.parametrize(("metre", "width"), [(1, 1e-2), (1, 1e-5), (1e4, 1e-3)])
@pytest.mark.parametrize("strip", STRIPS)
def test_a_narrow_strip_of_force_takes_its_work(strip, metre, width, method):
    force = 0.375 * metre / width * STRIPS[strip](7 * metre, width * metre)
    run = hm.simulate(moving(-force), [0, metre], (0, 20), method=method)
    close(run.x_final[1] / metre, math.sqrt(1 - 2 * 0.375), 1e-6)


def test_each_tooth_of_a_comb_counts():
    run = hm.simulate(moving(10 * (ca.fmod(z, 1) < 1e-3)), [0.5, 1], (0, 40))
    close(run.x_final[1] ** 2, 1 + 2 * 0.01 * math.floor(run.x_final[0]), 1e-5)


def test_a_patch_in_the_plane_is_met_and_one_beside_the_path_is_not():
    x, y, heat = hm.symbols("x y heat")
    for offset, expected in ((0, 2e-3 / math.sqrt(2)), (0.01, 0)):
        inside = (x - 3) ** 2 + (y - 3 - offset) ** 2 < 1e-6
        system = hm.HybridSystem([hm.Mode("m", [x, y, heat], [1, 1, inside])])
        close(hm.simulate(system, [0, 0, 0], (0, 10)).x_final[2], expected, 1e-9)


def test_a_pulse_in_time_and_one_in_the_input():
    pulse = ca.logic_and(t > 3, t < 3.0001)
    close(hm.simulate(moving(1e4 * pulse), [0, 0], (0, 10)).x_final[1], 1.0, 1e-7)
    notch = moving(1e4 * ca.logic_and(u > 3, u < 3.0001), [u])
    close(hm.simulate(notch, [0, 0], (0, 10), lambda t: t).x_final[1], 1.0, 1e-7)


@pytest.mark.parametrize(
    ("pulse", "end", "area"),
    [
        (ca.floor(t) == 9, 10, 1),
        (ca.floor(t) == 251, 400, 1),
        (t**2 - 2 * 3.37 * t + 3.37**2 < 1e-6, 10, 2e-3),
        (ca.fmax(0, 1 - ca.fabs(t - 3.37) / 0.01), 10, 0.01),
        (100 * (t > 1000), 1001, 100),
        (1e6 * (t > 30) * (t < 30 + 1e-6), 100, 1),
    ],
)
@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_pulses_of_other_forms_and_tall_steps(pulse, end, area, method):
    run = hm.simulate(moving(pulse), [0, 0], (0, end), method=method)
    close(run.x_final[1], area, rtol=1e-6)


@pytest.mark.slow
def test_a_short_burst_of_a_fast_square_wave():
    burst = (t > 700.001) * (t < 700.201) * (ca.fmod(100 * t, 1) > 0.75)
    close(hm.simulate(moving(burst), [0, 0], (0, 1000)).x_final[1], 0.05, 1e-7)


def test_the_filter_predicts_through_a_strip():
    ekf = mpc.EKF(moving(-375 * STRIPS["comparisons"](7, 1e-3)), [z], 1, [0, 1], 1e-6)
    ekf.predict(20)
    close(ekf.x[1], 0.5, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("quantum", [1e-9, 1e-12])
def test_a_fine_staircase_is_not_climbed_step_by_step_and_hides_no_strip(quantum):
    x = hm.symbols("x")
    flow = [v, -375 * STRIPS["comparisons"](7, 1e-3), quantum * ca.floor(z / quantum) / 1e4]
    run = hm.simulate(hm.HybridSystem([hm.Mode("m", [z, v, x], flow)]), [0, 1, 1], (0, 20))
    close(run.x_final[1], 0.5, 1e-6)
    assert len(run.arcs[0].t) < 300


@pytest.mark.slow
def test_a_long_chain_of_kinks_hides_no_strip():
    chain = z
    for _ in range(60):
        chain += ca.fmax(ca.sin(chain), 0.1)
    x = hm.symbols("x")
    flow = [v, -375 * STRIPS["comparisons"](7, 1e-3), 1e-9 * chain]
    run = hm.simulate(hm.HybridSystem([hm.Mode("m", [z, v, x], flow)]), [0, 1, 1], (0, 20))
    close(run.x_final[1], 0.5, 1e-6)


def test_resting_on_a_switch_is_no_trouble():
    x, y = hm.symbols("x y")
    circling = hm.Mode("m", [x, y, z], [-y, x, (x**2 + y**2 > 1) * (x**2 + y**2 - 1)])
    run = hm.simulate(hm.HybridSystem([circling]), [1, 0, 0], (0, 3))
    close(run.x_final, [math.cos(3), math.sin(3), 0], 1e-8)


@pytest.mark.parametrize("rtol", [1e-3, 1e-4, 1e-6])
def test_pulses_count_at_a_loose_tolerance(rtol):
    y = hm.symbols("y")
    flow = [v, -z, 50 * (ca.fmod(t, 0.5) < 0.01)]
    system = hm.HybridSystem([hm.Mode("m", [z, v, y], flow)], t=t)
    close(hm.simulate(system, [1, 0, 0], (0, 4.9), rtol=rtol).x_final[2], 5, 300 * rtol)


@pytest.mark.parametrize(
    ("start", "width", "rtol"), [(0, 1e-5, 1e-6), (0, 1e-8, 1e-10), (6.4e6, 1e-2, 1e-10)]
)
def test_a_strip_narrower_than_the_tolerance_counts(start, width, rtol):
    inside = ca.fabs(z - start - 2) < width / 2
    system = hm.HybridSystem([hm.Mode("m", [z, v], [1, inside / width])])
    close(hm.simulate(system, [start, 0], (0, 4), rtol=rtol).x_final[1], 1, 1e-4)


@pytest.mark.parametrize("start", [1e5, 1e6, -1e9])
def test_a_large_state_gets_across_a_switch(start):
    system = hm.HybridSystem([hm.Mode("m", [z, v], [1, 10 * (z > start + 2)])])
    run = hm.simulate(system, [start, 0], (0, 4), max_steps=500)
    close(run.x_final[1], 20, 1e-13 * abs(start))


def test_no_step_over_a_kink_is_far_off():
    y, middle, width = hm.symbols("y middle width")
    tent = 2 * ca.fmax(0, 1 - 2 * ca.fabs(t - middle) / width) / width
    mode = hm.Mode("m", [y, z, v, middle, width], [tent, v, -z, 0, 0])
    system, rng = hm.HybridSystem([mode], t=t), np.random.default_rng(1)
    for _ in range(100):
        start = [1, 1, 0, rng.uniform(0.5, 3.5), 10 ** rng.uniform(-3, -0.5)]
        close(hm.simulate(system, start, (0, 4), rtol=1e-6).x_final[0], 2, 5e-4)
