"""A model whose flow switches, and the same model with the switch declared as jumps."""

from typing import NamedTuple

import casadi as ca
import numpy as np

import hybrid_models as hm

x, v, u, t, mu, c = hm.symbols("x v u t mu c")
PARAMETERS = {mu: 0.15, c: 0.2}


def system_of(flow, jumps=lambda mode: (), inputs=(), states=(x, v)):
    mode = hm.Mode("m", list(states), flow, list(inputs))
    return hm.HybridSystem([mode], list(jumps(mode)), parameters=PARAMETERS, t=t)


class Twins(NamedTuple):
    """``flow`` is a function of the sign of ``switch``; ``written`` spells it in another way."""

    flow: object
    switch: object
    written: object = None
    inputs: tuple = ()

    @property
    def switched(self):
        return system_of(self.written or self.flow(ca.sign(self.switch)), inputs=self.inputs)

    @property
    def declared(self):
        above, below = (
            hm.Mode(name, [x, v], self.flow(side), list(self.inputs))
            for name, side in (("above", 1), ("below", -1))
        )
        down, up = (
            hm.Jump("down", above, below, self.switch),
            hm.Jump("up", below, above, -self.switch),
        )
        return hm.HybridSystem([above, below], [down, up], parameters=PARAMETERS, t=t)

    def runs(self, x0, span, control=None, mode=None):
        own = hm.simulate(self.switched, x0, span, control)
        mode = mode or ("above" if own.sample(self.switch, span[0])[0] > 0 else "below")
        return own, hm.simulate(self.declared, x0, span, control, mode)


FRICTION = Twins(lambda s: [v, -x - mu * s], v)


def rubbed(x0, v0, friction, end):
    """``FRICTION`` in closed form: each half swing is harmonic about ±friction."""
    position, speed, time, way = x0, v0, 0.0, np.sign(v0) or -np.sign(x0)
    while True:
        offset = position + friction * way
        turn = np.arctan2(speed, offset) % np.pi if speed else np.pi
        cos, sin = np.cos(min(turn, end - time)), np.sin(min(turn, end - time))
        position, speed = offset * cos + speed * sin - friction * way, speed * cos - offset * sin
        if turn > end - time:
            return np.array([position, speed])
        time, speed, way = time + turn, 0.0, -way


def differences(function, point, step=1e-6):
    """Central, with the point's entries along the last axis."""
    steps = step * np.eye(len(point))
    return np.stack([(function(point + d) - function(point - d)) / (2 * step) for d in steps], -1)


def jacobian(found):
    return np.hstack([found.dx_dx0, found.dx_dp])
