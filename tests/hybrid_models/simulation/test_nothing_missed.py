"""Strips of another flow, guards with the wrong sign, and bounces that die out across modes."""

import math

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
import mpc
from tests.cases import close

z, v, u, t = hm.symbols("z v u t")
FALL = math.sqrt(2 / 9.81)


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


def dropped(guard, x0=(1, 0), end=2, **options):
    air = hm.Mode("air", [z, v], [v, -9.81])
    bounce = hm.Jump("bounce", air, air, guard, [z, -0.8 * v], **options)
    return hm.simulate(hm.HybridSystem([air], [bounce], t=t), x0, (0, end))


@pytest.mark.parametrize("when", [None, v < 0])
@pytest.mark.parametrize("guard", [-z, -1e-9 * z, 1 - ca.exp(z), -ca.sign(z), t - FALL])
def test_a_guard_with_the_wrong_sign_is_pointed_out(guard, when):
    with pytest.warns(hm.HybridWarning, match=r"'bounce' never fired.*t = 0\.45152.*wrong sign"):
        assert not dropped(guard, when=when).events


def test_a_wrong_sign_is_pointed_out_from_a_start_on_the_guard():
    with pytest.warns(hm.HybridWarning, match="wrong sign"):
        dropped(-z, (0, 3), when=v < 0)


def test_a_wrong_sign_in_a_later_mode_is_pointed_out():
    on, off = hm.Mode("on", [z], [1]), hm.Mode("off", [z], [-1])
    jumps = [hm.Jump("warm", on, off, 22 - z), hm.Jump("cold", off, on, 18 - z)]
    with pytest.warns(hm.HybridWarning, match=r"'cold' never fired.*'off' began.*t = 6"):
        hm.simulate(hm.HybridSystem([on, off], jumps), [20], (0, 10))


def test_a_run_in_pieces_is_judged_as_a_whole():
    first = dropped(-z, end=0.3)
    with pytest.warns(hm.HybridWarning, match="wrong sign"):
        hm.simulate(first.system, first.x_final, (0.3, 1), resume=first)
    swing = hm.Mode("swing", [z, v], [v, -z])
    counted = hm.HybridSystem([swing], [hm.Jump("count", swing, swing, z)])
    run = hm.simulate(counted, [1, 0], (0, 1))
    for start in range(1, 13):
        run = hm.simulate(counted, run.x_final, (start, start + 1), resume=run)
    close(run.x_final[0], math.cos(13), 1e-8)


def test_a_search_for_an_orbit_points_it_out():
    with pytest.raises(hm.OrbitError, match="wrong sign"):
        hm.periodic_orbit(dropped(-z, end=0.1).system, [1, 0])


@pytest.mark.parametrize("planned", [False, True])
def test_a_guard_is_left_as_fast_as_the_input_takes_it_away(planned):
    below, above = (hm.Mode(name, [z], [1], [u]) for name in ("below", "above"))
    jumps = [hm.Jump("up", below, above, z - u), hm.Jump("down", above, below, u - z)]
    system = hm.HybridSystem([below, above], jumps)
    run = hm.simulate(system, [0], (0, 7), lambda t: t - 2 * math.cos(t))
    run = hm.simulate(system, [0], (0, 7), hm.Reference(run)) if planned else run
    close(run.event_times, [math.pi / 2, 3 * math.pi / 2], 1e-8)


def test_a_failure_beyond_such_a_guard_names_it():
    tank, empty = hm.Mode("tank", [z], [-1 / (z + 1)]), hm.Mode("empty", [z], [0])
    system = hm.HybridSystem([tank, empty], [hm.Jump("dry", tank, empty, -z)])
    with pytest.raises(hm.SimulationError, match=r"flow of mode 'tank'.*'dry' never fired"):
        hm.simulate(system, [1], (0, 3))


def test_two_modes_that_hand_the_state_to_and_fro_ask_about_signs():
    air, ground = hm.Mode("air", [z, v], [v, -9.81]), hm.Mode("ground", [z, v], [v, -1e3 * z])
    jumps = [hm.Jump("down", air, ground, z), hm.Jump("up", ground, air, z)]
    with pytest.raises(hm.ZenoError, match="wrong sign"):
        hm.simulate(hm.HybridSystem([air, ground], jumps), [1, 0], (0, 1))


def test_what_is_meant_gets_no_warning():
    assert len(dropped(z, (-1, 6), 1.2).events) == 1  # up through a platform, and down onto it
    assert not dropped(z, (-1, 6), 0.5, when=v < 0).events
    assert not dropped(-z, end=0.3).events  # it has not got there yet
    assert not dropped(-ca.cos(t), end=3).events  # a timer
    assert not dropped(z + 100).events


def test_a_rise_after_the_mode_has_ended_does_not_count():
    air, caught = hm.Mode("air", [z, v], [v, -9.81]), hm.Mode("caught", [z], [0])
    jumps = [hm.Jump("catch", air, caught, z - 1e-3), hm.Jump("emerge", air, caught, -z)]
    assert len(hm.simulate(hm.HybridSystem([air, caught], jumps), [1, 0], (0, 1)).events) == 1


def ring(kinds, e, metre):
    """A ball whose modes, in turn, end at the apex ("^") or on the floor ("_")."""
    modes = [hm.Mode(f"m{k}", [z, v], [v, -9.81 * metre]) for k in range(len(kinds))]
    floor = hm.Mode("floor", [z, v], [v, 0])
    jumps = [
        hm.Jump(f"j{k}", mode, following, v)
        if kind == "^"
        else hm.Jump(f"j{k}", mode, following, z, [z, -e * v], rest=floor)
        for k, (kind, mode, following) in enumerate(zip(kinds, modes, modes[1:] + modes[:1]))
    ]
    return hm.HybridSystem([*modes, floor], jumps)


@pytest.mark.parametrize("metre", [1, 1e6])
@pytest.mark.parametrize("e", [0, 0.1, 0.5, 0.9])
@pytest.mark.parametrize("kinds", ["_^", "__", "_^_^", "___"])
def test_bounces_die_out_across_modes(kinds, e, metre):
    run = hm.simulate(ring(kinds, e, metre), [metre, 0], (0, 20))
    assert run.arcs[-1].mode.name == "floor" and run.events[-1].accumulated
    close(run.events[-1].time, FALL * (1 + e) / (1 - e), 1e-4)
    close(run.x_final / metre, np.zeros(2), 1e-9)


EDGES = {
    "sign": ca.sign,
    "two values": lambda h: ca.if_else(h > 0, 1, -1),
    "cliff": lambda h: ca.if_else(h > 0, h, -1),
    "flat beyond": lambda h: ca.fmax(h, 0),
    "flat just beyond": lambda h: ca.fmax(h, 0) - 1e-18,
}


@pytest.mark.parametrize("e", [0, 1e-6, 0.5])
@pytest.mark.parametrize("floor", [0, 1])
@pytest.mark.parametrize("edge", EDGES)
def test_bounces_die_out_on_a_guard_with_no_slope(edge, floor, e):
    air, still = hm.Mode("air", [z, v], [v, -9.81]), hm.Mode("still", [z], [0])
    bounce = hm.Jump("bounce", air, air, EDGES[edge](z - floor), [z, -e * v], rest=still)
    run = hm.simulate(hm.HybridSystem([air, still], [bounce]), [floor + 1, 0], (0, 3))
    close(run.x_final, [floor], 1e-9)
    close(run.events[-1].time, FALL * (1 + e) / (1 - e), 1e-5)


@pytest.mark.parametrize("kept", [1, 1e-3])
@pytest.mark.parametrize("edge", EDGES)
def test_such_a_guard_is_passed_through_once(edge, kept):
    air = hm.Mode("air", [z, v], [v, -9.81])
    splash = hm.Jump("splash", air, air, EDGES[edge](z - 1), [z, kept * v])
    run = hm.simulate(hm.HybridSystem([air], [splash]), [2, 0], (0, 1))
    close(run.event_times, [FALL], 1e-9)
