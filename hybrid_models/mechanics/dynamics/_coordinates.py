"""Expressions in coordinates and their rates, with no dynamics."""

from __future__ import annotations

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ...core.checks import as_array
from ...core.expressions import Expression, Formula, as_sx, stack, symbol_names
from ...errors import ArgumentError


def velocity(point: Expression, q: Expression, v: Expression, t: Expression | None = None) -> ca.SX:
    """The time derivative of ``point``(q, t) when q̇ = v."""
    position, coordinates = as_sx(point, "point"), as_sx(q, "q")
    rates = Formula(v, "v", len(symbol_names(q, "q"))).sx
    if t is not None:
        coordinates, rates = stack([coordinates, as_sx(t, "t")]), stack([rates, 1])
    return ca.jtimes(in_symbols(position, coordinates), coordinates, rates)


def relabel(state: Expression, order: ArrayLike) -> ca.SX:
    """The state (q, v) with the legs' roles exchanged.

    ``order`` lists the old index of each new coordinate, or is the matrix of q⁺ = order · q⁻.
    An index may repeat, as where a straight leg becomes both thigh and shank.
    """
    column, given = as_sx(state, "state"), as_array(order, "order")
    n = column.numel() // 2
    if given.ndim == 1 and np.isin(given, range(n)).all():
        given = np.eye(n)[given.astype(int)]
    if given.shape != (n, n) or column.numel() != 2 * n:
        raise ArgumentError(f"order must list {n} indices from 0 to {n - 1}, or be {n} by {n}.")
    matrix = ca.sparsify(ca.DM(given))
    return stack([ca.mtimes(matrix, column[:n]), ca.mtimes(matrix, column[n:])])


def in_symbols(expression: ca.SX, symbols: ca.SX) -> ca.SX:
    """With each symbol replaced by the one of ``symbols`` that has its name."""
    known = {symbol.name(): symbol for symbol in symbols.elements()}
    free = ca.symvar(expression)
    return ca.substitute(expression, stack(free), stack([known.get(s.name(), s) for s in free]))
