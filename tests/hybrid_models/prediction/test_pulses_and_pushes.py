"""Predictions under steps and pulses, along pushed runs, and in any units."""

import pickle

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import ball, close

x, v, y, u, k = hm.symbols("x v y u k")
slow = pytest.mark.slow
TIGHT = {"rtol": 1e-13, "atol": 1e-14}


def pulse(start, width, height=0.5):
    return lambda t: height if start <= t < start + width else 0.0


def effect(start, width, at, height=0.5):
    """Of a pulse on a double integrator."""
    return height * width * np.array([at - start - width / 2, 1])


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=slow)])
@pytest.mark.parametrize(
    ("second", "t0", "height", "rtol"),
    [(1, 0, 0.5, 1e-6), (1e-6, 0, 1e-15, 1e-6), (1, 1.7e9, 0.5, 3e-3)],
)
def test_short_pulses_in_v(order, second, t0, height, rtol):
    run = hm.simulate(ball(gravity=9.81 / second**2), [1, 0], (t0, t0 + second))
    linear = hm.linearize(hm.Reference(run))
    for start, at in ((0.05, 0.44), (0.2137, 0.44), (0.5, 0.6)):  # the last is on the extension
        start, width, at = second * start, second * 0.002, second * at
        found = linear.predict(v=pulse(t0 + start, width, height), order=order)
        close(found.deviation(t0 + at, arc=0), effect(start, width, at, height), rtol=rtol)


def test_a_pulse_in_a_later_period():
    orbit = hm.simulate(ball(restitution=1), [0, 4.905], (0, 2), stop_after=1)
    linear = hm.linearize(hm.Reference(orbit, periodic=True))
    found = linear.predict(v=pulse(7.3, 0.003), events=9, order=2)
    close(found.deviation(7.9), effect(7.3, 0.003, 7.9), rtol=1e-6)


@pytest.mark.parametrize("joined", [False, True])
def test_an_extension_sees_a_pulse_in_the_nominal_input(joined):
    system = ball()
    for start in (0.55, 0.7):
        control = pulse(start, 0.004)
        run = hm.simulate(system, [1, 0], (0, 0.2 if joined else 1), control)
        if joined:
            run = run.then(hm.simulate(system, run.x_final, (0.2, 1), resume=run))
        falling = np.array([1 - 9.81 * 0.9**2 / 2, -9.81 * 0.9])
        close(hm.Reference(run).state(0.9, arc=0) - falling, effect(start, 0.004, 0.9), 1e-9)
        close(pickle.loads(pickle.dumps(run)).x_final, run.x_final)


def test_a_joined_run_continues_its_input_function():
    first = hm.simulate(ball(), [1, 0], (0, 0.2), lambda t: 3 * np.sin(4 * t))
    run = first.then(hm.simulate(first.system, first.x_final, (0.2, 1), resume=first))
    reference, t = hm.Reference(run), run.event_times[0] + 0.2
    close(reference.input(t, arc=0), [3 * np.sin(4 * t)], 1e-7)
    height = 1 - 9.81 * t**2 / 2 + 3 * t / 4 - 3 * np.sin(4 * t) / 16
    close(reference.state(t, arc=0)[0], height, 1e-7)


@pytest.mark.parametrize("lead", [1e-4, -1e-4])
def test_a_step_in_v_next_to_an_event_that_reads_the_input(lead):
    air = hm.Mode("air", [x, v], [v, u - 2], [u])
    system = hm.HybridSystem([air], [hm.Jump("hit", air, air, x + u / 10, [x + 1, u - v])])
    run = hm.simulate(system, [1, 0], (0, 1.5), **TIGHT)

    def ends(size):
        other = hm.simulate(system, [1 + size, 0], (0, 1.5), pulse(1 - lead, 9, size), **TIGHT)
        return other.x_final - run.x_final

    linear, size = hm.linearize(hm.Reference(run)), 3e-5
    first, second = (
        linear.predict([1, 0], pulse(1 - lead, 9, 1), order=n).deviation(1.5, arc=1) for n in (1, 2)
    )
    close(first, (ends(size) - ends(-size)) / (2 * size), 1e-6)
    close(second - first, (ends(size) + ends(-size)) / (2 * size**2), 1e-2)


def test_noise_as_v_is_refused(monkeypatch):
    monkeypatch.setattr("hybrid_models.core.integrators._signals._MOST_ROUGH", 200)
    linear = hm.linearize(hm.Reference(hm.simulate(ball(), [1, 0], (0, 1))))
    random = np.random.default_rng(0)
    with pytest.raises(hm.LinearizationError, match="v varies too fast"):
        linear.predict(v=lambda t: random.normal())


def test_a_deviation_goes_on_while_the_reference_stands_still():
    run = hm.simulate(ball(), [1, 0], (0, 1), 9.81)
    found = hm.linearize(hm.Reference(run)).predict([0, 1], pulse(20, 1))
    close(found.deviation(1.5), [1.5, 1], 1e-9)
    close(found.deviation(30.0), np.array([30, 1]) + effect(20, 1, 30), 1e-6)


def test_a_gait_that_is_pushed_at_each_bounce():
    """v⁺ = v⁻ / 2 + 2, so a change of the speed halves at each."""
    system = ball(restitution=0.5)
    flight = hm.simulate(system, [0, 4], (0, 2), stop_after=1)
    end = flight.t_span[1]
    gait = flight.then(hm.simulate(system, [0, 4], (end, end)))
    linear = hm.linearize(hm.Reference(gait, periodic=True))
    close(np.sort(np.linalg.eigvals(linear.saltation[0] @ [[1, end], [0, 1]])), [0.5, 1], 1e-9)
    delays = linear.predict([0, 0.1], events=3, order=2).event_times - end * np.arange(1, 4)
    close(delays, np.cumsum([0.1, 0.05, 0.025]) * 2 / 9.81, 1e-9)


def swinging(a=1.0, b=1.0, c=1.0):
    """With x, v and k in the units a, b and c."""
    mode = hm.Mode(
        "m", [x, v], [a / b * v, b * (-6 - k / c * ca.sin(2 * x / a) - (v / b) ** 3 / 20)]
    )
    hit = hm.Jump("hit", mode, mode, x, [x, -0.9 * v + v**2 / b / 50])
    kick = hm.Jump("kick", mode, mode, reset=[x, v + v**2 / b / 10])
    return hm.HybridSystem([mode], [hit, kick], parameters={k: 2 * c})


SWINGING = swinging()
# Each leg of a run: its end, or None for the next event; and the commands on it.
LEGS = {
    "twice": [(0.2, []), (0.3, []), (1, [])],
    "at an event": [(None, []), (1, [])],
    "at the end": [(1, []), (1, [])],
    "next to an event": [(0.57, []), (0.6, []), (1, [])],
    "before a command": [(0.2, []), (1, [(0.2, "kick")])],
    "after a command": [(0.2, [(0.2, "kick")]), (1, [])],
}


def pushed(point, legs):
    system, run = SWINGING.with_parameters(k=point[2]), None
    for end, commands in legs:
        start, t = (point[:2], 0) if run is None else (np.add(run.x_final, [0, 0.3]), run.t_span[1])
        stop = {"stop_after": 1} if end is None else {}
        leg = hm.simulate(system, start, (t, end or 9), commands=commands, **stop, **TIGHT)
        run = leg if run is None else run.then(leg)
    close(run.x_final, leg.x_final)
    return run


@pytest.mark.parametrize("name", [n if "at an" in n else pytest.param(n, marks=slow) for n in LEGS])
def test_derivatives_of_a_pushed_run(name, tmp_path):
    point, direction, h = np.array([1, 0.2, 2]), np.array([0.3, -1, 0.7]), 3e-4
    above, run, below = (pushed(point + n * h * direction, LEGS[name]) for n in (1, 0, -1))
    up, middle, down = (np.r_[r.x_final, r.event_times] for r in (above, run, below))
    slope, bend = (up - down) / (2 * h), (up - 2 * middle + down) / h**2
    hm.save(run, tmp_path / "run.npz")
    run = hm.load(tmp_path / "run.npz", SWINGING)

    found = hm.sensitivity(run, order=2)
    jacobian = np.block([[found.dx_dx0, found.dx_dp], [found.dtau_dx0, found.dtau_dp]])
    close(jacobian @ direction, slope, 1e-6)
    close(np.concatenate([found.d2x, found.d2tau]) @ direction @ direction, bend, 1e-4)
    linear = hm.linearize(hm.Reference(run))
    predicted = linear.predict(h * direction[:2], dp={"k": h * direction[2]}, order=2)
    close(np.r_[predicted.state(1.0), predicted.event_times], up, 1e-9)


@slow
@pytest.mark.parametrize("units", [(1e-6, 1e6, 1e-6), (1e6, 1e-6, 1e6), (1e-6, 1e-6, 1e6)])
@pytest.mark.parametrize("t0", [0, 1e5])
def test_derivatives_in_other_units(units, t0):
    found = []
    for own in (np.ones(3), np.array(units)):
        run = hm.simulate(swinging(*own), own[:2] * [1, 0.2], (t0, t0 + 1), atol=1e-20)
        both = hm.sensitivity(run, order=2)
        first = np.hstack([both.dx_dx0, both.dx_dp]) * own / own[:2, None]
        found.append(np.r_[first.ravel(), (both.d2x * np.outer(own, own)).T.ravel()])
        found[-1][first.size :] /= np.tile(own[:2], 9)
    close(*found, 1e-7)


@pytest.mark.parametrize(("a", "b"), [(1e-12, 1e-12), (1e-12, 1e6)])
def test_a_tiny_deviation_from_rest_is_as_exact_as_a_large_one(a, b):
    """Beside a state whose terms cancel, so that its deviation is only rounding."""
    nothing = ca.sin(x / a + y) ** 2 + ca.cos(x / a + y) ** 2 + (x + 3 * x) / 4 / a - x / a
    mode = hm.Mode("m", [x, v, y], [a / b * v, -400 * b / a * x, nothing])
    run = hm.simulate(hm.HybridSystem([mode], []), [0, 0, 0], (0, 3))
    found = hm.linearize(hm.Reference(run)).predict([a, 0, 0], order=2).deviation(3.0)
    close(found / [a, 20 * b, 1], [np.cos(60), -np.sin(60), 0], 1e-8)
    transition = hm.sensitivity(run).dx_dx0[:2, 0]
    close(transition * a / [a, 20 * b], [np.cos(60), -np.sin(60)], 1e-8)


@pytest.mark.parametrize("second", [1e-6, 1e6])
def test_simultaneous_events_in_any_unit_of_time(second):
    mode = hm.Mode("m", [x, y], [-1 / second, -1 / second])
    jumps = [hm.Jump("a", mode, mode, x, [1, y]), hm.Jump("b", mode, mode, y, [x, 1 + x])]
    system, span = hm.HybridSystem([mode], jumps), (0, 1.5 * second)
    hm.sensitivity(hm.simulate(system, [1, 1 + 1e-7], span))
    with pytest.raises(hm.LinearizationError, match="simultaneous"):
        hm.sensitivity(hm.simulate(system, [1, 1 + 1e-11], span))
