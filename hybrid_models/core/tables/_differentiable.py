"""Tables whose data or grid are arguments. CasADi's derivatives by those are zero, with no warning.

A table written out in MX operations has the right ones, but can be bounded only loosely. So the
value stays the table's own, and that inline form adds only derivatives.
"""

from __future__ import annotations

import math

import casadi as ca

from ._inline import inline_linear, inline_spline

_SUFFIX = "_by_its_data"


def takes_data(function: ca.Function) -> bool:
    """Whether it is an interpolant with more arguments than the place."""
    kinds = "LinearInterpolant", "BSplineInterpolant"
    return function.class_name() in kinds and function.n_in() > 1


def differentiable(table: ca.Function) -> ca.Function:
    """The same values, of a table that ``takes_data`` or of a function that is one such spline."""
    if table.class_name() == "LinearInterpolant":
        inline = inline_linear(table, table.nnz_out())
    else:
        inline = inline_spline(table if table.is_a("MXFunction") else table.find_functions(0)[0])
    given = table.mx_in()
    value = _frozen(table.call(given, False, True)[0]) + _change(inline(*given))
    return ca.Function(table.name() + _SUFFIX, given, [value], {"never_inline": True})


def _frozen(value: ca.MX) -> ca.MX:
    """The same value, with no derivatives."""
    given = ca.MX.sym("given", value.sparsity())
    options = {"never_inline": True, "is_diff_in": [False]}
    return ca.Function("frozen", [given], [given], options)(value)


def _change(value: ca.MX) -> ca.MX:
    """Zero, with the same derivatives."""
    # Entry by entry: CasADi 3.7 cannot differentiate in reverse through a column of conditions.
    pairs = zip(ca.vertsplit(value), ca.vertsplit(_frozen(value)))
    return ca.vcat([ca.if_else(ca.fabs(held) < math.inf, live - held, 0) for live, held in pairs])


def is_differentiable(function: ca.Function) -> bool:
    """Whether ``differentiable`` made it, or it is a derivative of such a function."""
    return bool(function.name().endswith(_SUFFIX))


def plain_table(function: ca.Function) -> ca.Function | None:
    """The table that ``differentiable`` made this function of, if it did."""
    if not is_differentiable(function):
        return None
    name = function.name().removesuffix(_SUFFIX)
    return next((each for each in function.find_functions(0) if each.name() == name), None)
