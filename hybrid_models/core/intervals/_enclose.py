"""The walk through an expression graph, which encloses each node from its operands.

Sums of polynomials stay polynomials, so that ``zb - zp`` is bounded tightly however fast both move.
"""

from __future__ import annotations

import itertools
import sys
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import casadi as ca

from ..expressions import stack
from ..rewriting import called
from ..tables import read_table
from ._enclosure import Enclosure, constant, unpacked
from ._interval import INFINITY, Interval
from ._opening import inside
from ._piecewise import PIECEWISE_RULES, branching
from ._sampling import sampled_along, sampled_within, thetas
from ._smooth import SMOOTH_RULES
from ._span import Span, horner, polynomial_enclosure
from ._table_bounds import table_enclosures

_IF_ELSE = -1  # CasADi has no such operation, but a sum of two that give a branch or zero
_RULES = {**SMOOTH_RULES, **PIECEWISE_RULES, _IF_ELSE: branching}
_LINEAR = {ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE}
_CONDITIONAL = {ca.OP_IF_ELSE_ZERO, ca.OP_NOT}
_COMPARISONS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE}


class _Node(NamedTuple):
    """``formula`` is in the variables. A constant has an ``exact`` value and no ``enclosure``; a
    polynomial has both. The parts of an if_else remember their ``operands``."""

    formula: ca.SX
    exact: ca.SX | None
    enclosure: ca.SX | None = None
    op: int | None = None
    operands: Sequence[_Node] = ()

    @property
    def is_constant(self) -> bool:
        return self.enclosure is None

    @property
    def given(self) -> ca.SX:
        """As a rule takes it."""
        return self.exact if self.enclosure is None else self.enclosure

    def enclosed(self) -> Enclosure:
        return constant(self.exact) if self.enclosure is None else unpacked(self.enclosure)


def enclose(
    variables: ca.SX,
    expression: ca.SX,
    values: Sequence[Interval | ca.SX],
    span: Span | None = None,
) -> list[Enclosure]:
    """Bounds on each entry of ``expression``.

    Each variable has a value. That is a constant (a scalar) or an interval, or if there is a
    ``span``, a constant or a polynomial in θ (a column of coefficients). Only a span gives slopes.
    """
    graph = ca.Function("graph", [variables], [ca.densify(expression)], {"cse": True})
    walk = _Walk(variables, values, span)
    leaves = list(map(walk.leaf, variables.elements(), values))
    return [node.enclosed() for node in walk.through(graph, leaves)]


def is_sampled(variables: ca.SX, expression: ca.SX) -> bool:
    """Whether ``expression`` holds something whose bounds are only estimates from samples."""

    def hides(function: ca.Function) -> bool:
        if read_table(function) is not None:
            return False
        if (graph := inside(function)) is None:
            return True
        operations = set(map(graph.instruction_id, range(graph.n_instructions())))
        unruled = operations - set(_RULES) - {ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST, ca.OP_CALL}
        return bool(unruled) or any(map(hides, graph.find_functions(0)))

    return hides(ca.Function("graph", [variables], [expression]))


@cache
def _rule(op: int, constants: tuple[bool, ...]) -> ca.Function:
    """From each operand's enclosure, or its value if it is constant, to the result's enclosure.

    A call of this costs as much as two of the operations that it stands for.
    """
    given = [ca.SX.sym("operand", 1 if is_constant else 6) for is_constant in constants]
    operands = [constant(each) if each.is_scalar() else unpacked(each) for each in given]
    return ca.Function("rule", [INFINITY, *given], [_RULES[op](*operands).packed()], {"cse": True})


class _Walk:
    def __init__(
        self, variables: ca.SX, values: Sequence[Interval | ca.SX], span: Span | None
    ) -> None:
        self._variables, self._values, self._span = variables, values, span
        first = values[0].low if isinstance(values[0], Interval) else values[0][0]
        self._infinity = 2 * ca.fmax(first, sys.float_info.max)

    def leaf(self, formula: ca.SX, value: Interval | ca.SX) -> _Node:
        if isinstance(value, Interval):
            return _Node(formula, None, Enclosure(value).packed())
        if self._span is None or value.is_scalar():
            return _Node(formula, value)
        (enclosure,) = polynomial_enclosure().call([value, self._span.start, self._span.end])
        return _Node(formula, value, enclosure)

    def through(self, graph: ca.Function, inputs: Sequence[_Node]) -> list[_Node]:
        """The nonzeros of an SX function's results, from those of its arguments."""
        starts = [0, *itertools.accumulate(map(graph.nnz_in, range(graph.n_in())))]
        work: dict[int, _Node] = {}
        outputs: dict[tuple[int, ...], _Node] = {}
        nodes = graph.instructions_sx()
        for k in range(graph.n_instructions()):
            op = graph.instruction_id(k)
            reads, writes = graph.instruction_input(k), graph.instruction_output(k)
            if op == ca.OP_OUTPUT:
                outputs[tuple(writes)] = work[reads[0]]
            elif op == ca.OP_INPUT:
                work[writes[0]] = inputs[starts[reads[0]] + reads[1]]
            elif op == ca.OP_CONST:
                number = ca.SX(graph.instruction_constant(k))
                work[writes[0]] = _Node(number, number)
            elif op == ca.OP_CALL:
                results = self._call(nodes[k].which_function(), [work[i] for i in reads])
                work.update(zip(writes, results))
            else:
                work[writes[0]] = self._operation(op, [work[i] for i in reads])
        return [outputs[place] for place in sorted(outputs)]

    def _operation(self, op: int, operands: Sequence[_Node]) -> _Node:
        formula, exact = _applied(op, [a.formula for a in operands]), _exact(op, operands)
        moving = sum(not a.is_constant for a in operands)
        if not moving:
            return _Node(formula, exact)
        if exact is not None and moving == 2:
            return self.leaf(formula, exact)
        if op not in _RULES:  # one that a later CasADi has added
            given = [ca.SX.sym("operand") for _ in operands]
            alone = ca.Function("unknown", given, [_applied(op, given)])
            return _Node(formula, None, self._sampled(alone, operands)[0])
        rule, ruled = op, operands
        if op == ca.OP_ADD and (branches := _branches(*operands)):
            rule, ruled = _IF_ELSE, branches
        elif op in _COMPARISONS and moving == 2 and all(a.exact is not None for a in operands):
            ruled = [self._operation(ca.OP_SUB, operands), _Node(ca.SX(0), ca.SX(0))]
        function = _rule(rule, tuple(a.is_constant for a in ruled))
        (enclosure,) = function.call([self._infinity, *(a.given for a in ruled)])
        return _Node(formula, exact, enclosure, op, operands if op in _CONDITIONAL else ())

    def _call(self, function: ca.Function, operands: Sequence[_Node]) -> list[_Node]:
        formulas = called(function, [a.formula for a in operands])
        if all(a.is_constant for a in operands):
            return list(map(_Node, formulas, called(function, [a.exact for a in operands])))
        if (table := read_table(function)) is not None:
            place = [a.enclosed() for a in operands[: table.dimensions]]
            data = operands[table.dimensions :]
            moving = not all(a.is_constant for a in data)
            values = [a.enclosed() for a in data] if moving else stack([a.exact for a in data])
            enclosures = table_enclosures(table, place, values, self._infinity)
        elif (opened := inside(function)) is not None:
            return self.through(opened, operands)
        else:
            enclosures = self._sampled(function, operands)
        return [_Node(formula, None, each) for formula, each in zip(formulas, enclosures)]

    def _sampled(self, function: ca.Function, operands: Sequence[_Node]) -> list[ca.SX]:
        if self._span is None:
            return sampled_within(function, [a.enclosed().value for a in operands])
        arguments = ca.Function(
            "arguments", [self._variables], [stack([a.formula for a in operands])]
        )
        path = []
        for theta in thetas(self._span):
            values = [c if c.is_scalar() else horner()(c, theta) for c in map(ca.SX, self._values)]
            path.append(arguments(stack(values)))
        return sampled_along(function, path, self._span)


def _applied(op: int, operands: Sequence[ca.SX]) -> ca.SX:
    return ca.SX.unary(op, *operands) if len(operands) == 1 else ca.SX.binary(op, *operands)


def _exact(op: int, operands: Sequence[_Node]) -> ca.SX | None:
    """The result where it is again a constant or a polynomial."""
    values = [a.exact for a in operands if a.exact is not None]
    constants = [a.is_constant for a in operands]
    scaling = (op == ca.OP_MUL and any(constants)) or (op == ca.OP_DIV and constants[1])
    if len(values) < len(operands) or not (all(constants) or op in _LINEAR or scaling):
        return None
    if op in _LINEAR and any(constants):
        values = [_padded(value, max(each.numel() for each in values)) for value in values]
    return ca.densify(_applied(op, values))


def _padded(polynomial: ca.SX, size: int) -> ca.SX:
    missing = size - polynomial.numel()
    return ca.vertcat(polynomial, ca.SX.zeros(missing)) if missing else polynomial


def _branches(a: _Node, b: _Node) -> list[_Node] | None:
    """The condition and the two branches, if a + b is an if_else."""
    if a.op == b.op == ca.OP_IF_ELSE_ZERO:
        for (condition, taken), (opposite, other) in itertools.permutations(
            [a.operands, b.operands]
        ):
            if opposite.op == ca.OP_NOT and opposite.operands[0] is condition:
                return [condition, taken, other]
    return None
