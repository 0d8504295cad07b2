"""The steps in an expression: comparisons, ``sign``, ``floor`` and the like.

A step has no slope, so a derivative does not show that it is there.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from .expressions import stack

_STEPS = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_SIGN, ca.OP_FLOOR, ca.OP_CEIL}
_SAWTEETH = {ca.OP_FMOD, ca.OP_REMAINDER, ca.OP_COPYSIGN, ca.OP_IF_ELSE_ZERO}


def has_steps(expression: ca.SX) -> bool:
    graph = ca.Function("graph", ca.symvar(expression), [expression])
    kinds = set(map(graph.instruction_id, range(graph.n_instructions())))
    return bool(kinds & (_STEPS | _SAWTEETH))


def on_branch_of(expression: ca.SX, variables: ca.SX, elsewhere: ca.SX) -> ca.SX:
    """``expression``, with each step as it is where the ``variables`` are ``elsewhere``.

    For v − if_else(x > 1, 2, 5), that is the limit of another place on the speed of this one.
    """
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
        elif op == ca.OP_CONST:
            here[writes[0]] = ca.SX(graph.instruction_constant(k))
        elif op == ca.OP_CALL:
            here.update(zip(writes, _call(nodes[k].which_function(), [here[i] for i in reads])))
        elif op in _STEPS:
            here[writes[0]] = ca.substitute(nodes[k], variables, elsewhere)
        else:
            apply = ca.SX.unary if len(reads) == 1 else ca.SX.binary
            here[writes[0]] = apply(op, *(here[i] for i in reads))
    return results


def _call(function: ca.Function, nonzeros: list[ca.SX]) -> list[ca.SX]:
    shapes = [function.sparsity_in(i) for i in range(function.n_in())]
    edges = np.cumsum([0] + [shape.nnz() for shape in shapes]).tolist()
    arguments = map(ca.SX, shapes, ca.vertsplit(stack(nonzeros), edges))
    return [entry for output in function.call(list(arguments)) for entry in output.nonzeros()]
