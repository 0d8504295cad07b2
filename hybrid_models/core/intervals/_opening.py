"""The inside of a called function as an SX graph, so that only what is truly hidden is sampled."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce

import casadi as ca
import numpy as np

from ..expressions import stack
from ..opaque import node_by_node
from ..tables import Table, cell_numbers, grid_sizes, linear_table, looked_up, plain_table, slopes

_LARGEST_SOLVED = 3  # CasADi solves up to this size by cofactors, which intervals follow well
_LARGEST_INVERTED = 30
_ALONE = "alone"  # the name of a function that holds a single operation with no SX form


def inside(function: ca.Function) -> ca.Function | None:
    """An SX function of the same nonzeros, or None if this one is hidden. It is not for a table
    that ``read_table`` reads."""
    if (kind := function.class_name()) == "SXFunction":
        return function
    given = function.sx_in()
    if (plain := plain_table(function)) is not None:
        results = plain.call(given, False, True)
    elif kind == "MXFunction" and function.name() != _ALONE:
        results = node_by_node(function, given, _operation)
    elif kind == "BSplineInterpolant":
        results = node_by_node(function.find_functions(0)[0], given, _operation)
    elif kind == "LinearInterpolant" and "g" in function.name_in():
        results = [_on_given_grid(function, given)]
    elif kind == "LinearInterpolant" and (table := linear_table(function)) is not None:
        results = [_with_holes(table, given[0])]
    elif kind in ("Map", "OmpMap", "ThreadMap"):
        single, count = function.get_function("f"), function.info()["n"]
        parts = zip(*(ca.horzsplit_n(argument, count) for argument in given))
        results = list(map(ca.hcat, zip(*(_applied(single, part) for part in parts))))
    elif kind == "LinearInterpolantJac":
        results = slopes(function, given)
    else:
        return None
    results = [ca.project(each, function.sparsity_out(i)) for i, each in enumerate(results)]
    return ca.Function("inside", given, results)


def _operation(op: int, node: ca.MX, operands: list[ca.SX]) -> list[ca.SX]:
    if op == ca.OP_CALL:
        return _applied(node.which_function(), operands)
    if (written_out := _written_out(op, node, operands)) is not None:
        return [ca.project(ca.reshape(written_out, node.shape), node.sparsity())]
    given = [ca.MX.sym("operand", operand.sparsity()) for operand in operands]
    return _applied(ca.Function(_ALONE, given, node.eval_mx(given)), operands)


def _applied(function: ca.Function, arguments: Sequence[ca.SX]) -> list[ca.SX]:
    """CasADi's own expansion, which is all or nothing; or else as much of one as there is."""
    try:
        return list(map(ca.SX, function.call(list(arguments))))
    except RuntimeError:
        if (opened := inside(function)) is not None:
            return list(opened.call(list(arguments)))
    given = function.mx_in()
    results = function.call(given, function.is_a("MXFunction"))
    return list(ca.Function(_ALONE, given, results, {"never_inline": True}).call(list(arguments)))


def _written_out(op: int, node: ca.MX, operands: list[ca.SX]) -> ca.SX | None:
    """An SX form for some operations that CasADi has none for."""
    if op == ca.OP_LOGSUMEXP:
        return reduce(_soft_maximum, operands[0].nonzeros())
    if op == ca.OP_SOLVE:
        right, matrix = operands
        return _solved(matrix.T if node.info()["tr"] else matrix, right)
    if op == ca.OP_LOW and operands[0].is_constant():
        grid = ca.DM(operands[0]).full().ravel()
        if len(grid) > 1 and (np.diff(grid) > 0).all():
            return cell_numbers(grid, operands[1])
    if op == ca.OP_GETNONZEROS_PARAM and len(operands) == 2 and node.nnz() == operands[1].nnz():
        return ca.vcat([_picked(operands[0], index) for index in operands[1].nonzeros()])
    return None


def _soft_maximum(a: ca.SX, b: ca.SX) -> ca.SX:
    return ca.fmax(a, b) + ca.log1p(ca.exp(-ca.fabs(a - b)))


def _solved(matrix: ca.SX, right: ca.SX) -> ca.SX | None:
    if matrix.is_constant() and matrix.size1() <= _LARGEST_INVERTED:
        return ca.DM(np.linalg.pinv(ca.DM(matrix).full(), 0)) @ right
    return ca.inv_minor(matrix) @ right if matrix.size1() <= _LARGEST_SOLVED else None


def _picked(entries: ca.SX, index: ca.SX) -> ca.SX:
    """The index is cut to a whole number, and one that is out of range gives NaN."""
    whole, count = ca.fmax(ca.floor(index), 0), entries.nnz()
    if entries.is_constant() and ca.DM(entries).is_regular():
        value = looked_up(range(count + 1), [*ca.DM(entries).nonzeros(), 0], whole)
    else:
        value = ca.SX(0)
        for number, entry in enumerate(entries.nonzeros()):
            value = ca.if_else(whole == number, entry, value)
    return ca.if_else(ca.logic_and(index > -1, index < count), value, math.nan)


def _on_given_grid(function: ca.Function, given: list[ca.SX]) -> ca.SX:
    """The same table on a grid of whole numbers, at the place counted in cells."""
    place, grid, *data = given
    sizes = grid_sizes(function)
    counted = []
    for x, edges in zip(place.elements(), ca.vertsplit(grid, [0, *itertools.accumulate(sizes)])):
        parts = [(x - a) / (b - a) for a, b in itertools.pairwise(edges.elements())]
        parts = [ca.fmin(part, 1) for part in parts[:-1]] + parts[-1:]
        counted.append(parts[0] + sum(ca.fmax(part, 0) for part in parts[1:]))
    whole = [list(map(float, range(size))) for size in sizes]
    if not data:  # at the nodes of any grid the table gives its own values
        nodes = np.indices(sizes).reshape(len(sizes), -1, order="F")
        data = [ca.vec(function(nodes, np.concatenate(whole)))]
    return ca.interpolant("table", "linear", whole, function.nnz_out())(stack(counted), data[0])


def _with_holes(table: Table, place: ca.SX) -> ca.SX:
    """An entry that is NaN or infinite makes the table so wherever it has any weight."""
    grids, values = [axis.edges for axis in table.axes], np.asarray(table.coefficients)
    filled = np.where(np.isfinite(values), values, 0)
    result = ca.interpolant("filled", "linear", grids, filled)(place)
    for hole in np.unique(values[~np.isfinite(values)]):
        marks = 1.0 * (np.isnan(values) if np.isnan(hole) else values == hole)
        weight = ca.interpolant("holes", "linear", grids, marks)(place)
        result += ca.if_else(weight != 0, weight * hole, 0)
    return result
