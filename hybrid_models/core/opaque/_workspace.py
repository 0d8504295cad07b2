"""The arrays through which a stand-in calls its function. Each thread has its own."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Sequence

import casadi as ca
import numpy as np

from ..arrays import Array


class Workspace(threading.local):
    """A function tied to one array for all of its inputs, and one for all of its outputs."""

    def __init__(self, function: ca.Function) -> None:
        self.point, self.value = np.zeros(function.nnz_in()), np.zeros(function.nnz_out())
        self.inputs, self.outputs = map(_parts, (self.point, self.value), sizes(function))
        self.buffer, self.run = function.buffer()
        # At the point that was last differenced: its bytes, its value and the slopes found so far.
        self.slopes: tuple[bytes, Array | None, dict[int, Array | None]] | None = None
        for index, part in enumerate(self.inputs):
            self.buffer.set_arg(index, part)
        for index, part in enumerate(self.outputs):
            self.buffer.set_res(index, part)


def sizes(function: ca.Function) -> tuple[list[int], list[int]]:
    inputs, outputs = range(function.n_in()), range(function.n_out())
    return list(map(function.nnz_in, inputs)), list(map(function.nnz_out, outputs))


def _parts(array: Array, sizes: Sequence[int]) -> list[memoryview]:
    edges = [0, *itertools.accumulate(8 * size for size in sizes)]
    return [array.view(np.uint8).data[a:b] for a, b in itertools.pairwise(edges)]
