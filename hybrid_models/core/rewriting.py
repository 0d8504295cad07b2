"""An expression with some of its operations replaced. CasADi substitutes only for symbols."""

from __future__ import annotations

from collections.abc import Callable

import casadi as ca
import numpy as np

from .expressions import stack


def rewritten(
    expression: ca.SX,
    variables: ca.SX,
    replacement: Callable[[ca.SX], ca.SX | None] = lambda node: None,
    adjusted: Callable[[ca.SX, list[ca.SX]], list[ca.SX]] = lambda node, operands: operands,
) -> ca.SX:
    """``replacement`` gets each constant and operation as it was, and returns None to keep it.
    ``adjusted`` gets each operation that is kept with its new operands, and may change those."""
    graph = ca.Function("graph", [variables], [ca.densify(expression)])
    nodes = graph.instructions_sx()
    here: dict[int, ca.SX] = {}
    results = ca.SX.zeros(expression.numel())
    for k in range(graph.n_instructions()):
        op = graph.instruction_id(k)
        reads, writes = graph.instruction_input(k), graph.instruction_output(k)
        if op == ca.OP_OUTPUT:
            results[writes[1]] = here[reads[0]]
        elif op == ca.OP_INPUT:
            here[writes[0]] = variables[reads[1]]
        elif op == ca.OP_CALL:
            here.update(zip(writes, called(nodes[k].which_function(), [here[i] for i in reads])))
        elif (other := replacement(nodes[k])) is not None:
            here[writes[0]] = other
        elif op == ca.OP_CONST:
            here[writes[0]] = nodes[k]
        else:
            apply = ca.SX.unary if len(reads) == 1 else ca.SX.binary
            here[writes[0]] = apply(op, *adjusted(nodes[k], [here[i] for i in reads]))
    return results


def called(function: ca.Function, nonzeros: list[ca.SX]) -> list[ca.SX]:
    """The nonzeros of its results. It stays a call: a spline, say, has no SX form."""
    shapes = [function.sparsity_in(i) for i in range(function.n_in())]
    edges = np.cumsum([0] + [shape.nnz() for shape in shapes]).tolist()
    arguments = map(ca.SX, shapes, ca.vertsplit(stack(nonzeros), edges))
    outputs = function.call(list(arguments), False, True)
    return [entry for output in outputs for entry in output.nonzeros()]
