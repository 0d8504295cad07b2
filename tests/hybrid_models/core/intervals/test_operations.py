"""Guards whose operations overflow, divide by zero, are NaN in part, or step."""

import itertools
import math

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core.intervals import Interval, enclose, is_sampled
from tests.cases import close

from .expressions import OPERATIONS, kernels_of, scalar_operations

x, z, p = hm.symbols("x z p")
ENDS = [-math.inf, -1e200, -800, -3, -2, -1, -0.5, 0, 1e-200, 0.5, 1, 2, 2.5, 800, 1e200, math.inf]


def stop_times(guard, start=0.0, until=10.0, parameter=0.0):
    """x moves at unit speed, so that a few steps span the run."""
    moving, stopped = hm.Mode("moving", [x], [1]), hm.Mode("stopped", [x], [0])
    jumps = [hm.Jump("stop", moving, stopped, guard)]
    system = hm.HybridSystem([moving, stopped], jumps, parameters={p: parameter})
    return hm.simulate(system, [start], (0, until), max_steps=200).event_times


def test_every_operation_of_casadi_has_a_rule():
    assert len(OPERATIONS) > 40
    for op in scalar_operations():
        assert not is_sampled(ca.vertcat(x, z), ca.SX.binary(op, x, z)), op


def test_an_operation_without_a_rule_is_sampled(monkeypatch):
    monkeypatch.delitem(enclose.__globals__["_RULES"], ca.OP_ERF)
    assert is_sampled(x, ca.erf(x))
    close(stop_times(ca.erf(100 * dip())), [5.9], 1e-9)


@pytest.mark.parametrize("op", OPERATIONS)
def test_one_operation_between_any_two_special_values(op):
    """An operand is also NaN in part or wholly: it has the root of a condition added."""
    count = OPERATIONS[op]
    variables, low, high = (ca.SX.sym(name, 2, count) for name in ("v", "low", "high"))
    operands = [variables[0, i] - ca.sqrt(variables[1, i]) for i in range(count)]
    expression = (ca.SX.unary if count == 1 else ca.SX.binary)(op, *operands)
    box = list(map(Interval, low.elements(), high.elements()))
    (enclosure,) = enclose(ca.vec(variables), expression, box)
    rng, boxes, samples = np.random.default_rng(op), 400, 12
    places = np.sort(rng.integers(len(ENDS), size=(2, count, boxes)), axis=0)
    places[1] = np.where(rng.random((count, boxes)) < 0.3, places[0], places[1])
    roots = np.sort(rng.choice([0, -1], (2, count, boxes), p=[0.8, 0.2]), axis=0)
    ends = [np.stack([np.take(ENDS, at), root], 1) for at, root in zip(places, roots)]
    bounds = ca.Function("bounds", [ca.vec(low), ca.vec(high)], [enclosure.packed()])
    least, most, _, _, _, undefined = bounds(*(e.reshape(-1, boxes) for e in ends)).full()
    function = ca.Function("function", [ca.vec(variables)], [expression])
    for _ in range(samples):
        inner = np.take(ENDS, rng.integers(places[0], places[1] + 1))
        points = np.stack([inner, rng.integers(roots[0], roots[1] + 1)], 1)
        values = function(points.reshape(-1, boxes)).full()[0]
        failed = np.isnan(values)
        wrong = np.where(
            failed, undefined == 0, (undefined == 2) | ~(least <= values) | ~(values <= most)
        )
        k = wrong.argmax()
        assert not wrong.any(), (
            points[..., k],
            [e[..., k] for e in ends],
            values[k],
            least[k],
            most[k],
            undefined[k],
        )


@pytest.mark.parametrize("op", OPERATIONS)
def test_a_zero_keeps_its_sign_for_a_division(op):
    low, high, operands = ca.SX.sym("low", 2), ca.SX.sym("high", 2), [x, z][: OPERATIONS[op]]
    inverse = 1 / ca.sin((ca.SX.unary if len(operands) == 1 else ca.SX.binary)(op, *operands))
    box = list(map(Interval, low.elements(), high.elements()))
    (enclosure,) = enclose(ca.vertcat(x, z), inverse, box)
    pairs = itertools.product([-math.inf, -3, -0.5, -0.0, 0.0, 1, math.inf], repeat=2)
    points = np.transpose([pair for pair in pairs if any(pair)])  # C leaves fmin(0, −0) open
    values = ca.Function("inverse", [ca.vertcat(x, z)], [inverse])(points).full()[0]
    least, most = ca.Function("bounds", [low, high], enclosure.value)(points, points)
    wrong = (values < least.full()[0]) | (values > most.full()[0])
    assert not wrong.any(), points[:, wrong]


def dip(at=6.0):
    """Negative only within 0.1 of ``at``."""
    return (x - at) ** 2 - 0.01


CROSSINGS = {
    "softplus": (7 - ca.log(1 + ca.exp(100 * x)) / 100, 7),
    "softplus that overflows": (
        9 - ca.log(1 + ca.exp(100 * x)) / 100,
        math.log(1.7976931348623157e308) / 100,
    ),
    "logistic wall": (0.5 - 1 / (1 + ca.exp(800 * (6 - x))) / (1 + ca.exp(800 * (x - 6.5))), 6),
    "huge factor": (1e200 * dip(), 5.9),
    "huge inside": (ca.log(1e200 * (dip() + 1)) - math.log(1e200), 5.9),
    "tiny inverse": (1 - 1e200 / (1e200 * (dip() + 1)), 5.9),
    "huge arcsinh": (ca.asinh(1e200 * (dip() + 1)) - math.asinh(1e200), 5.9),
    "huge angle": (ca.atan2(1e200 * dip(), 1e200 * (1 + x)), 5.9),
    "infinite constant": (ca.fmin(ca.if_else(x > 2, math.inf, 1), dip()), 5.9),
    "infinite parameter": (ca.fmin(1 / p - x, dip()), 5.9),
    "scaled by infinity": (ca.fmin((x + 1) / p, dip()), 5.9),
    "underflow": (0.5 - ca.exp(-1e6 * (x - 6) ** 2), 6 - math.sqrt(math.log(2)) / 1000),
    "unused NaN branch": (ca.if_else(x > 5, 1 - ca.sqrt(x - 5), 1), 6),
    "fmin passes over NaN": (ca.fmin(ca.sqrt(x - 5) - 2, dip(3) + 1), 5),
    "fmax passes over NaN": (ca.fmax(1 + ca.sqrt(dip()), -1), 5.9),
    "NaN compares false": (-0.5 + (ca.sqrt(dip()) < 100), 5.9),
    "NaN is true": (0.5 - ca.logic_and(ca.fmin(ca.sign(x), 1), ca.floor(ca.sqrt(dip()) / 99)), 5.9),
    "pole of a quotient": (100 + 1 / (x - 6), 5.99),
    "pole of a power": (100 + ca.constpow(x - 6, ca.SX(-101)), 6 - 100 ** (-1 / 101)),
    "pole of a tangent": (100 - ca.tan(x / 4), 4 * math.atan(100)),
    "division by a zero that lasts": (8 / ca.fmax(x - 4, 0) - 4, 6),
    "a dip beside a lasting division by zero": (ca.fmin(1 / ca.fmax(x - 9, 0), dip()), 5.9),
    "depths": (0.5 - ca.logic_and(ca.fmax(x - 6, 0), ca.fmax(7 - x, 0)), 6),
    "either depth": (ca.logic_or(ca.fmax(6 - x, 0), ca.fmax(x - 7, 0)) - 0.5, 6),
    "depth as a condition": (ca.if_else(ca.fmin(dip(), 0), -1, 1), 5.9),
    "sawtooth": (ca.fmod(x + 1, 7) - 0.01, 6),
    "sawtooth of a moving period": (ca.fmod(13, x + 7) - 0.01, 5.99),
    "nearest sawtooth": (ca.remainder(x, 12) + 5.99, 6),
    "cut of the angle": (ca.atan2(6 - x, -1) + 3.14, 6),
    "sign": (ca.copysign(1 + x, dip()), 5.9),
    "slope 0/0": (ca.hypot(ca.fmax(x - 5, 0), p) * -1 + 1, 6),
    "switches that cancel": (ca.sign(ca.sin(20 * x) + 0.1) ** 2 - 0.5 - (dip() < -0.009999), 5.999),
    "terms that cancel": (ca.exp(3 * x) * ca.exp(-3 * x) - 0.9999 - (dip() < -0.009999), 5.999),
    "many switches first": (ca.if_else(ca.sin(20 * x) > 0, 1, 2) - 3 * (dip() < 0), 5.9),
}


@pytest.mark.parametrize("name", CROSSINGS)
def test_the_crossing_is_found(name):
    guard, expected = CROSSINGS[name]
    close(stop_times(guard), [expected], 1e-9)


@pytest.mark.parametrize("start", [4.0, 7.05])
def test_a_ball_lands_on_a_softplus_ramp(start):
    """exp(100 x) is over 1e150 there, and at 7.05 its derivative overflows."""
    v = hm.symbols("v")
    falling, stuck = hm.Mode("falling", [x, z, v], [0, v, -9.81]), hm.Mode("stuck", [z], [0])
    land = hm.Jump("land", falling, stuck, z - ca.log(1 + ca.exp(100 * x)) / 100)
    run = hm.simulate(hm.HybridSystem([falling, stuck], [land]), [start, start + 2, 0], (0, 0.7))
    close(run.event_times, [math.sqrt(4 / 9.81)], 1e-9)


@pytest.mark.parametrize(
    ("guard", "expected"),
    [(1 / x - 0.5, 2), (-ca.log(x), 1), (1 / (x * x) - 4, 0.5), (ca.floor(x) + 1 - 2 * x, 0.5)],
)
def test_a_start_on_a_pole_or_a_cliff_is_not_on_the_guard(guard, expected):
    close(stop_times(guard), [expected], 1e-9)


@pytest.mark.parametrize("floor", [1 / (1 + ca.exp(-800 * z)), ca.sqrt(ca.fmax(z, 0))])
def test_a_guard_whose_derivative_is_nan_is_passed_once(floor):
    moving = hm.Mode("moving", [x, z], [-1, -0.1])
    system = hm.HybridSystem([moving], [hm.Jump("pass", moving, moving, x - floor)])
    close(hm.simulate(system, [1, -2], (0, 2)).event_times, [1], 1e-9)


def test_a_guard_that_is_nan_for_part_of_a_step_is_an_error():
    with pytest.raises(hm.SimulationError, match="stop") as caught:
        stop_times(1 + ca.sqrt((x - 6) ** 2 - 0.09))
    close(caught.value.trajectory.t_span[1], 5.7, 1e-6)


def test_the_band_holds_the_guard_at_every_state_within_rounding():
    states = ca.vertcat(x, z)
    guards = [
        z - ca.log(1 + ca.exp(100 * x)) / 100,
        z - 4 / (1 + ca.exp(-800 * x)),
        z - ca.fmin(ca.sqrt(-x), 4),
    ]
    for guard in guards:
        row = kernels_of(guard, states, p).reading(0, [4, 4], [], 0, [0, 0, 0])[0].ravel()
        function = ca.Function("guard", [states], [guard])
        for signs in itertools.product([-1, 1], repeat=2):
            assert row[3] <= float(function(4 * (1 + 0.9e-13 * np.array(signs)))) <= row[4]
        assert row[4] - row[3] < 2e-12


def test_simple_guards_stay_cheap():
    for guard, most in [(z, 210), (x - 2 * z + p, 290), (x * x + z * z - p, 430)]:
        assert kernels_of(guard, ca.vertcat(x, z), p).bounds.function.n_instructions() <= most
