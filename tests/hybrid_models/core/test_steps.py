"""The functions whose changes of sign are the places where a flow may step."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.system import bound_model

x, c = hm.symbols("x c")
TABLE = ca.interpolant("table", "linear", [[-3, 3]], [-1, 2])


def model_of(rate):
    mode = hm.Mode("m", [x], [rate])
    return bound_model(hm.HybridSystem([mode], parameters={c: 0.7})).mode(mode)


@pytest.mark.parametrize(
    ("rate", "count"),
    [
        (ca.sin(x) * c, 0),
        (ca.fabs(x) + ca.fmin(x, 1), 0),
        (ca.if_else(c > 0, ca.fabs(x), 1), 0),
        (ca.sign(x) + (x > 0) + (x <= 0) + ca.sign(-x) + ca.copysign(c, x), 1),
        (ca.sign(x - c) + ca.if_else(c < x, 1, 2) + ca.sign(c - x), 1),
        (ca.if_else(ca.logic_and(x > -1, x < c), x, 5), 2),
        (ca.floor(x / c) + ca.ceil(x / c), 1),
        (ca.fmod(x, c), 1),
        (ca.remainder(x, c), 1),
        (ca.fmod(x, c) < 0.2, 2),
        (ca.sign(x + 2 * ca.sign(x - 1) + 0.5), 2),
        (ca.atan2(x - c, -1), 1),
        (c * x / ca.fabs(x), 1),
        (ca.fmax(x - c, 0) > 0, 2),
        (ca.sign(TABLE(x)) + ca.sign(TABLE(2 * x)), 2),
    ],
    ids=lambda value: str(value)[:40],
)
def test_the_flow_steps_only_where_a_switch_changes_sign(rate, count):
    model, points = model_of(rate), np.linspace(-2.9, 2.9, 2000)[:, None] + 1e-5
    stepping = [switch.function for switch in model.steps_and_kinks if switch.may_step]
    assert len(stepping) == count
    flow, switches = model.native(model.flow, ca.vertcat(ca.SX(0, 1), *stepping)).batch(
        2000, 0, points, [], 0.7
    )
    steps = np.abs(np.diff(flow[:, 0])) > 0.1
    assert steps.any() == bool(count)
    assert np.diff(np.sign(switches), axis=0).any(axis=1)[steps].all()
