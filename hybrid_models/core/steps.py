"""The steps in an expression: comparisons, ``sign``, ``floor`` and the like.

A step has no slope, so a derivative does not show that it is there.
"""

from __future__ import annotations

import casadi as ca

from .rewriting import rewritten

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

    def moved(node: ca.SX) -> ca.SX | None:
        return ca.substitute(node, variables, elsewhere) if node.op() in _STEPS else None

    return rewritten(expression, variables, moved)
