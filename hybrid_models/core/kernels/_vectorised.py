"""A CasADi function run one instruction at a time over many points, by NumPy.

CasADi's interpreter pays for a mispredicted branch at every instruction of every point. Here that
cost is shared by all points, which is what makes planning fast without a compiler.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from ..arrays import Array

Instruction = Callable[[Array, Array, Array], object]  # two operands, and where the result goes


def _unary(ufunc: np.ufunc) -> Instruction:
    return lambda a, _, out: ufunc(a, out)


def _copy(a: Array, _: Array, out: Array) -> None:
    out[:] = a


_OPERATIONS: dict[int, Instruction] = {
    **dict.fromkeys([ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST], _copy),
    **dict.fromkeys([ca.OP_ADD, ca.OP_TWICE], np.add),  # a unary operand is passed twice
    **dict.fromkeys([ca.OP_MUL, ca.OP_SQ], np.multiply),
    **dict.fromkeys([ca.OP_POW, ca.OP_CONSTPOW], np.power),
    ca.OP_SUB: np.subtract,
    ca.OP_DIV: np.divide,
    ca.OP_ATAN2: np.arctan2,
    ca.OP_NEG: _unary(np.negative),
    ca.OP_INV: _unary(np.reciprocal),
    ca.OP_SQRT: _unary(np.sqrt),
    ca.OP_SIN: _unary(np.sin),
    ca.OP_COS: _unary(np.cos),
    ca.OP_TAN: _unary(np.tan),
    ca.OP_TANH: _unary(np.tanh),
    ca.OP_EXP: _unary(np.exp),
    ca.OP_LOG: _unary(np.log),
}


class Listing(NamedTuple):
    """Per instruction: what it does, and the numbers of its two operands and of its result.

    The numbers run over the work vector, then all inputs and outputs, then the ``constants``.
    """

    operations: list[Instruction]
    operands: list[int]
    constants: list[float]


def listing(function: ca.Function) -> Listing | None:
    """None if NumPy has no twin for one of the instructions."""
    codes = list(map(function.instruction_id, range(function.n_instructions())))
    if not set(codes) <= set(_OPERATIONS):
        return None
    first = np.cumsum([function.sz_w(), *_sizes(function)]).tolist()
    reads, writes, inputs = function.instruction_input, function.instruction_output, function.n_in()
    operands: list[int] = []
    constants: list[float] = []
    for k, code in enumerate(codes):
        source, target = reads(k), writes(k)
        if code == ca.OP_INPUT:
            source = [first[source[0]] + source[1]]
        elif code == ca.OP_OUTPUT:
            target = [first[inputs + target[0]] + target[1]]
        elif code == ca.OP_CONST:
            source = [first[-1] + len(constants)]
            constants.append(function.instruction_constant(k))
        operands += source[0], source[-1], target[0]
    return Listing([_OPERATIONS[code] for code in codes], operands, constants)


def _sizes(function: ca.Function) -> list[int]:
    inputs, outputs = range(function.n_in()), range(function.n_out())
    return [*map(function.nnz_in, inputs), *map(function.nnz_out, outputs)]


class VectorKernel:
    """Like a ``Kernel`` of the function mapped over ``count`` points."""

    def __init__(self, function: ca.Function, instructions: Listing, count: int) -> None:
        arrays = [np.zeros((count, size)) for size in _sizes(function)]
        self.inputs, self.outputs = arrays[: function.n_in()], arrays[function.n_in() :]
        places = [*np.zeros((function.sz_w(), count)), *(c for array in arrays for c in array.T)]
        places += instructions.constants
        operands = [places[number] for number in instructions.operands]
        self._steps = instructions.operations, operands[::3], operands[1::3], operands[2::3]

    def run(self) -> None:
        with np.errstate(all="ignore"):
            for operation, a, b, out in zip(*self._steps):
                operation(a, b, out)
