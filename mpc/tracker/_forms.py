"""Constraints whose tangents would mislead, in a form that allows the same and has useful ones."""

from __future__ import annotations

import math

import casadi as ca
import numpy as np

from hybrid_models.core.rewriting import rewritten
from hybrid_models.core.steps import has_steps

_RUNGS = np.logspace(-20, 20, 2001)
_LADDER = np.r_[-_RUNGS[::-1], 0.0, _RUNGS]
_VAST = 1e150  # its square is still finite
_INSIDE = 1e-3  # of an edge's magnitude: more than a tracker may pass a limit by


def rows_for(residual: ca.SX) -> list[ca.SX]:
    """Residuals that are all ≤ 0 where this one is.

    |e| − r and e² − r² become one row for each sign of e, which sees its limit from afar, and has
    the residual's value where it is broken. A staircase has no slope, so its edges join it. A
    positive divisor is multiplied out: the tangents of u ≤ P / max(v, ε) are all but vertical.
    """
    if edges := _stair_edges(residual):
        return [*edges, residual]
    if residual.op() != ca.OP_SUB:
        return [residual]
    left, limit = residual.dep(0), residual.dep(1)
    if left.op() == ca.OP_FABS:
        return [_multiplied_out(side, limit) for side in (left.dep(0), -left.dep(0))]
    if left.op() == ca.OP_SQ and limit.is_constant() and float(limit) > 0:
        root = ca.sqrt(limit)
        excesses = left.dep(0) - root, -left.dep(0) - root
        return [2 * root * excess + ca.fmax(excess, 0) ** 2 for excess in excesses]
    return [_multiplied_out(left, limit)]


def with_finite_limits(rows: ca.SX, variables: ca.SX) -> ca.SX:
    """A limit that is lifted to infinity in places becomes a vast one, so that readings on both
    sides of its step still have a difference."""
    graph = ca.Function("graph", [variables], [rows])

    def finite(node: ca.SX) -> ca.SX | None:
        infinite = node.is_constant() and math.isinf(float(node))
        return ca.SX(math.copysign(_VAST, float(node))) if infinite else None

    constants = (k for k in range(graph.n_instructions()) if graph.instruction_id(k) == ca.OP_CONST)
    if any(math.isinf(graph.instruction_constant(k)) for k in constants):
        return rewritten(rows, variables, finite)
    return rows


def is_product(row: ca.SX, x: ca.SX, inputs: ca.SX) -> bool:
    """Whether the row is a(x) u + b(x) for just one of the ``inputs``, and a is no constant."""
    if not inputs.numel() or not ca.is_linear(row, inputs):
        return False
    factors = ca.jacobian(row, inputs)
    return factors.nnz() == 1 and bool(ca.depends_on(factors, x))


def _multiplied_out(left: ca.SX, right: ca.SX) -> ca.SX:
    """Of ``left`` ≤ ``right``."""
    for sign, quotient, other in ((1, left, right), (-1, right, left)):
        if quotient.op() in (ca.OP_DIV, ca.OP_INV):
            above = quotient.dep(0) if quotient.op() == ca.OP_DIV else 1.0
            below = quotient.dep(quotient.n_dep() - 1)
            if not below.is_constant() and _is_positive(below):
                return sign * (above - other * below)
    return left - right


def _is_positive(expression: ca.SX, or_zero: bool = False) -> bool:
    """As far as its form shows."""
    op, parts = expression.op(), [expression.dep(k) for k in range(expression.n_dep())]
    if expression.is_constant():
        return float(expression) > 0
    if op in (ca.OP_FABS, ca.OP_SQ):
        return or_zero
    if op in (ca.OP_FMAX, ca.OP_SQRT):
        return any(_is_positive(part, or_zero) for part in parts)
    if op == ca.OP_ADD and all(_is_positive(part, or_zero=True) for part in parts):
        return or_zero or any(map(_is_positive, parts))
    return False


def _stair_edges(residual: ca.SX) -> list[ca.SX]:
    """If ``residual`` ≤ 0 is a staircase in one signal and holds on one interval, such as
    floor(u) ≤ 1: linear residuals that keep the signal just inside that interval."""
    signals = ca.symvar(residual)
    if len(signals) != 1 or not has_steps(residual):
        return []
    signal = signals[0]
    at = ca.Function("at", [signal], [residual, ca.jacobian(residual, signal)])
    values, slopes = (part.full().ravel() for part in at(_LADDER[None]))
    holds = values <= 0
    changes = np.flatnonzero(holds[1:] != holds[:-1])
    if slopes.any() or not len(changes) or len(changes) + holds[0] + holds[-1] != 2:
        return []
    edges = []
    for k in changes.tolist():
        inside, outside = _LADDER[[k, k + 1] if holds[k] else [k + 1, k]]
        side = np.sign(outside - inside)
        while (middle := (inside + outside) / 2) not in (inside, outside):
            inside, outside = (middle, outside) if at(middle)[0] <= 0 else (inside, middle)
        edges.append(side * (signal - inside) + _INSIDE * abs(inside))
    return edges
