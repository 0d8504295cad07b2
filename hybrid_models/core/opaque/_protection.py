"""An expression with stand-ins for its opaque functions, which is NaN where one of them fails."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import casadi as ca

from ._expansion import as_call, inlined, needs_opening, through_stand_ins, with_calls
from ._kinds import is_opaque, key_of
from ._stand_in import FAILED, Views, any_stand_ins, as_stand_in, calls_stand_ins

# These can make a number of NaN: fmin(NaN, 50) is 50.
_HIDING = {
    *(ca.OP_FMIN, ca.OP_FMAX, ca.OP_COPYSIGN, ca.OP_SIGN, ca.OP_POW, ca.OP_CONSTPOW, ca.OP_HYPOT),
    *(ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR),
}


class _Verdict(ca.Callback):
    """Of a stand-in's output: NaN if it has failed, else zero. It depends on nothing, for
    derivatives, so adding it to an expression changes none."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("failure", {"is_diff_in": [False], "is_diff_out": [False]})

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Views, results: Views) -> int:
        if results[0]:
            results[0][:] = FAILED if arguments[0] == FAILED else bytes(8)
        return 0

    def has_forward(self, directions: int) -> bool:
        return True

    def has_reverse(self, directions: int) -> bool:
        return True

    def get_forward(self, directions: int, name: str, *_: object) -> ca.Function:
        given = [ca.SX.sym("value"), ca.SX(1, 1), ca.SX.sym("seeds", 1, directions)]
        # Dense, since CasADi makes NaN of a derivative that is structurally zero.
        return ca.Function(name, given, [ca.SX.zeros(1, directions)])

    get_reverse = get_forward


_verdict = cache(_Verdict)


def protected(function: ca.Function) -> ca.SX | None:
    """The column that an SX function of one argument gives; None if its calls can all stay."""
    if not any(map(needs_opening, function.find_functions(0))):
        return None

    def call(called: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
        # Those of an expression that has been here before are added anew below.
        return [ca.SX(0)] if is_verdict(called) else through_stand_ins(called, arguments)

    column = with_calls(function, function.sx_in(), call)[0]
    for part in ca.Function("graph", function.sx_in(), [column]).find_functions(0):
        if (found := as_stand_in(part)) is not None and found.audit is None:
            found.audit = _audit_of_roots(found.inner)
    return column + _failures(column, only_hidden=True)


def _audit_of_roots(solver: ca.Function) -> ca.Function | None:
    """A rootfinder goes on with stale values after a return code. So, from all of its inputs and
    all of its outputs: NaN if the residual fails at the solution, else 0."""
    if not solver.has_option("implicit_input") or not is_opaque(residual := solver.oracle()):
        return None
    given, found = (
        [ca.SX.sym("entry", shape(i)) for i in range(count)]
        for shape, count in [
            (solver.sparsity_in, solver.n_in()),
            (solver.sparsity_out, solver.n_out()),
        ]
    )
    # The solution is the output that has the name of one of the residual's inputs.
    roots = dict(zip(solver.name_out(), found))
    at_root = [roots.get(name, entry) for name, entry in zip(residual.name_in(), given)]
    column = ca.densify(ca.veccat(*through_stand_ins(residual, at_root)))
    flat = [ca.vcat([entry.nz[:].reshape((-1, 1)) for entry in each]) for each in (given, found)]
    return ca.Function("audit", flat, [ca.sum1(failure_of(column))])


def failure_of(column: ca.SX) -> ca.SX:
    """For each entry of a protected column: NaN where it rests on a failure, and otherwise 0."""
    return _failures(column, only_hidden=False)


def is_verdict(function: ca.Function) -> bool:
    return key_of(function) == key_of(_verdict())


class _Reliance(NamedTuple):
    """The verdicts that a value rests on, by number, and whether it may hide their NaN."""

    verdicts: frozenset[int] = frozenset()
    hidden: bool = False


def _failures(column: ca.SX, only_hidden: bool) -> ca.SX:
    """A failure counts through every operation, but not in a branch that is not taken."""
    failures = ca.SX.zeros(column.numel())
    if not any_stand_ins():
        return failures
    graph = ca.Function("graph", ca.symvar(column), [column])
    if not calls_stand_ins(graph):
        return failures
    nodes = graph.instructions_sx()
    verdicts: list[ca.SX] = []
    work: dict[int, _Reliance] = {}

    def total(numbers: frozenset[int]) -> ca.SX:
        return sum((verdicts[number] for number in sorted(numbers)), ca.SX(0))

    def added(verdict: ca.SX) -> frozenset[int]:
        verdicts.append(verdict)
        return frozenset([len(verdicts) - 1])

    for k in range(graph.n_instructions()):
        op = graph.instruction_id(k)
        reads, writes = graph.instruction_input(k), graph.instruction_output(k)
        operands = [] if op in (ca.OP_INPUT, ca.OP_CONST) else [work[i] for i in reads]
        numbers = frozenset[int]().union(*(operand.verdicts for operand in operands))
        hidden = any(operand.hidden for operand in operands)
        if op == ca.OP_OUTPUT:
            if hidden or not only_hidden:
                failures[writes[1]] = total(numbers)
            continue
        if op == ca.OP_CALL and as_stand_in(nodes[k].which_function()) is not None:
            used = next(place for place, slot in enumerate(writes) if slot >= 0)
            numbers |= added(_verdict()(nodes[k].get_output(used)))
        elif op == ca.OP_IF_ELSE_ZERO:
            condition, branch = operands
            numbers, hidden = condition.verdicts, branch.hidden or bool(condition.verdicts)
            if branch.verdicts:
                numbers |= added(ca.if_else(nodes[k].dep(0), total(branch.verdicts), 0))
        elif op in _HIDING or op == ca.OP_CALL:
            hidden = bool(numbers)
        work.update(dict.fromkeys(writes, _Reliance(numbers, hidden)))
    return failures


def unwrapped(function: ca.Function) -> ca.Function:
    """An SX function that calls the user's own functions again, to generate C from."""
    if not calls_stand_ins(function):
        return function

    def call(called: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
        if is_verdict(called):
            return [ca.SX(0)]
        if (found := as_stand_in(called)) is None or found.hollow:
            return as_call(called, arguments)
        return inlined(found.inner, arguments)

    given = function.sx_in()
    return ca.Function(function.name(), given, with_calls(function, given, call))
