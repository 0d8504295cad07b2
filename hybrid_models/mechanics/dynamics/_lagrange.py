"""Lagrange's equations."""

from __future__ import annotations

import casadi as ca

from ...core.expressions import stack
from ._trigonometry import collect


def mass_and_bias(
    q: ca.SX, v: ca.SX, t: ca.SX, kinetic: ca.SX, potential: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """M and the bias, from the Lagrangian as written or multiplied out, whichever is leaner.

    With the momentum π = ∂L/∂v:    M = ∂π/∂v,    bias = ∂π/∂q v + ∂π/∂t − ∂L/∂q
    """

    def terms(lagrangian: ca.SX) -> list[ca.SX]:
        momentum = ca.gradient(lagrangian, v)
        change = ca.jtimes(momentum, stack([q, t]), stack([v, 1]))
        return [ca.jacobian(momentum, v), change - ca.gradient(lagrangian, q)]

    moving = stack([q, v, t])
    candidates = [ca.cse(terms(kinetic - potential))]
    if (lagrangian := collect(kinetic - potential, moving)) is not None:
        collected = [collect(term, moving) for term in terms(lagrangian)]
        if all(term is not None for term in collected):
            candidates.append(ca.cse(collected))
    mass, bias = min(candidates, key=lambda pair: ca.n_nodes(ca.horzcat(*pair)))
    return ca.densify(mass), ca.densify(bias)
