"""The motion of a mechanism whose contacts hold, and the forces that hold them.

    M a = force + Jᵀ λ,    J a + drift = 0

Accelerations and forces solve this, and so do the jumps of the rates and the impulses.
"""

from __future__ import annotations

import casadi as ca

from ._redundancy import sampled_span
from ._solving import Factor, solve_semidefinite


class Holding:
    """Where the rows of J are redundant, λ = B y with fewer multipliers y. Elsewhere λ = y."""

    def __init__(self, factor: Factor, jacobian: ca.SX) -> None:
        self._factor, self._basis = factor, None
        if jacobian.size1():
            self._basis = sampled_span(jacobian, factor.sizes).basis(jacobian)
        self._jacobian = ca.sparsify(self.independent(jacobian))

    def independent(self, rows: ca.SX) -> ca.SX:
        """Bᵀ ``rows``: one for each multiplier."""
        return rows if self._basis is None else ca.densify(self._basis.T @ rows)

    def forces(self, multipliers: ca.SX) -> ca.SX:
        return multipliers if self._basis is None else ca.densify(self._basis @ multipliers)

    def solve(self, force: ca.SX, drift: ca.SX) -> tuple[ca.SX, ca.SX]:
        """a and y, by one LDLᵀ of the whole system.

        The contacts are eliminated last. Sooner would be shorter, but divides by zero where a limb
        alone cannot move its contact in every direction, as with a straight knee.
        """
        factor = self._factor
        pushed, multipliers = factor.forward(force), ca.SX(0, 1)
        if self._jacobian.size1():
            reach = factor.forward(self._jacobian.T)
            weighted = factor.divided(reach).T
            unheld = ca.densify(weighted @ pushed + self.independent(drift))
            multipliers = -solve_semidefinite(ca.densify(weighted @ reach), unheld)
            pushed = pushed + reach @ multipliers
        return factor.backward(factor.divided(pushed)), multipliers
