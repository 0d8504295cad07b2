"""Expressions whose value survives an overflow that their derivatives do not.

Far from its step, 1 / (1 + exp(a)) is 1 / ∞ = 0, but its slope is 0 · ∞. With a cap on a, the value
is the same and the slope is zero.
"""

from __future__ import annotations

import math

import casadi as ca

from .expressions import stack
from .rewriting import rewritten

_LARGEST = 600.0  # exponent of e; it leaves a factor of 1e47 for the inner derivatives
_STEEP_POWER = 20.0  # a lower one overflows only for bases beyond 1e15
_SAME = 1e-13

_POWERS = {ca.OP_POW, ca.OP_CONSTPOW}
_EXPONENTIALS, _EVEN_GROWTH = {ca.OP_EXP, ca.OP_EXPM1}, {ca.OP_COSH, ca.OP_SINH}
_MAY_GROW = _POWERS | _EXPONENTIALS | _EVEN_GROWTH
_SUMS = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_FABS, ca.OP_IF_ELSE_ZERO}
_SATURATING = {ca.OP_INV, ca.OP_TANH, ca.OP_ATAN, ca.OP_ERF, ca.OP_EXP}


def without_overflow(column: ca.SX) -> ca.SX:
    """The one to differentiate: each exponential that is divided by, or that saturates, is capped.

    Where a cap does change an entry, that entry is not finite, and so cannot pass for right.
    """
    variables = stack(ca.symvar(column))
    degrees = _degrees(ca.Function("graph", [variables], [column]))
    if not degrees:
        return column

    def capped(node: ca.SX, operands: list[ca.SX]) -> list[ca.SX]:
        degree = degrees.get(node.element_hash())
        return operands if degree is None else _capped(node, operands, _LARGEST / degree)

    safe = rewritten(column, variables, adjusted=capped)
    least = math.exp(-_LARGEST / max(degrees.values()) / 2)
    changed = ca.fabs(safe - column) > _SAME * ca.fabs(safe) + least
    return safe / ca.logic_not(changed)


def _constant(node: ca.SX, operand: int) -> float:
    value = node.dep(operand)
    return float(value) if value.is_constant() else math.nan


def _grows(node: ca.SX) -> bool:
    if node.op() not in _POWERS:
        return True
    return 0 < _constant(node, 0) != 1 or _constant(node, 1) > _STEEP_POWER


def _capped(node: ca.SX, operands: list[ca.SX], largest: float) -> list[ca.SX]:
    """Operands for which that growing ``node`` stays below e to the ``largest``."""

    def within(value: ca.SX, limit: float) -> ca.SX:
        return ca.fmax(ca.fmin(value, limit), -limit)

    if node.op() in _EXPONENTIALS:
        return [ca.fmin(operands[0], largest)]
    if node.op() in _EVEN_GROWTH:
        return [within(operands[0], largest)]
    if (base := _constant(node, 0)) > 0:
        cap = ca.fmin if base > 1 else ca.fmax
        return [operands[0], cap(operands[1], largest / math.log(base))]
    return [within(operands[0], math.exp(largest / _constant(node, 1))), operands[1]]


def _degrees(graph: ca.Function) -> dict[int, float]:
    """For each growing node that needs a cap, by its hash: how many such are multiplied, at most,
    before something saturates."""
    ops = list(map(graph.instruction_id, range(graph.n_instructions())))
    if _MAY_GROW.isdisjoint(ops):
        return {}
    nodes = graph.instructions_sx()
    growing: dict[int, tuple[float, frozenset[int]]] = {}  # by slot: the degree and its sources
    found: dict[int, float] = {}
    for k, op in enumerate(ops):
        if op == ca.OP_OUTPUT:
            continue
        reads = [] if op in (ca.OP_INPUT, ca.OP_CONST) else graph.instruction_input(k)
        operands = [growing.get(slot, (0.0, frozenset())) for slot in reads]
        for slot in graph.instruction_output(k):
            growing.pop(slot, None)
        if op == ca.OP_CALL:
            continue
        power = {ca.OP_SQ: 2.0, ca.OP_SQRT: 1.0}.get(op, math.nan)
        if op in _POWERS:
            power = _constant(nodes[k], 1)
        if op == ca.OP_DIV or op in _SATURATING or power < 0:
            degree, sources = operands.pop(op == ca.OP_DIV)
            found.update({source: max(found.get(source, 0.0), degree) for source in sources})
        each = [degree for degree, _ in operands]
        degree = 0.0
        if op in _SUMS:
            degree = max(each)
        elif op in (ca.OP_MUL, ca.OP_DIV):
            degree = sum(each)
        elif power > 0:
            degree = max(power, 1.0) * each[0]
        slot = graph.instruction_output(k)[0]
        if degree:
            growing[slot] = degree, frozenset().union(*(sources for _, sources in operands))
        elif op in _MAY_GROW and _grows(nodes[k]):
            growing[slot] = 1.0, frozenset([nodes[k].element_hash()])
    return found
