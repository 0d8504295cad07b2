"""CasADi functions called on NumPy arrays: interpreted, vectorised or compiled.

An ordinary CasADi call from Python costs tens of microseconds; one through a buffer costs under
one. Every numerical evaluation in Saltus therefore goes through a ``Kernel``.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import cast

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..expressions import Expression
from ..opaque import calls_stand_ins, quietly
from ._compilation import can_be_c, compiled_function, instructions
from ._compiler import compile_policy
from ._lanes import Lanes, batch_library, fits_lanes
from ._listing import Listing, listing_of
from ._vectorised import VectorKernel, has_twins

_LEAST_INSTRUCTIONS = 300  # below this the call costs more than the arithmetic
_LEAST_VECTORISED = 128  # points; NumPy and CasADi's interpreter break even at about 80
_ALWAYS_VECTORISED = 4096  # points; even for a few instructions, where each call is the cost
_BLOCK, _LARGE_BLOCK, _LARGE = 64, 320, 3000  # points; instructions from which the second pays
_LEAST_IN_LANES = 2  # points
_WORTH_LISTING = 128  # points in all: reading an instruction costs as much as so many runs
_WORTH_LANES = 5e6  # instructions run, before the lanes are compiled for good
# Rough costs, in interpreted instructions, that decide when compiling has paid for itself.
_LOOKUP_COST = 2e7
_COMPILER_START_COST = 2e8
_COMPILE_COST_PER_INSTRUCTION = 1e5


def _by_rows(matrix: ca.SX) -> ca.SX:
    return matrix if matrix.is_column() else ca.vec(matrix.T)


def pattern_of(matrix: ca.SX) -> tuple[Indices, Indices]:
    """The row and the column of each nonzero."""
    rows, columns = matrix.sparsity().get_triplet()
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)


def nonzeros_of(matrix: ca.SX) -> ca.SX:
    return matrix.nz[:].reshape((matrix.nnz(), 1))


class Native:
    """A CasADi function of flat arrays, compiled once that has paid. Matrices come out by rows.

    ``realtime`` decides about compiling now instead of later, so that no call ever waits. ``cost``
    is how many instructions a call runs, where that is more than the function has. One that is
    used ``in_batches`` has the compiled lanes for those, and so is never compiled in advance.
    """

    def __init__(
        self,
        inputs: Sequence[ca.SX],
        outputs: Sequence[Expression],
        cse: bool = True,
        realtime: bool = False,
        cost: int | None = None,
        in_batches: bool = False,
    ) -> None:
        matrices = [out if isinstance(out, ca.SX) else ca.SX(out) for out in outputs]
        self.shapes = [(m.size1(),) if m.is_column() else m.shape for m in matrices]
        flat = [_by_rows(m if m.is_dense() else ca.densify(m)) for m in matrices]
        self.function = ca.Function("kernel", list(map(_by_rows, inputs)), flat, {"cse": cse})
        self.symbolic = self.function  # stays, when that is compiled
        self._size = self.function.n_instructions()
        self._work, self._cost = 0.0, cost or self._size
        self._local = threading.local()
        self._lanes: Lanes | None = None
        self._batched = 0
        policy = compile_policy()
        if policy == "never" or self._size < _LEAST_INSTRUCTIONS or not can_be_c(self.function):
            self._milestones = []
        elif (policy == "always" and not in_batches) or realtime:
            self._milestones = [(0.0, True)]
        else:
            size = instructions(self.function)
            build_cost = _COMPILER_START_COST + _COMPILE_COST_PER_INSTRUCTION * size
            self._milestones = [(_LOOKUP_COST, False), (build_cost, True)]
        self.charge(0)

    def charge(self, calls: int) -> None:
        """Account for interpreted calls, and move to compiled code when they add up."""
        self._work += calls * self._cost
        milestones = self._milestones
        if milestones and self._work >= milestones[0][0]:
            self._milestones = milestones[1:]
            if (compiled := compiled_function(self.function, build=milestones[0][1])) is not None:
                self.function, self._milestones = compiled, []
                self._local = threading.local()

    def __call__(self, *arguments: ArrayLike) -> list[Array]:
        """The outputs at one point."""
        kernel = self._kernel(1)
        for target, argument in zip(kernel.inputs, arguments):
            target[:] = argument
        kernel.run()
        return [out.reshape(shape).copy() for out, shape in zip(kernel.outputs, self.shapes)]

    def batch(self, count: int, *arguments: ArrayLike) -> list[Array]:
        """The outputs at ``count`` points. An argument has a row per point, or is shared."""
        if count == 0:
            return [np.empty((0, *shape)) for shape in self.shapes]
        if count >= _LEAST_IN_LANES and (lanes := self._lanes or self._new_lanes(count)):
            return [out.reshape(count, *s) for out, s in zip(lanes(count, arguments), self.shapes)]
        self.charge(count)
        kernel = self._kernel(count)
        for target, argument in zip(kernel.inputs, arguments):
            target.reshape(count, target.size // count)[:] = argument
        kernel.run()
        return [out.reshape(count, *s).copy() for out, s in zip(kernel.outputs, self.shapes)]

    def in_blocks(self, points: Array) -> Array:
        """``batch`` for one argument and one output, in blocks of two sizes, so that two kernels
        serve any number of points."""
        if self._lanes is not None:
            return self.batch(len(points), points)[0]
        is_large = self._size >= _LARGE
        whole = len(points) // _LARGE_BLOCK * _LARGE_BLOCK * is_large
        padded = np.empty((whole + -(-(len(points) - whole) // _BLOCK) * _BLOCK, points.shape[1]))
        padded[: len(points)], padded[len(points) :] = points, points[:1]
        edges = [*range(0, whole, _LARGE_BLOCK), *range(whole, len(padded) + 1, _BLOCK)]
        values = [self.batch(end - start, padded[start:end])[0] for start, end in pairwise(edges)]
        return np.concatenate(values)[: len(points)]

    def _new_lanes(self, count: int) -> Lanes | None:
        """Once the batches have added up."""
        self._batched += count
        if self._batched < _WORTH_LISTING or self._size < _LEAST_INSTRUCTIONS:
            return None
        build = compile_policy() == "always" or self._batched * self._size > _WORTH_LANES
        if (library := batch_library(build)) is not None and self._fits_lanes:
            assert self._listing is not None
            self._lanes = Lanes(self._listing, library)
        return self._lanes

    def at_points(self, points: Array) -> Array:
        """``batch`` for one argument and one output, where the count keeps changing. It is rounded
        up, so that few kernels have to be built."""
        count = len(points)
        step = max(8, 1 << max(count.bit_length() - 2, 0))
        kernel = self._kernel(padded := -(-count // step) * step)
        self.charge(padded)
        given = kernel.inputs[0].reshape(padded, -1)
        given[:count], given[count:] = points, points[0]
        kernel.run()
        return kernel.outputs[0].reshape(padded, *self.shapes[0])[:count].copy()

    def _kernel(self, count: int) -> Kernel | VectorKernel:
        kernels = cast("dict[int, Kernel | VectorKernel]", self._local.__dict__)
        kernel = kernels.get(count)
        if kernel is None:
            if len(kernels) >= 16:
                del kernels[next(iter(kernels))]
            least = _LEAST_VECTORISED if self._size >= _LEAST_INSTRUCTIONS else _ALWAYS_VECTORISED
            if count >= least and self.function.is_a("SXFunction") and self._has_twins:
                assert self._listing is not None
                kernel = VectorKernel(self._listing, count)
            else:
                kernel = Kernel(self.function if count == 1 else self.function.map(count))
            kernels[count] = kernel
        return kernel

    @cached_property
    def _listing(self) -> Listing | None:
        return listing_of(self.symbolic)

    @cached_property
    def _fits_lanes(self) -> bool:
        return self._listing is not None and fits_lanes(self._listing)

    @cached_property
    def _has_twins(self) -> bool:
        return self._listing is not None and has_twins(self._listing)


class Kernel:
    """A function tied to arrays: write ``inputs``, call ``run()``, read ``outputs``.

    Arrays passed in are used in place, so kernels can share them without copying.
    """

    def __init__(
        self,
        function: ca.Function,
        inputs: Sequence[Array] | None = None,
        outputs: Sequence[Array] | None = None,
    ) -> None:
        self.inputs = inputs or [np.zeros(function.nnz_in(i)) for i in range(function.n_in())]
        self.outputs = outputs or [np.zeros(function.nnz_out(i)) for i in range(function.n_out())]
        self.function = function
        self._buffer, self.run = function.buffer()
        if calls_stand_ins(function):  # Ctrl-C can then arrive in the midst of CasADi
            self.run = partial(quietly, self.run)
        for index, array in enumerate(self.inputs):
            self._buffer.set_arg(index, array.reshape(-1).data)
        for index, array in enumerate(self.outputs):
            self._buffer.set_res(index, array.reshape(-1).data)
