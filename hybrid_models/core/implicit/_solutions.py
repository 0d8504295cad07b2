"""Formulas that are known to solve equations."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca


def solved(solution: ca.SX, residual: Callable[[ca.SX], ca.SX]) -> ca.SX:
    """The column z = ``solution``, known from now on to make ``residual``(z) zero."""
    return ca.cse(solution)
