"""Derivatives through the switches inside a flow, against closed forms and declared jumps."""

import casadi as ca
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hybrid_models as hm

from .twins import FRICTION, Twins, c, differences, jacobian, mu, rubbed, system_of, t, u, v, x

START = [1.0, -0.2]


def rubbed_for_7(point):
    return rubbed(*point, 7.0)


def test_dry_friction_to_second_order():
    found = hm.sensitivity(hm.simulate(FRICTION.switched, START, (0, 7)), order=2)
    point = np.r_[START, 0.15]
    assert_allclose(jacobian(found)[:, :3], differences(rubbed_for_7, point), atol=2e-8)
    second = differences(lambda at: differences(rubbed_for_7, at, 1e-4), point, 1e-4)
    assert_allclose(found.d2x[:, :3, :3], second, atol=2e-6)


@pytest.mark.parametrize(
    "friction",
    [
        ca.if_else(v > 0, mu, -mu),
        ca.copysign(mu, v),
        mu * v / ca.fabs(v),
        mu * ((v >= 0) - (2 * v < 0)),
        mu * (2 * (ca.fmax(v, 0) > 0) - 1),
        mu * (2 * ca.floor(v / 10) + 1),
        mu * ca.sign(v * (2 + ca.sin(x))) * ca.sign(v) ** 2,
        mu * ca.if_else(v == 0, 0, ca.sign(ca.sign(v) + v)),
        mu * (ca.atan2(v, -1) + ca.atan(v)) / np.pi,
        mu * ca.sign(ca.interpolant("table", "linear", [[-2, 2]], [-1, 1])(v)),
    ],
    ids=lambda friction: str(friction)[:50],
)
def test_however_the_switch_is_spelled(friction):
    found = hm.sensitivity(hm.simulate(system_of([v, -x - friction]), START, (0, 7)))
    assert_allclose(
        jacobian(found)[:, :3], differences(rubbed_for_7, np.r_[START, 0.15]), atol=1e-7
    )


@pytest.mark.parametrize(
    ("length", "second", "clock", "options", "accuracy"),
    [
        (1e6, 1, 0, {"atol": 1e-6}, 1e-7),
        (1e-6, 1e3, 0, {"atol": 1e-21}, 1e-7),
        (1, 1e-4, 0, {}, 1e-7),
        (1, 1, 1.7e9, {}, 1e-5),
        (1, 1, 0, {"method": "radau"}, 1e-7),
        (1, 1, 0, {"rtol": 1e-5, "atol": 1e-7}, 2e-3),
    ],
)
def test_in_other_units_and_on_a_late_clock(length, second, clock, options, accuracy):
    system = system_of([v, (-x - length * mu * ca.sign(v)) / second**2])
    units = np.array([length, length / second])
    run = hm.simulate(system, units * START, (clock, clock + 7 * second), **options)
    found = jacobian(hm.sensitivity(run))[:, :3] * np.r_[units, 1] / units[:, None]
    assert_allclose(found, differences(rubbed_for_7, np.r_[START, 0.15]), atol=accuracy)


PUSH = ca.fmax(x - c, 0)
TWINS = {
    "a curved switch that moves": Twins(
        lambda s: [v + 0.1 * s * x**2, -ca.sin(x) - mu * s * (1 + x * v)],
        v - c * x**2 + 0.1 * ca.sin(2 * t),
    ),
    "a step at a time that is a parameter": Twins(
        lambda s: [v, -x * (2 + s) + mu * s], t - 9 * c**2
    ),
    "a one-sided spring": Twins(
        lambda s: [v, -x - 2 * (1 + s) * (x - c)],
        x - c,
        [v, -x - ca.if_else(x > c, 4 * (x - c), 0)],
    ),
    "fmax": Twins(lambda s: [v, -x - 2 * (1 + s) * (x - c)], x - c, [v, -x - 4 * PUSH]),
    "fabs": Twins(lambda s: [v, -x - mu * s * v * x], v, [v, -x - mu * ca.fabs(v) * x]),
    "quadratic drag": Twins(lambda s: [v, -x - mu * s * v**2], v),
    "an input": Twins(lambda s: [v, u * (2 + s) - x + mu * s], v, inputs=(u,)),
}


def parabola(t):
    return [(t - 1) * (t - 3) / 2]


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_as_if_it_were_declared(name):
    twins = TWINS[name]
    runs = twins.runs(START, (0, 4), parabola if twins.inputs else None)
    assert runs[1].events
    assert_allclose(*(jacobian(hm.sensitivity(run)) for run in runs), atol=2e-7)
    change = {"z0": [0.02, -0.03], "v": lambda t: [0.02 * np.sin(t)], "dp": {"mu": 0.01, "c": 0.02}}
    for order in (1, 2):
        own, other = (
            hm.linearize(hm.Reference(run)).predict(**change, order=order) for run in runs
        )
        assert_allclose(own.state(4), other.state(4), atol=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", TWINS)
def test_hessians_as_if_it_were_declared(name):
    twins = TWINS[name]
    runs = twins.runs(START, (0, 4), parabola if twins.inputs else None)
    assert_allclose(*(hm.sensitivity(run, 2).d2x for run in runs), rtol=1e-6, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(("v0", "end"), [(-0.2, 7), (0, 2 * np.pi)], ids=["moving", "rest to rest"])
def test_a_prediction_has_its_order_at_all_times(order, way, v0, end):
    """Also between the nominal and the actual crossing, and beyond the reference's end."""
    linear = hm.linearize(hm.Reference(hm.simulate(FRICTION.switched, [1.2, v0], (0, end))))
    turn = np.arctan2(v0, 1.05) % np.pi or np.pi

    def error(size):
        near = np.add.outer([turn, turn + np.pi], np.linspace(-3, 3, 41) * size).ravel()
        times = np.r_[np.linspace(0, 2, 21) * size, near, np.linspace(0, 10, 41)]
        size *= way
        predicted = linear.predict([size, size], dp={"mu": -size}, order=order).state(times)
        return np.abs(
            predicted - [rubbed(1.2 + size, v0 + size, 0.15 - size, s) for s in times]
        ).max()

    assert error(4e-3) / error(2e-3) == pytest.approx(2 ** (order + 1), rel=0.1)


@pytest.mark.parametrize("width", [1e-2, 1e-5])
def test_a_narrow_strip(width):
    """v² falls by 2 μ in the strip, whatever its width."""
    system = system_of([v, -ca.if_else(ca.fabs(x - 1) < width / 2, mu / width, 0)])
    before = hm.simulate(system, [0, 1], (0, 1 - width))
    within = hm.simulate(system, before.x_final, (1 - width, 1 + width), max_step=width / 4)
    run = before.then(within).then(hm.simulate(system, within.x_final, (1 + width, 2)))

    def exact(point):
        x0, v0, loss = point
        v1 = np.sqrt(v0**2 - 2 * loss)
        left = (1 - width / 2 - x0) / v0 + 2 * width / (v0 + v1)
        return np.array([1 + width / 2 + v1 * (2 - left), v1])

    expected = differences(exact, np.array([0, 1, 0.15]))
    assert_allclose(jacobian(hm.sensitivity(run))[:, :3], expected, atol=1e-10 / width + 1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "accuracy"), [(1, 1e-6), (2, 1e-3)])
def test_a_stiff_contact_with_damping(order, accuracy):
    """Within the contact, the terms of second order are 1e6 times those that come out of it."""
    twins = Twins(lambda s: [v, -1 - (1 - s) * (5e7 * x + 1e3 * v)], x)
    runs = twins.runs([1, 0], (0, 2))
    own, other = (hm.linearize(hm.Reference(run)).predict([0.1, 0.1], order=order) for run in runs)
    assert_allclose(own.state(2), other.state(2), atol=accuracy)


def test_a_staircase():
    """ẋ = 1 + floor(x) takes 1 / (k + 1) for stair k, and a change grows with the rate."""
    run = hm.simulate(system_of([1 + ca.floor(x)], states=[x]), [0.5], (0, 2.5))
    assert hm.sensitivity(run).dx_dx0[0, 0] == pytest.approx(1 + np.floor(run.x_final[0]), 1e-9)
    assert run.x_final[0] > 10


def test_two_at_once_that_do_not_interact():
    y, w = hm.symbols("y w")
    system = system_of([v, -x - mu * ca.sign(v), w, -y - mu * ca.sign(w)], states=[x, v, y, w])
    found = hm.sensitivity(hm.simulate(system, START + START, (0, 7))).dx_dx0
    each = differences(rubbed_for_7, np.r_[START, 0.15])[:, :2]
    assert_allclose(found, np.kron(np.eye(2), each), atol=1e-7)


def test_a_bounce_that_reverses_the_speed_crosses_nothing():
    """Up, the ball slows by 1 + μ, and down it gains 1 − μ. It crosses only at its peak."""
    bounce = lambda mode: [hm.Jump("bounce", mode, mode, x, [x, -0.8 * v])]  # noqa: E731
    run = hm.simulate(system_of([v, -1 - mu * ca.sign(v)], bounce), START, (0, 10), stop_after=2)

    def times(point):
        x0, v0, friction = point
        down, up = 1 - friction, 1 + friction
        landing = np.sqrt(v0**2 + 2 * down * x0)
        return np.cumsum([(landing + v0) / down, 0.8 * landing * (1 / up + (up * down) ** -0.5)])

    found, point = hm.sensitivity(run, 2), np.r_[START, 0.15]
    assert_allclose(
        np.c_[found.dtau_dx0, found.dtau_dp[:, 0]], differences(times, point), atol=1e-7
    )
    second = differences(lambda at: differences(times, at, 1e-4), point, 1e-4)
    assert_allclose(found.d2tau[:, :3, :3], second, atol=2e-6)


@pytest.mark.slow
def test_events_on_the_switch_itself():
    """Jumps that only mark the turning points change no derivative."""

    def marks(mode):
        return [hm.Jump("top", mode, mode, v), hm.Jump("bottom", mode, mode, -v)]

    marked = hm.simulate(system_of([v, -x - mu * ca.sign(v)], marks), START, (0, 7))
    own, other = hm.sensitivity(marked, 2), hm.sensitivity(FRICTION.runs(START, (0, 7))[1], 2)
    assert_allclose(jacobian(own), jacobian(other), atol=1e-7)
    assert_allclose(own.dtau_dx0, other.dtau_dx0, atol=1e-7)
    assert_allclose(own.d2x, other.d2x, atol=1e-6)
    for size in (1e-3, -1e-3):
        times = marked.event_times[0] + np.linspace(-3e-3, 3e-3, 13)
        predicted = hm.linearize(hm.Reference(marked)).predict([0, size], order=2).state(times)
        assert_allclose(predicted, [rubbed(1, size - 0.2, 0.15, s) for s in times], atol=1e-8)


def test_a_switch_on_the_input():
    """With u = t² + a t, ẋ = sign(u − c) turns at the root of a quadratic."""
    run = hm.simulate(
        system_of([ca.sign(u - c)], inputs=[u], states=[x]), [0], (0, 1), lambda t: [t * t]
    )
    linear, a, dc = hm.linearize(hm.Reference(run)), 0.02, 0.03
    first = dc / np.sqrt(0.2) / 2 - a / 2
    second = a**2 / np.sqrt(0.2) / 8 - dc**2 / 0.2**1.5 / 8
    for order, delay in [(1, first), (2, first + second)]:
        predicted = linear.predict(v=lambda t: [a * t], dp={"c": dc}, order=order)
        assert predicted.deviation(1)[0] == pytest.approx(-2 * delay, abs=1e-9)


def test_steps_of_the_input_across_a_switch_have_fixed_times():
    system = system_of([v, u - x + mu * ca.sign(u)], inputs=[u])
    run = hm.simulate(system, START, (0, 2), lambda t: [1.0 if t < 0.7 else -2.0])
    predicted = hm.linearize(hm.Reference(run)).predict(v=[0.1]).deviation(2)
    assert_allclose(predicted, [0.1 * (1 - np.cos(2)), 0.1 * np.sin(2)], atol=1e-8)


@pytest.mark.parametrize("suffix", ["npz", "csv"])
def test_a_run_from_a_file(tmp_path, suffix):
    run, path = hm.simulate(FRICTION.switched, START, (0, 7)), tmp_path / f"run.{suffix}"
    save, load = (hm.save_csv, hm.load_csv) if suffix == "csv" else (hm.save, hm.load)
    save(run, path)
    loaded = load(path, run.system)
    found = hm.sensitivity(loaded.trajectory if suffix == "csv" else loaded).dx_dx0
    assert_allclose(found, differences(rubbed_for_7, np.r_[START, 0.15])[:, :2], atol=1e-4)
