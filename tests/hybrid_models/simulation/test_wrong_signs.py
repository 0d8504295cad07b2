"""Guards that are written with the wrong sign, and those that only seem to be."""

import math

import casadi as ca
import pytest

import hybrid_models as hm
from tests.cases import close

z, v, u, t = hm.symbols("z v u t")
FALL = math.sqrt(2 / 9.81)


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
