"""From MX to SX, and from one SX graph to another with its calls replaced."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress

import casadi as ca

from ..tables import differentiable, slopes, takes_data
from ._kinds import is_opaque, misleads, stops_derivatives
from ._quiet import quietly
from ._stand_in import StandIn, stand_in
from ._workspace import Workspace

Call = Callable[[ca.Function, list[ca.SX]], list[ca.SX]]  # a function's outputs at its arguments
Apply = Callable[[int, ca.MX, list[ca.SX]], list[ca.SX]]  # the same of an operation and its node

_assertions: dict[str, StandIn] = {}  # by their serialisation, which holds the message


def expanded(expression: ca.MX) -> ca.SX:
    """In SX symbols of the same names. What has no SX form, such as a table, stays as a call."""
    free = ca.symvar(expression)
    twins = [ca.SX.sym(symbol.name(), symbol.sparsity()) for symbol in free]
    function = ca.Function("expanded", free, [expression])
    if not is_opaque(function):
        with suppress(RuntimeError):
            return function.call(twins)[0]
    return node_by_node(function, twins, _operation)[0]


def inlined(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    """CasADi's own expansion, or else a call."""
    try:
        return list(function.call(arguments))
    except RuntimeError:
        given = function.mx_in()
        return list(_kept_whole(given, function.call(given, True)).call(arguments))


def through_stand_ins(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    """The outputs, with a stand-in for each opaque function, and with no step hidden in a call
    that can be opened."""
    if not needs_opening(function):
        return as_call(function, arguments)
    if takes_data(function):
        return _table(function, arguments)
    if function.class_name() == "LinearInterpolantJac":
        return slopes(function, arguments)
    if stops_derivatives(function) and not is_opaque(function):
        return _with_zero_derivatives(function, arguments)
    if function.class_name() == "SXFunction":
        return with_calls(function, arguments, through_stand_ins)
    if function.class_name() == "MXFunction":
        return node_by_node(function, arguments, _operation)
    if function.class_name() in ("Map", "OmpMap", "ThreadMap"):
        single, count = function.get_function("f"), function.info()["n"]
        parts = [ca.horzsplit_n(argument, count) for argument in arguments]
        results = [_called(single, [part[k] for part in parts]) for k in range(count)]
        return [ca.hcat(pieces) for pieces in zip(*results)]
    if is_opaque(function):
        return as_call(stand_in(function), arguments)
    if function.class_name() == "Switch":
        return _switched(function, *arguments)
    return inlined(function, arguments)


def needs_opening(function: ca.Function) -> bool:
    return is_opaque(function) or misleads(function)


def _table(table: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    fixed = all(data.is_constant() for data in arguments[1:])
    return as_call(table if fixed else differentiable(table), arguments)


def _with_zero_derivatives(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    """An SX graph takes a missing derivative for NaN, so each output gets a term that has one."""
    given, zero = function.mx_in(), ca.MX.sym("zero")
    results = [each + ca.MX(each.sparsity(), zero) for each in function.call(given, False, True)]
    return as_call(_kept_whole([*given, zero], results), [*arguments, ca.SX(0)])


def _switched(switch: ca.Function, index: ca.SX, *arguments: ca.SX) -> list[ca.SX]:
    """The index is cut to a whole number, and the default serves where that has no case."""
    parts = switch.info()
    results = _called(parts["f_def"], list(arguments))
    for number, case in enumerate(parts["f"]):
        taken = ca.logic_and(index > -1 if number == 0 else index >= number, index < number + 1)
        pairs = zip(_called(case, list(arguments)), results)
        results = [ca.if_else(taken, *pair) for pair in pairs]
    return results


def _called(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    arguments = [ca.project(each, function.sparsity_in(i)) for i, each in enumerate(arguments)]
    results = (through_stand_ins if needs_opening(function) else inlined)(function, arguments)
    return [ca.project(each, function.sparsity_out(i)) for i, each in enumerate(results)]


def as_call(function: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
    if not arguments:  # CasADi would take the empty list for numbers, and evaluate
        unused = ca.MX.sym("unused")
        constant = ca.Function("constant", [unused], function.call([], False, True))
        return list(constant.call([ca.SX(0)]))
    return list(function.call(arguments, False, True))


def node_by_node(function: ca.Function, arguments: Sequence[ca.SX], apply: Apply) -> list[ca.SX]:
    """The outputs of an MX function. CasADi's expansion drops assertions, and is all or nothing."""
    work: dict[int, ca.SX] = {}
    outputs: list[list[ca.SX]] = [[] for _ in range(function.n_out())]
    for k in range(function.n_instructions()):
        op, node = function.instruction_id(k), function.instruction_MX(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_INPUT:
            start = node.info()["offset"]
            nonzeros = arguments[reads[0]].nonzeros()[start : start + node.nnz()]
            work[writes[0]] = _shaped(node.sparsity(), nonzeros)
        elif op == ca.OP_OUTPUT:
            outputs[writes[0]] += work[reads[0]].nonzeros()
        else:
            shapes = [node.dep(i).sparsity() for i in range(len(reads))]
            operands = [work[i] if i >= 0 else ca.SX.zeros(s) for i, s in zip(reads, shapes)]
            work.update(zip(writes, apply(op, node, operands)))
    return [_shaped(function.sparsity_out(i), entries) for i, entries in enumerate(outputs)]


def _operation(op: int, node: ca.MX, operands: list[ca.SX]) -> list[ca.SX]:
    if op == ca.OP_CALL:
        return _called(node.which_function(), operands)
    if op == ca.OP_ASSERTION:
        value, condition = operands
        return [ca.project(value + _assertion(node)(condition), value.sparsity())]
    given = [ca.MX.sym("operand", operand.sparsity()) for operand in operands]
    alone = ca.Function("operation", given, node.eval_mx(given))
    with suppress(RuntimeError):
        return list(map(ca.SX, alone.call(operands)))
    if op == ca.OP_SOLVE and _gives_up_if_singular(alone):
        right, matrix = given
        solution = ca.solve(matrix.T if node.info()["tr"] else matrix, right, "qr", {"eps": 0.0})
        alone = ca.Function("operation", given, [ca.project(solution, node.sparsity())])
    moving = [i for i, operand in enumerate(operands) if not operand.is_constant()]
    if op == ca.OP_BSPLINE and 1 in moving:
        return _table(_kept_whole(given, alone.call(given, True)), operands)
    # Constants go inside, so that a call does not copy all of a table's data each time.
    within = [given[i] if i in moving else ca.MX(ca.DM(each)) for i, each in enumerate(operands)]
    kept = _kept_whole([given[i] for i in moving], alone.call(within, True))
    return as_call(kept, [operands[i] for i in moving])


def _gives_up_if_singular(solve: ca.Function) -> bool:
    """An SX graph would go on with stale values. CasADi's default gives up at any pivot below
    1e-12, whatever the units; with no such threshold, a singular matrix gives inf or NaN."""
    zeros = Workspace(solve)
    try:
        quietly(zeros.run, code=lambda: 1)  # a trial's warnings are dropped
    except RuntimeError:
        return True
    return bool(zeros.buffer.ret())


def _kept_whole(given: list[ca.MX], results: list[ca.MX]) -> ca.Function:
    return ca.Function("opaque", given, results, {"never_inline": True})


def _assertion(node: ca.MX) -> StandIn:
    """A function of the condition that is zero, or fails with the assertion's message."""
    condition = ca.MX.sym("condition")
    zero = node.eval_mx([ca.MX.zeros(node.sparsity()), condition])[0].nz[0]
    function = ca.Function("assertion", [condition], [zero], {"is_diff_in": [False]})
    if (text := function.serialize()) not in _assertions:
        _assertions[text] = stand_in(function, "An assertion")
    return _assertions[text]


def with_calls(function: ca.Function, arguments: Sequence[ca.SX], call: Call) -> list[ca.SX]:
    """The outputs of an SX function, with ``call`` in place of each call."""
    given, nodes = [argument.nonzeros() for argument in arguments], function.instructions_sx()
    work: dict[int, ca.SX] = {}
    outputs: list[list[ca.SX]] = [[] for _ in range(function.n_out())]
    for k in range(function.n_instructions()):
        op = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if op == ca.OP_INPUT:
            work[writes[0]] = given[reads[0]][reads[1]]
        elif op == ca.OP_OUTPUT:
            outputs[writes[0]].append(work[reads[0]])
        elif op == ca.OP_CONST:
            work[writes[0]] = nodes[k]
        elif op == ca.OP_CALL:
            called, operands = nodes[k].which_function(), iter([work[i] for i in reads])
            shapes = map(called.sparsity_in, range(called.n_in()))
            shaped = [_shaped(s, list(itertools.islice(operands, s.nnz()))) for s in shapes]
            results = call(called, shaped)
            results = [ca.project(each, called.sparsity_out(i)) for i, each in enumerate(results)]
            work.update(zip(writes, [entry for result in results for entry in result.nonzeros()]))
        else:
            apply = ca.SX.unary if len(reads) == 1 else ca.SX.binary
            work[writes[0]] = ca.densify(apply(op, *(work[i] for i in reads)))
    return [_shaped(function.sparsity_out(i), entries) for i, entries in enumerate(outputs)]


def _shaped(sparsity: ca.Sparsity, nonzeros: Sequence[ca.SX]) -> ca.SX:
    return ca.SX(sparsity, ca.vertcat(ca.SX(0, 1), *nonzeros))
