"""With a size for each state, steps and guards do not depend on the units."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from hybrid_models.core.integrators import Accuracy, Ode, integrate, make_stepper
from hybrid_models.simulation.loop import ModeTools
from hybrid_models.system import bound_model


def oscillation(method, closed_loop, metre, second):
    """x = cos t for 5 s, with a metre and a second of the given numerical values."""
    t, x, v, u = hm.symbols("t x v u")
    ode = Ode(t, ca.vertcat(x, v), u, ca.SX(0, 1), ca.vertcat(v, u - x / second**2))
    stepper = make_stepper(ode, np.zeros(0), Accuracy(1e-13, 1e-8, method), 0.0)
    stepper.sizes[:] = metre, metre / second
    stepper.x[:] = metre, 0.0
    if closed_loop:
        stepper.feedback(lambda t, x: np.zeros(1))
    path = integrate(stepper, 0.0, 5 * second)
    return path.times / second, path.nodes()[:, 0] / metre


@pytest.mark.parametrize("closed_loop", [False, True])
@pytest.mark.parametrize("method", ["dop853", "radau"])
def test_the_steps_are_the_same_in_any_units(method, closed_loop):
    times, x = oscillation(method, closed_loop, 2.0**-40, 2.0**12)
    assert x == pytest.approx(np.cos(times), abs=1e-7)
    assert times == pytest.approx(oscillation(method, closed_loop, 1.0, 1.0)[0], rel=1e-3)


def test_a_guards_rounding_band_follows_sizes_written_later():
    z, v = hm.symbols("z v")
    fall = hm.Mode("fall", [z, v], [v, -1])
    bound = bound_model(hm.HybridSystem([fall], [hm.Jump("hit", fall, fall, z, [z, -v])]))
    stepper = make_stepper(bound.mode(fall).ode, bound.p, Accuracy(), 0.0)
    tools = ModeTools(bound.mode(fall), stepper, guarded=True)
    tools.x[0] = 1e-20
    tools.read(0.0, 0.0)
    assert tools.watch.guards[0].on_guard
    stepper.sizes[0] = 1e-15
    tools.read(0.0, 0.0)
    assert not tools.watch.guards[0].on_guard
