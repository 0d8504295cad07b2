"""The instructions of a CasADi function, read once into plain lists."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np


class Listing(NamedTuple):
    """Per instruction: its code, and the numbers of its two operands and of its result.

    The numbers run over the ``work`` vector, then all inputs and outputs, whose lengths are in
    ``sizes``, then the ``constants``. An operation on one operand lists it twice.
    """

    codes: list[int]
    operands: list[int]
    constants: list[float]
    work: int
    sizes: list[int]
    inputs: int  # how many of the sizes are those of inputs


def listing_of(function: ca.Function) -> Listing | None:
    """None if it calls another function."""
    codes = list(map(function.instruction_id, range(function.n_instructions())))
    if ca.OP_CALL in codes:
        return None
    reads, writes, inputs = function.instruction_input, function.instruction_output, function.n_in()
    sizes = [*map(function.nnz_in, range(inputs)), *map(function.nnz_out, range(function.n_out()))]
    first = np.cumsum([function.sz_w(), *sizes]).tolist()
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
    return Listing(codes, operands, constants, first[0], sizes, inputs)
