"""The orders at which predictions converge to perturbed runs."""

import casadi as ca
import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

a, b, c, u, t, k = hm.symbols("a b c u t k")
TIGHT = {"rtol": 1e-13, "atol": 1e-14}


def shifting():
    """The flow changes at each jump, guards and resets depend on time, and sizes differ."""
    small = hm.Mode("small", [a, b], [b, -3 - k * ca.sin(a) + u], [u])
    large = hm.Mode("large", [a, b, c], [b + 0.2 * c, -2 + u * ca.cos(c), -c + a * ca.sin(t)], [u])
    grow = hm.Jump(
        "grow", small, large, a - 0.1 * ca.sin(2 * t), [a + 0.2, -0.6 * b + 0.3 * t, a * b + t]
    )
    shrink = hm.Jump(
        "shrink", large, small, a + 0.1 * c - 0.05 * t, [a + 1, 0.3 * b**2 - c * t / 4]
    )
    return hm.HybridSystem([small, large], [grow, shrink], t, {k: 0.7})


class Perturbed:
    """The reference's input on the plant's own arc, plus εv."""

    dt = None

    def __init__(self, reference, change):
        self.reference, self.change = reference, change

    def reset(self, t, arc=None):
        self.arc = 0

    def on_jump(self, t, name):
        self.arc += 1

    def step(self, t, x):
        return self.reference.input(t, self.arc) + self.change(t)


@pytest.mark.slow
def test_orders_of_the_predictions_over_all_times():
    system, x0, span = shifting(), np.array([1.0, 0.2]), (0, 4.2)
    reference = hm.Reference(hm.simulate(system, x0, span, lambda t: 0.5 * np.cos(t), **TIGHT))
    assert len(reference.trajectory.events) == 3
    linear, errors = hm.linearize(reference), []
    for size in (4e-3, 1e-3):
        z0, change = size * np.array([1, -0.5]), lambda t, size=size: size * np.sin(3 * t)
        plant = system.with_parameters(k=0.7 + size)
        run = hm.simulate(
            plant, x0 + z0, span, Perturbed(reference, change), rtol=1e-12, atol=1e-13
        )
        first, second = (linear.predict(z0, change, dp={"k": size}, order=n) for n in (1, 2))
        worst = np.zeros(5)
        for number, arc in enumerate(run.arcs):
            times = np.linspace(arc.t[0] + 1e-9, arc.t[-1] - 1e-9, 25)
            x = run.state(times)
            naive = np.array([first.state(s, reference.arc_at(s))[:2] for s in times])
            gaps = [
                naive - x[:, :2],
                first.state(times, number) - x,
                second.state(times, number) - x,
            ]
            gaps += [prediction.event_times - run.event_times for prediction in (first, second)]
            worst = np.maximum(worst, [np.abs(gap).max() for gap in gaps])
        errors.append(worst)
    close(np.log(errors[0] / errors[1]) / np.log(4), [0, 2, 3, 2, 3], 0.05)
    assert errors[1][0] > 1
    with pytest.raises(hm.ArgumentError, match="from 2 states to 3"):
        linear.H[0]
