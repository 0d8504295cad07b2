"""Errors of planning and of gain design."""

from __future__ import annotations

from collections.abc import Sequence

from hybrid_models import HybridError

from .plan import Plan, Violation


class SolveError(HybridError, RuntimeError):
    """No usable plan was found.

    ``plan`` is the last iterate, which can be plotted or passed as a guess. ``violations`` are
    its most violated constraints, worst first.
    """

    def __init__(
        self, message: str, plan: Plan | None = None, violations: Sequence[Violation] = ()
    ) -> None:
        super().__init__(message)
        self.plan, self.violations = plan, tuple(violations)


class VerificationError(SolveError):
    """The solver converged, but the simulator would not follow the plan."""


class RiccatiError(HybridError, ArithmeticError):
    """The Riccati equation has no solution that stabilises the reference."""
