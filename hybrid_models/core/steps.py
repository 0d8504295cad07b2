"""The steps in an expression: comparisons, ``sign``, ``floor`` and the like.

A step has no slope, so a derivative does not show that it is there.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

import casadi as ca

from .rewriting import rewritten

_STEPS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL}
_SAWTEETH = {ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_COPYSIGN, ca.OP_IF_ELSE_ZERO}
_KINKS = {ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX}
_FLAT = _STEPS | {ca.OP_AND, ca.OP_OR}
_BREAKING = _FLAT | _SAWTEETH | _KINKS | {ca.OP_ATAN2}
_COMPARING = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_FMIN, ca.OP_FMAX}
_RIGID = {
    *(ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE),
    *(ca.OP_MUL, ca.OP_DIV, ca.OP_INV, ca.OP_SQ, ca.OP_SQRT, ca.OP_CONSTPOW),
    *(ca.OP_SIN, ca.OP_COS, ca.OP_TAN, ca.OP_PARAMETER),
}
_ZERO = 0  # the number of that constant among the nodes


class Switch(NamedTuple):
    """Where ``function`` changes sign, the ``operation`` changes branch. Unless it ``may_step``,
    the expression only has a kink there."""

    function: ca.SX
    operation: ca.SX
    may_step: bool


class _Node(NamedTuple):
    op: int
    operands: tuple[int, ...]
    value: ca.SX
    moves: bool  # with the signals, other than in steps


def has_steps(expression: ca.SX) -> bool:
    graph = ca.Function("graph", ca.symvar(expression), [expression])
    return bool(_operations(graph) & (_STEPS | _SAWTEETH))


def is_rigid(expression: ca.SX) -> bool:
    """Whether it has only the operations of rigid bodies, and so no step, table or narrow bump."""
    return _operations(ca.Function("graph", [], [expression], {"allow_free": True})) <= _RIGID


def unrigid_parts(expression: ca.SX) -> list[ca.SX]:
    """The results of all its other operations."""
    graph = ca.Function("graph", ca.symvar(expression), [expression], {"cse": True})
    nodes, parts = graph.instructions_sx(), []
    for k in range(graph.n_instructions()):
        if (op := graph.instruction_id(k)) == ca.OP_CALL:
            used = enumerate(graph.instruction_output(k))
            parts += [nodes[k].get_output(i) for i, place in used if place >= 0]
        elif op not in _RIGID:
            parts.append(nodes[k])
    return parts


def _operations(graph: ca.Function) -> set[int]:
    return set(map(graph.instruction_id, range(graph.n_instructions())))


def find_switches(expression: ca.SX, signals: ca.SX, constants: ca.SX) -> list[Switch]:
    """The steps and kinks that the ``signals`` can reach, inner ones first, without repeats.

    What a called function does inside is not seen.
    """
    graph = ca.Function("graph", [signals, constants], [expression])
    if not _operations(graph) & _BREAKING:
        return []
    nodes = _distinct_nodes(graph)
    sharpened = _sharpened(nodes)
    found: dict[Hashable, Switch] = {}
    for number, node in enumerate(nodes):
        if node.op in _BREAKING:
            for key, function, steps in _boundaries(node, nodes):
                may_step = steps or number in sharpened
                if key not in found or may_step > found[key].may_step:
                    found[key] = Switch(function, node.value, may_step)
    return list(found.values())


def may_hide_switches(function: ca.Function, kinks: bool) -> bool:
    """Whether a function that it calls may step, or with ``kinks`` may have one."""
    for called in function.find_functions(0):
        kind = called.class_name()
        if kind == "SXFunction":
            hides = bool(_operations(called) & _BREAKING) or may_hide_switches(called, kinks)
        else:
            hides = kind != "BSplineInterpolant" and (kinks or kind != "LinearInterpolant")
        if hides:
            return True
    return False


def _distinct_nodes(graph: ca.Function) -> list[_Node]:
    """In the order of evaluation. What was written twice is one node."""
    nodes, values = [_Node(ca.OP_CONST, (), ca.SX(0), False)], graph.instructions_sx()
    numbers: dict[Hashable, int] = {(ca.OP_CONST, 0.0): _ZERO}
    in_slot: dict[int, int] = {}
    for k in range(graph.n_instructions()):
        op, reads = graph.instruction_id(k), tuple(graph.instruction_input(k))
        if op == ca.OP_OUTPUT:
            continue
        operands = () if op in (ca.OP_INPUT, ca.OP_CONST) else tuple(in_slot[i] for i in reads)
        key: Hashable = operands
        moves = op not in _FLAT and any(nodes[i].moves for i in operands)
        if op == ca.OP_INPUT:
            key, moves = reads, reads[0] == 0
        elif op == ca.OP_CONST:
            key = graph.instruction_constant(k)
        for slot in graph.instruction_output(k):
            in_slot[slot] = numbers.setdefault(
                (op, (k, slot) if op == ca.OP_CALL else key), len(nodes)
            )
            if in_slot[slot] == len(nodes):
                nodes.append(_Node(op, operands, values[k], moves))
    return nodes


def _sharpened(nodes: list[_Node]) -> set[int]:
    """The nodes whose kink can become a step, as in v / |v| and fmax(x, 0) > 0."""
    found: set[int] = set()
    for number, (op, operands, value, _) in reversed(list(enumerate(nodes))):
        if op == ca.OP_IF_ELSE_ZERO and number not in found:
            found.add(operands[0])
        elif number in found or op in _BREAKING - _KINKS or op == ca.OP_INV:
            found.update(operands)
        elif op == ca.OP_DIV:
            found.add(operands[1])
        elif op in (ca.OP_POW, ca.OP_CONSTPOW):
            exponent = value.dep(1)
            if not (exponent.is_constant() and float(exponent) > 0):
                found.add(operands[0])
    return found


def _boundaries(node: _Node, nodes: list[_Node]) -> list[tuple[Hashable, ca.SX, bool]]:
    """For each boundary between an operation's branches: what tells it from others, a function
    that changes sign there, and whether the operation steps."""
    op, operands = node.op, node.operands
    values = [node.value.dep(i) for i in range(len(operands))]
    moving = [i for i, operand in enumerate(operands) if nodes[operand].moves]
    if not moving:
        return []
    if op in (ca.OP_FLOOR, ca.OP_CEIL):
        return [((ca.OP_FLOOR, operands), ca.sin(math.pi * values[0]), True)]
    if op in (ca.OP_FMOD, ca.OP_REMAINDER):
        wave = ca.sin if op == ca.OP_FMOD else ca.cos
        return [((op, operands), wave(math.pi * (values[0] / values[1])), True)]
    if op in _COMPARING:
        return [(_difference(nodes, *operands), values[0] - values[1], op not in _KINKS)]
    if op == ca.OP_IF_ELSE_ZERO:
        moving = [i for i in moving if i == 0]
    elif op == ca.OP_ATAN2:  # the cut lies along y = 0, unless y stays there
        moving = moving[:1]
    kinked = 0 if op in (ca.OP_FABS, ca.OP_COPYSIGN) else None
    return [(_difference(nodes, operands[i], _ZERO), values[i], i != kinked) for i in moving]


def _difference(nodes: list[_Node], a: int, b: int) -> Hashable:
    """The same for a < b, b < a, sign(a − b) and sign(−(a − b))."""
    a, b = max(a, b), min(a, b)
    if b == _ZERO and nodes[a].op in (ca.OP_SUB, ca.OP_NEG):
        return _difference(nodes, *(*nodes[a].operands, _ZERO)[:2])
    return ca.OP_SUB, a, b


def on_branch_of(expression: ca.SX, variables: ca.SX, elsewhere: ca.SX) -> ca.SX:
    """``expression``, with each step as it is where the ``variables`` are ``elsewhere``.

    For v − if_else(x > 1, 2, 5), that is the limit of another place on the speed of this one.
    """

    def moved(node: ca.SX) -> ca.SX | None:
        return ca.substitute(node, variables, elsewhere) if node.op() in _STEPS else None

    return rewritten(expression, variables, moved)
