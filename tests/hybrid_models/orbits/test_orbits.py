"""Orbits against closed forms: their periods, their multipliers, and any units or clock."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models import library
from tests.cases import ball, close

x, v, y, w, u, t, k = hm.symbols("x v y w u t k")
slow = pytest.mark.slow
GUESS = [0.04, 3.1]
UNITS = [
    (1e-6, 1e6, 1e-6, 0),
    *(
        pytest.param(*units, marks=slow)
        for units in [
            (1e6, 1e-6, 1e6, 0),
            (1e-6, 1e-6, 1, 0),
            (1e6, 1e6, 1e-3, 0),
            (1, 1, 1, 1e5),
            (1e-6, 1e6, 1, 1.7e9),
        ]
    ),
]


def table_speed(period, cycles=1):
    """Of a ball that leaves a table for that many of its periods."""
    return 9.81 * period * cycles / 2


@pytest.mark.parametrize("control", [None, 1.0, pytest.param(lambda t: 1.0, marks=slow)])
def test_no_trivial_multiplier_when_an_autonomous_orbit_is_picked_by_its_period(control):
    orbit = hm.periodic_orbit(ball(restitution=1), [0, 4.0], period=1.0, control=control)
    close(orbit.x0[1], (9.81 - (control is not None)) / 2, 1e-8)
    close(orbit.multipliers, [1], 1e-8)
    assert orbit.stable


@slow
def test_a_given_period_is_kept_along_a_family_only():
    orbit = hm.periodic_orbit(ball(restitution=1), [0, 4.0], period=1.0)
    close(orbit.follow("g", [8])[0].x0, [0, 4], 1e-8)
    rimless, guess = library.rimless_wheel(), [0.08 - np.pi / 8, 1.2]
    orbit = hm.periodic_orbit(rimless, guess, period=hm.periodic_orbit(rimless, guess).period)
    close(orbit.multipliers, [0.5], 1e-8)
    speed = np.sqrt(4 * 9.81 * np.sin(np.pi / 8) * np.sin(0.1))
    close(orbit.follow("slope", [0.1])[0].x0[1], speed, 1e-8)


def test_a_table_that_stands_still_does_not_drive():
    table = library.ball_on_table(amplitude=0, restitution=1)
    close(hm.periodic_orbit(table, [0, 4.0], period=1.0).multipliers, [1], 1e-8)


def test_a_period_that_is_a_little_off_is_corrected():
    table, period = library.ball_on_table(), np.pi / 5
    close(hm.periodic_orbit(table, GUESS, period=0.6283, t0=0.04).period, period, 1e-12)
    with pytest.warns(hm.HybridWarning, match="0.62831853"):
        orbit = hm.periodic_orbit(table, GUESS, period=0.6, t0=0.04)
    close([orbit.period, orbit.x0[1]], [period, table_speed(period)], 1e-9)
    with pytest.raises(hm.OrbitError, match="does not repeat after the period"):
        hm.periodic_orbit(table, GUESS, period=0.5, t0=0.04)


@slow
@pytest.mark.parametrize("cycles", [1, 3])
@pytest.mark.parametrize("t0", [0, 1e5])
def test_an_orbit_follows_the_period_of_its_forcing(cycles, t0):
    table, period = library.ball_on_table(amplitude=0.11 * cycles), np.pi / 5
    start = 0.04 + round(t0 / period) * period
    orbit = hm.periodic_orbit(table, np.multiply(GUESS, cycles), period=cycles * period, t0=start)
    for frequency, moved in zip([10.3, 20], orbit.follow("frequency", [10.3, 20])):
        period = 2 * np.pi / frequency
        close([moved.period, moved.x0[1]], [cycles * period, table_speed(period, cycles)], 1e-7)
        # The same branch: the table is still slowing down when it meets the ball.
        assert moved.x0[0] > 0


@slow
def test_the_stability_limit_in_frequency():
    """A ω² = g √(π² (1 − e)²/(1 + e)² + 4 (1 + e²)²/(1 + e)⁴) at the period doubling."""
    orbit = hm.periodic_orbit(library.ball_on_table(), GUESS, period=np.pi / 5, t0=0.04)
    edge = orbit.stability_limit("frequency", toward=14)
    frequency = np.sqrt(9.81 * np.hypot(np.pi / 3, 2 * 1.25 / 2.25) / 0.11)
    close(edge.trajectory.system.parameters["frequency"], frequency, 1e-6)
    close(edge.period, 2 * np.pi / frequency, 1e-6)


def leaky():
    """It fills at the rate 1 + u, and is emptied when full."""
    mode = hm.Mode("m", [x], [1 + u], [u])
    return hm.HybridSystem([mode], [hm.Jump("empty", mode, mode, 1 - x, [0])])


@slow
def test_the_period_of_a_control_with_steps():
    def square(time):
        return 0.4 * (time % 0.8 < 0.3) - 0.15 + 0.25

    with pytest.warns(hm.HybridWarning, match="period"):
        orbit = hm.periodic_orbit(leaky(), [0], period=0.77, control=square, t0=0.5)
    close(orbit.period, 0.8, 1e-9)

    def every_other_time(time):
        return square(time) + 0.1 * (1.0 < time % 1.6 < 1.02)

    with pytest.raises(hm.OrbitError, match="period"):
        hm.periodic_orbit(leaky(), [0], period=0.8, control=every_other_time)


@slow
@pytest.mark.parametrize(("second", "t0"), [(1e-6, 0), (1e6, 0), (1, 1e5), (1, 1.7e9)])
def test_a_ball_driven_by_a_sine(second, t0):
    """With u = A sin(2π t + φ) over a flight of 1 s: v⁺ = g e / (1 + e) = g / 2 − A cos φ / 2π."""
    system = ball(restitution=0.9, gravity=9.81 / second**2)

    def control(time):
        return 3 / second**2 * np.sin(2 * np.pi * (time - t0) / second)

    guess, start = [0, 4.6 / second], t0 + 0.15 * second
    orbit = hm.periodic_orbit(system, guess, period=second, control=control, t0=start)
    speed, accuracy = 9.81 * 0.9 / 1.9, 1e-9 + 100 * np.spacing(t0)
    close(orbit.x0[1] * second, speed, accuracy)
    phase = 2 * np.pi * (orbit.trajectory.t_span[0] - t0) / second
    close(3 * np.cos(phase) / (2 * np.pi), 9.81 / 2 - speed, accuracy)
    close(np.prod(orbit.multipliers), 0.81, 10 * accuracy)


@pytest.mark.parametrize(
    ("decay", "left"), [(10, 1e-20), (10, 1e-300), (400, 1e-100), (2000, 1e-160)]
)
def test_a_state_that_has_died_out_in_the_guess_keeps_its_multiplier(decay, left):
    sway = hm.symbols("sway")
    mode = hm.Mode("m", [x, v, sway], [v, -10, -decay * sway])
    system = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, sway])])
    orbit = hm.periodic_orbit(system, [0, 3.9, left])
    close(orbit.x0, [0, 4, 0], 1e-9)
    close(orbit.multipliers, [0.5, np.exp(-0.8 * decay)], 1e-9)


@pytest.mark.parametrize(("stiffness", "damping"), [(4, 2), (400, 30), (1e4, 300)])
@pytest.mark.parametrize("hops", [1, *(pytest.param(hops, marks=slow) for hops in (3, 25, 35))])
def test_a_guess_from_a_run_in_which_a_sway_settles_on_a_set_point(stiffness, damping, hops):
    y, w = hm.symbols("y w")
    mode = hm.Mode("m", [x, v, y, w], [v, 0.1 * y - 10.1, w, stiffness * (1 - y) - damping * w])
    system = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, y, w])])
    run = hm.simulate(system, [0, 3.5, 0.1, 0.1], (0, 100), stop_after=hops)
    sway = np.abs(np.exp(0.8 * np.roots([1, damping, stiffness])))
    close(np.abs(hm.periodic_orbit(system, run.x_final).multipliers), [0.5, *sway], 1e-8)


@pytest.mark.parametrize("left", [1e-6, 0.1])
def test_a_spin_that_dies_out_does_not_move_an_elastic_ball_along_its_family(left):
    spin = hm.symbols("spin")
    mode = hm.Mode("m", [x, v, spin], [v, -10, -spin])
    system = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, -v, spin])])
    close(hm.periodic_orbit(system, [0, 3, left]).x0, [0, 3, 0], 1e-8)


@slow
def test_a_constant_function_on_a_late_clock_drives_nothing():
    lagged = hm.symbols("lagged")
    mode = hm.Mode("m", [x, v, lagged], [v, u - 10, 100 * (v - lagged)], [u])
    system = hm.HybridSystem([mode], [hm.Jump("b", mode, mode, x, [x, 2 - v / 2, lagged])])
    orbit = hm.periodic_orbit(system, [0, 3.98, -3], t0=1.7e9, period=0.8, control=lambda _: 0.0)
    close(orbit.x0, [0, 4, -3.9], 1e-5)
    close(orbit.multipliers, [0.5, 0], 1e-5)


@slow
@pytest.mark.filterwarnings("ignore:The forcing does not repeat")
@pytest.mark.parametrize("guess", [0.98, 1.03])
def test_the_period_of_a_forcing_with_a_narrow_pulse(guess):
    """A pulse that comes τ before the threshold adds 25 (e^0.002 − 1) e^−τ to x there."""
    mode = hm.Mode("m", [x], [u - x], [u])
    system = hm.HybridSystem([mode], [hm.Jump("fire", mode, mode, 1 - x, [0])])

    def control(time):
        return 1.55 + 25 * (0.3 < time % 1 < 0.302)

    orbit = hm.periodic_orbit(system, [0], period=guess, t0=0.2, control=control)
    before = np.log(25 * np.expm1(0.002) / (1 - 1.55 * (1 - np.exp(-1))))
    close([orbit.period, orbit.trajectory.t_span[0] % 1], [1, before - 0.7], 1e-7)


@slow
def test_forcing_that_travels_with_a_cyclic_state():
    def belt(wobble):
        mode = hm.Mode("m", [x, v], [v, -9.81])
        guard = x - 2 * t - wobble * ca.sin(7 * t)
        return hm.HybridSystem([mode], [hm.Jump("j", mode, mode, guard, [x, 7 - (v + 3) / 2])], t)

    period = 2 * (7 - 1.5 - 3) / (0.5 * 9.81)
    orbit = hm.periodic_orbit(belt(0), [0, 7], period=period, cyclic=[x])
    close(orbit.advance, [2 * period, 0], 1e-8)
    with pytest.raises(hm.OrbitError, match="period"):
        hm.periodic_orbit(belt(0.01), [0, 7], period=period, cyclic=[x])


def struck(push, states=(), rates=()):
    """An oscillator that hits a wall."""
    mode = hm.Mode("m", [x, v, *states], [v, push - x - 0.1 * v, *rates])
    return hm.HybridSystem([mode], [hm.Jump("hit", mode, mode, x, [x, -0.8 * v, *states])], t)


@pytest.mark.parametrize(("phase", "period"), [(4.0, None), pytest.param(4.4, np.pi, marks=slow)])
def test_a_forcing_whose_phase_is_a_state_advances_by_a_whole_turn(phase, period):
    driven = hm.periodic_orbit(struck(ca.cos(2 * t)), [0, 3.1], period=np.pi, t0=2.3)
    system = struck(ca.cos(y), [y], [2])
    orbit = hm.periodic_orbit(system, [0, 3.1, phase], cyclic=[y], period=period)
    close([orbit.period, *orbit.advance], [np.pi, 0, 0, 2 * np.pi], 1e-8)
    close(orbit.x0[:2], driven.x0, 1e-8)
    close(orbit.multipliers, driven.multipliers, 1e-7)


def test_a_state_that_is_called_cyclic_but_acts_on_the_motion_is_refused():
    mode = hm.Mode("m", [x, v, y], [v, -9.81 - 0.01 * y, 1])
    system = hm.HybridSystem([mode], [hm.Jump("hit", mode, mode, x, [x, 1 - 0.8 * v, y])])
    with pytest.raises(hm.OrbitError, match="depends on a state in cyclic="):
        hm.periodic_orbit(system, [0, 5, 0], cyclic=[y])


@pytest.mark.parametrize("method", ["dop853", pytest.param("radau", marks=slow)])
def test_a_forcing_in_the_flow_on_a_late_clock(method):
    system, late = struck(ca.cos(2 * t)), round(1.7e9 / np.pi) * np.pi
    orbits = [
        hm.periodic_orbit(system, [0, 3.1], period=np.pi, t0=t0 + 2.3, method=method)
        for t0 in (0, late)
    ]
    close(orbits[1].x0, orbits[0].x0, 1e-5)
    hm.simulate(system, [0, 3.1], (late, late + 3), method=method, max_steps=100)


@slow
def test_the_frequency_of_a_converter_is_followed_a_day_later():
    on, off = hm.Mode("on", [x], [7e4]), hm.Mode("off", [x], [-5e4])
    jumps = [hm.Jump("trip", on, off, 2 - x), hm.Jump("tick", off, on, -ca.sin(2 * np.pi * k * t))]
    buck = hm.HybridSystem([on, off], jumps, t, {k: 1e5})
    faster = hm.periodic_orbit(buck, [1.7], 2, period=1e-5, t0=86400).follow("k", [1.2e5])[0]
    close([faster.period, 2 - faster.x0[0]], np.array([1, 7e4 * 5 / 12]) / 1.2e5, 0, rtol=1e-4)


def wheel(a, b, second, slope=0.08):
    """A rimless wheel, the distance that it has rolled, and a sway that dies out."""
    sway, half = hm.symbols("sway"), np.pi / 8
    flow = ca.vertcat(a / b * v, b * 9.81 * ca.sin(x / a), v, b / a * w, -a * (sway / b + w / a))
    mode = hm.Mode("m", [x, v, y, sway, w], flow / second)
    reset = [x - 2 * half * a, v * np.cos(2 * half), y, sway, w]
    return hm.HybridSystem([mode], [hm.Jump("j", mode, mode, slope + half - x / a, reset)])


@pytest.mark.parametrize(("a", "b", "second", "t0"), UNITS)
@pytest.mark.parametrize("sway", [0.1, pytest.param(0, marks=slow)])
def test_a_wheel_in_any_units(a, b, second, t0, sway):
    guess = [(0.08 - np.pi / 8) * a, 1.5 * b, 0, sway * b, 0]
    orbit = hm.periodic_orbit(wheel(a, b, second), guess, t0=t0, max_time=max(100, 10 * second))
    speed = np.sqrt(4 * 9.81 * np.sin(np.pi / 8) * np.sin(0.08))
    close(orbit.x0[[1, 3, 4]] / [b, b, a], [speed, 0, 0], 1e-9)
    swaying = np.exp(np.roots([1, 1, 1]) * orbit.period / second)
    close(np.sort_complex(orbit.multipliers), np.sort_complex([0.5, *swaying]), 1e-8)
    close(orbit.advance / b, [0, 0, np.pi / 4, 0, 0], 1e-9)
    assert orbit.trajectory.t_span[0] == t0
    hm.Reference(orbit.trajectory, periodic=True)


@pytest.mark.parametrize(("a", "b", "second", "t0"), UNITS)
def test_a_shaken_table_in_any_units(a, b, second, t0):
    phase = 10 * (t - t0) / second
    mode = hm.Mode("m", [x, v], [a / b * v / second, -9.81 * b / second])
    reset = [x, 1.5 * 1.1 * b * ca.cos(phase) - v / 2]
    table = hm.HybridSystem(
        [mode], [hm.Jump("j", mode, mode, x / a - 0.11 * ca.sin(phase), reset)], t
    )
    period = np.pi / 5
    with pytest.warns(hm.HybridWarning, match="period"):
        orbit = hm.periodic_orbit(
            table,
            np.multiply(GUESS, [a, b]),
            period=0.62 * second,
            t0=t0 + 0.04 * second,
        )
    accuracy = 1e-9 + 100 * np.spacing(t0)
    close([orbit.period / second, orbit.x0[1] / b], [period, table_speed(period)], accuracy)
    trace = 1.25 - 2.25 * 11 * np.sqrt(1 - (table_speed(period) / 3.3) ** 2) / 9.81
    close(np.poly(orbit.multipliers), [1, -trace, 0.25], 10 * accuracy)
    hm.Reference(orbit.trajectory, periodic=True)


@pytest.mark.parametrize(("a", "b", "second", "t0"), UNITS)
def test_only_a_ball_that_loses_energy_ends_at_rest(a, b, second, t0):
    mode = hm.Mode("m", [x, v], [a / b * v / second, -9.81 * b / second])
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, x, [x, -k * v])], parameters={k: 1})
    options = {"t0": t0, "max_time": max(100, 10 * second)}
    orbit = hm.periodic_orbit(system, [0, 4 * b], constraints=v == 4.905 * b, **options)
    close([orbit.period / second, *orbit.multipliers], [1, 1], 1e-8)
    assert orbit.stable
    with pytest.raises(hm.OrbitError, match="at rest"):
        hm.periodic_orbit(system.with_parameters(k=0.8), [0, 4 * b], **options)


@slow
@pytest.mark.parametrize("limit", [0, 2])
def test_a_state_that_only_resets_move(limit):
    mode = hm.Mode("m", [x, y], [1, 0])
    system = hm.HybridSystem([mode], [hm.Jump("j", mode, mode, 1 - x, [0, (y + limit) / 2])])
    orbit = hm.periodic_orbit(system, [0, 5])
    close(np.r_[orbit.x0, orbit.multipliers], [0, limit, 0.5], 1e-10)
    hm.Reference(orbit.trajectory, periodic=True)


@slow
def test_a_chaotic_pass_is_not_taken_for_an_orbit():
    """This walker falls, and tumbles for a minute and a half before its next step."""
    with pytest.raises(hm.OrbitError):
        hm.periodic_orbit(library.compass_gait(), [-0.24767943, 0.26177285, 0.97609249, 0.41102541])
