"""The derivatives of the equations themselves. They are the bulk of what has to be built, and a
flow, the limits on its forces and its linearisation all have the same ones."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from weakref import WeakValueDictionary

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, Indices
from ..expressions import stack
from ..kernels import Native, nonzeros_of, pattern_of
from ._cutting import Cut


class _Kernels:
    """Of r in the ``symbols``, of which the first ``count`` are z and then the variables."""

    def __init__(self, symbols: ca.SX, count: int, residual: ca.SX) -> None:
        self._symbols, self._varied, self._residual = symbols, symbols[:count], residual
        # There are fewer equations than variables, so backward sweeps are shorter.
        jacobian = ca.jacobian(residual, self._varied, {"allow_forward": False})
        n = residual.numel()
        self.system = self._kernel([], ca.horzcat(jacobian[:, :n], -jacobian[:, n:]))

    @cached_property
    def hessian(self) -> tuple[Native, Indices, Indices]:
        mu = ca.SX.sym("mu", self._residual.numel())
        return self._kernel([mu], ca.triu(ca.hessian(ca.dot(mu, self._residual), self._varied)[0]))

    def _kernel(self, more: list[ca.SX], matrix: ca.SX) -> tuple[Native, Indices, Indices]:
        # Merging common subexpressions would save a few per cent, and take seconds.
        native = Native([self._symbols, *more], [nonzeros_of(matrix)], cse=False, in_batches=True)
        return native, *pattern_of(matrix)


_in_use: WeakValueDictionary[tuple[str, int], _Kernels] = WeakValueDictionary()


class Residual:
    """That of a ``cut``, as a function of the ``inputs``. Its columns are z, then ``variables``."""

    def __init__(self, inputs: Sequence[ca.SX], cut: Cut, variables: ca.SX) -> None:
        self._sizes = [each.numel() for each in inputs]
        everything = stack(inputs).elements()
        place = {symbol.element_hash(): k for k, symbol in enumerate(everything)}
        read = {symbol.element_hash() for symbol in ca.symvar(cut.residual)}
        columns = [each.element_hash() for each in stack([cut.unknowns, variables]).elements()]
        self._columns = np.flatnonzero(
            [key in read or k < cut.unknowns.numel() for k, key in enumerate(columns)]
        )
        varied = [place[columns[k]] for k in self._columns]
        self._taken = varied + sorted({place[key] for key in read} - set(varied))
        symbols = stack([everything[k] for k in self._taken])
        key = ca.Function("residual", [symbols], [cut.residual]).serialize(), len(varied)
        self._kernels = _in_use.get(key) or _Kernels(symbols, len(varied), cut.residual)
        _in_use[key] = self._kernels
        _, rows, own = self._kernels.system
        self.pattern = rows, self._columns[own]  # of [r_z −r_y]

    def system(self, count: int, arguments: Sequence[ArrayLike]) -> Array:
        return self._kernels.system[0].batch(count, self._point(count, arguments))[0]

    @property
    def hessian_pattern(self) -> tuple[Indices, Indices]:
        _, rows, columns = self._kernels.hessian
        return self._columns[rows], self._columns[columns]

    def hessian(self, arguments: Sequence[ArrayLike], mu: Array) -> Array:
        """The nonzeros of that of μ·r."""
        return self._kernels.hessian[0].batch(len(mu), self._point(len(mu), arguments), mu)[0]

    def _point(self, count: int, arguments: Sequence[ArrayLike]) -> Array:
        parts = [np.broadcast_to(part, (count, n)) for part, n in zip(arguments, self._sizes)]
        return np.hstack(parts)[:, self._taken]
