"""The Callbacks that take the place of opaque functions, and of their derivatives."""

from __future__ import annotations

import itertools
import math
import re
import struct
from collections.abc import Sequence
from functools import partial

import casadi as ca
import numpy as np

from ..arrays import Array
from ._differences import filled, is_differences, secant, shapes_of_derivative, slope_by
from ._failures import Cause, Failure, record
from ._kinds import is_foreign, key_of, owners_in, within
from ._quiet import quietly
from ._workspace import Workspace, sizes

Views = Sequence["memoryview | None"]

# A NaN that no arithmetic makes, so that a failure can be told from a NaN that was returned.
FAILED = struct.pack("=Q", 0x7FF8_0000_0BAD_CA11)

# By the key of the function and by that of its stand-in. Expressions keep no Callback alive, and
# nothing tells when the last of them has gone, so the entries stay.
_known: dict[int, StandIn] = {}
_NO_DIFFERENCES = "it has no values on either side, to take differences of"
_NO_ROOT = "its residual fails at the point that it took for the solution"
_CLOSE, _SPIKE = 1e-4, 0.25  # of a secant: a slope nearer to it is trusted, one farther is not
_serials = itertools.count(1)


def stand_in(function: ca.Function, what: str = "") -> StandIn:
    """The one stand-in for that function. A stand-in is its own."""
    if key_of(function) not in _known:
        name = f"{function.name().rstrip('_')}_opaque{next(_serials)}"
        _known[key_of(function)] = StandIn(function, name, what or _described(function))
    return _known[key_of(function)]


def as_stand_in(function: ca.Function) -> StandIn | None:
    found = _known.get(key_of(function))
    return found if found is not None and key_of(found) == key_of(function) else None


def any_stand_ins() -> bool:
    return bool(_known)


def calls_stand_ins(function: ca.Function) -> bool:
    return any_stand_ins() and any(as_stand_in(part) is not None for part in within(function))


def without_serials(text: str) -> str:
    """With the names that the user gave."""
    return re.sub(r"_opaque\d+", "", text) if "_opaque" in text else text


def _described(function: ca.Function) -> str:
    parts = [part.name() for part in within(function) if is_foreign(part)]
    called = [name for name in parts if name != function.name() and not re.match(r"fwd\d+_", name)]
    calling = f", which calls {', '.join(map(repr, dict.fromkeys(called)))}," if called else ""
    return without_serials(f"The function {function.name()!r}{calling}")


class StandIn(ca.Callback):
    """``inner`` under a name of its own. Where that fails, every output is ``FAILED``."""

    hollow = False  # whether ``inner`` gives only the shapes, and not the values
    differenced = False  # whether it is a derivative by differences, CasADi's or these

    def __init__(self, inner: ca.Function, name: str, what: str) -> None:
        super().__init__()
        self.inner, self.what = inner, what
        self.owners = owners_in(inner)
        self.derivatives: dict[tuple[bool, int], Derivative] = {}
        # Of a rootfinder, which ignores return codes: NaN if its residual fails at the solution.
        self.audit: ca.Function | None = None
        self.varied = np.repeat(inner.is_diff_in(), sizes(inner)[0]).astype(bool)
        self._workspace = Workspace(inner)
        self.construct(name, {"is_diff_in": inner.is_diff_in(), "is_diff_out": inner.is_diff_out()})
        _known[key_of(self)] = self

    def eval_buffer(self, arguments: Views, results: Views) -> int:
        space = self._workspace
        for part, argument in zip(space.inputs, arguments):
            part[:] = argument or bytes(len(part))
        # NaN comes from an earlier failure, whose account this one would replace.
        works = not any(map(math.isnan, space.point.data)) and self._evaluate()
        for part, result in zip(space.outputs, results):
            if result:
                result[:] = part if works else FAILED * (len(part) // 8)
        return 0

    def _evaluate(self) -> bool:
        if (cause := self._attempt()) is not None:
            self._report(cause)
        return cause is None

    def _report(self, cause: Cause) -> None:
        # An assertion has one argument, its condition, and there is nothing to learn from it.
        shown = self._workspace.point.tolist() if self.varied.any() else []
        record(key_of(self), Failure(self.what, shown, cause))

    def _attempt(self) -> Cause | None:
        """Evaluate within the workspace, and say why that failed."""
        space = self._workspace
        try:
            quietly(space.run, space.buffer.ret)
        except Exception as error:
            return error
        if code := space.buffer.ret():
            return f"it returned the code {code}"
        if self.audit is None or quietly(partial(self.audit, space.point, space.value)) == 0:
            return None
        return _NO_ROOT

    def value_at(self, point: Array, on_record: bool = False) -> Array | None:
        self._workspace.point[:] = point
        works = self._evaluate() if on_record else self._attempt() is None
        return self._workspace.value.copy() if works else None

    def _value_to_difference(self, point: Array) -> Array | None:
        return self.value_at(point)

    def slopes_at(self, point: Array, wanted: Sequence[int]) -> Array | None:
        """By differences: a row for each argument, which is zero unless it is ``wanted``."""
        space = self._workspace
        if space.slopes is None or space.slopes[0] != point.tobytes():
            space.slopes = point.tobytes(), self._value_to_difference(point), {}
        _, value, found = space.slopes
        if value is None:
            return None
        slopes = np.zeros((len(point), len(value)))
        for index in wanted:
            if index not in found:
                found[index] = slope_by(self._value_to_difference, point, value, index)
            if found[index] is None:
                return None
            slopes[index] = found[index]
        return slopes

    def derivative(self, reverse: bool, directions: int) -> Derivative:
        if (reverse, directions) not in self.derivatives:
            self.derivatives[reverse, directions] = Derivative(self, reverse, directions)
        return self.derivatives[reverse, directions]

    # What CasADi asks of a Callback.

    def get_n_in(self) -> int:
        return int(self.inner.n_in())

    def get_n_out(self) -> int:
        return int(self.inner.n_out())

    def get_name_in(self, index: int) -> str:
        return str(self.inner.name_in(index))

    def get_name_out(self, index: int) -> str:
        return str(self.inner.name_out(index))

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return self.inner.sparsity_in(index)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self.inner.sparsity_out(index)

    def has_eval_buffer(self) -> bool:
        return True

    def has_jac_sparsity(self, output: int, argument: int) -> bool:
        return True

    def get_jac_sparsity(self, output: int, argument: int, symmetric: bool) -> ca.Sparsity:
        # An integrator of CasADi 3.7 crashes if it is asked directly.
        given = [ca.SX.sym("given", self.sparsity_in(i)) for i in range(self.n_in())]
        caller = ca.Function("caller", given, self.inner.call(given, False, True))
        return caller.jac_sparsity(output, argument)

    def has_forward(self, directions: int) -> bool:
        return True

    def has_reverse(self, directions: int) -> bool:
        return True

    def get_forward(self, directions: int, *_: object) -> ca.Function:
        return self.derivative(False, directions)

    def get_reverse(self, directions: int, *_: object) -> ca.Function:
        return self.derivative(True, directions)


class Derivative(StandIn):
    """Its inputs are those of ``parent``, then the parent's outputs, then the seeds.

    It is the function's own derivative if it has one, and otherwise found by differences.
    """

    def __init__(self, parent: StandIn, reverse: bool, directions: int) -> None:
        self.parent, self.reverse_mode, self.directions = parent, reverse, directions
        # No exception would get past CasADi, so this one waits until a value is asked for.
        self._defect: Exception | None = None
        own = self._own_derivative()
        self.hollow = own is None
        self.differenced = own is None or is_differences(parent.inner.forward(1))
        self._has_differences = own is None or any(map(is_differences, within(own)))
        shapes = shapes_of_derivative(parent, reverse, directions)
        inner = shapes if own is None else filled(own, shapes, parent.n_in() + parent.n_out())
        name = f"{'adj' if reverse else 'fwd'}{directions}_{parent.name()}"
        what = parent.what.replace("The function", "A derivative of the function")
        super().__init__(inner, name, what)

    def _own_derivative(self) -> ca.Function | None:
        if self.parent.differenced:  # CasADi's differences of differences are mostly rounding
            return None
        derive = self.parent.inner.reverse if self.reverse_mode else self.parent.inner.forward
        try:
            owners_in(own := quietly(lambda: derive(self.directions)))
            quietly(lambda: self.parent.inner.forward(1))
        except Exception as error:
            if "Derivatives cannot be calculated" not in str(error):
                self._defect = error
            return None
        return own

    def _value_to_difference(self, point: Array) -> Array | None:
        if not self.differenced or self._defect:
            return self.value_at(point)
        self._workspace.point[:] = point
        return self._workspace.value.copy() if self._by_differences() else None

    def _attempt(self) -> Cause | None:
        if self.hollow:
            return self._defect or (None if self._by_differences() else _NO_DIFFERENCES)
        cause = super()._attempt()
        if cause is None and self.differenced:
            self._check_differences()
        # CasADi's differences step over the edge of a table that the motion starts or ends on.
        return (
            None if cause is None or (self._has_differences and self._by_differences()) else cause
        )

    def _report(self, cause: Cause) -> None:
        point = self._workspace.point[: self.parent.nnz_in()]
        if self.parent.value_at(point, on_record=True) is not None:
            record(key_of(self), Failure(self.what, point.tolist(), cause))

    def _check_differences(self) -> None:
        """CasADi's give a spike near a step, and stray where the values are rounded. A long secant
        shows both, and then these differences take their place."""
        (point, seeds, wanted), space = self._asked(), self._workspace
        secants = np.zeros((2, len(point), self.parent.nnz_out()))
        for index in wanted:
            if (found := secant(self.parent.value_at, point, index)) is None:
                return
            secants[:, index] = found
        slopes, scales = secants.transpose(0, 2, 1) if self.reverse_mode else secants
        sizes = np.abs(seeds) @ scales + math.ulp(0.0)

        def gap() -> float:
            gaps = np.abs(self._by_direction(space.outputs) - seeds @ slopes)
            return float((np.minimum(gaps, sizes) / sizes).max(initial=0.0))

        theirs, their_gap = space.value.copy(), gap()
        if their_gap > _CLOSE and self._by_differences() and their_gap < min(gap(), _SPIKE):
            space.value[:] = theirs

    def _by_direction(self, parts: Sequence[memoryview]) -> Array:
        return np.hstack([np.frombuffer(part).reshape(self.directions, -1) for part in parts])

    def _asked(self) -> tuple[Array, Array, list[int]]:
        """The point, the seeds as rows, and the arguments whose slopes they need."""
        parent, space = self.parent, self._workspace
        seeds = self._by_direction(space.inputs[parent.n_in() + parent.n_out() :])
        wanted = parent.varied if self.reverse_mode else parent.varied & seeds.any(axis=0)
        return space.point[: parent.nnz_in()], seeds, np.flatnonzero(wanted).tolist()

    def _by_differences(self) -> bool:
        point, seeds, wanted = self._asked()
        if (slopes := self.parent.slopes_at(point, wanted)) is None:
            return False
        products, start = seeds @ (slopes.T if self.reverse_mode else slopes), 0
        for part in self._workspace.outputs:
            end = start + len(part) // 8 // self.directions
            part[:], start = products[:, start:end].tobytes(), end
        return True
