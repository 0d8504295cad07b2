"""Pickles and copies of what calls stand-ins. CasADi writes a Callback, but cannot read it back."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable, Mapping
from typing import TypeVar

import casadi as ca

from ...errors import ArgumentTypeError
from ._expansion import Call, as_call, with_calls
from ._kinds import key_of, within
from ._protection import is_verdict, protected
from ._stand_in import Derivative, StandIn, as_stand_in, calls_stand_ins, stand_in, without_serials

_Copied = TypeVar("_Copied")
_Recipe = tuple[Callable[..., object], tuple[object, ...]]
_HOOKS = ("__reduce__", "__reduce_ex__", "__setstate__")


class UnpicklableError(ArgumentTypeError, pickle.PicklingError):
    """A Callback cannot leave this process."""


class Picklable:
    """An SX ``function`` of one argument and one column, which can be pickled with its calls."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function

    def __reduce__(self) -> _Recipe:
        if not calls_stand_ins(self.function):
            return Picklable, (self.function,)
        left_out: dict[str, _Reference] = {}

        def call(called: ca.Function, arguments: list[ca.SX]) -> list[ca.SX]:
            if is_verdict(called):
                return [ca.SX(0)]
            if (found := as_stand_in(called)) is None:
                return as_call(called, arguments)
            left_out[found.name()] = _Reference(found)
            return as_call(_blank(found), arguments)

        return _filled_in, (_rebuilt(self.function, call), left_out)


def _rebuilt(function: ca.Function, call: Call) -> ca.Function:
    given = function.sx_in()
    return ca.Function(function.name(), given, with_calls(function, given, call))


def _blank(function: ca.Function) -> ca.Function:
    """A function of the same name and shapes, to keep its place."""
    outputs = [ca.MX.ones(function.sparsity_out(i)) for i in range(function.n_out())]
    return ca.Function(function.name(), function.mx_in(), outputs, {"never_inline": True})


def _filled_in(function: ca.Function, left_out: Mapping[str, StandIn]) -> Picklable:
    whole = _rebuilt(function, lambda f, arguments: as_call(left_out.get(f.name(), f), arguments))
    column = protected(whole)
    return Picklable(
        whole if column is None else ca.Function(whole.name(), whole.sx_in(), [column])
    )


class _Reference:
    """Comes out of a pickle as a stand-in for a copy of the user's function."""

    def __init__(self, target: StandIn) -> None:
        self.target = target

    def __deepcopy__(self, _: object) -> StandIn:
        return self.target

    def __reduce__(self) -> _Recipe:
        target = self.target
        if isinstance(target, Derivative):
            parts = _Reference(target.parent), target.reverse_mode, target.directions
            return StandIn.derivative, parts
        owner = target.owners.get(key_of(target.inner))
        if owner is not None and any(_overrides(owner, hook) for hook in _HOOKS):
            return stand_in, (owner,)
        if not target.owners:
            return stand_in, (target.inner, target.what)
        name = next(f.name() for f in within(target.inner) if key_of(f) in target.owners)
        advice = "Give its class a __reduce__ that returns the class and its arguments."
        if owner is None:
            advice = f"It is inside {target.inner.name()!r}: build the model in each process."
        raise UnpicklableError(
            without_serials(
                f"The Callback {name!r} cannot be pickled, nor sent to another process. {advice} "
                "A campaign can also stay in this process, with workers=1."
            )
        )


def _overrides(owner: ca.Callback, hook: str) -> bool:
    return getattr(type(owner), hook, None) is not getattr(ca.Callback, hook, None)


def local_copy(original: _Copied) -> _Copied:
    """What a pickle would give, but calling the very same opaque functions."""
    shared: list[StandIn] = []

    class Writer(pickle.Pickler):
        def persistent_id(self, part: object) -> int | None:
            if not isinstance(part, _Reference):
                return None
            shared.append(part.target)
            return len(shared) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, number: int) -> StandIn:
            return shared[number]

    Writer(file := io.BytesIO()).dump(original)
    copy: _Copied = Reader(io.BytesIO(file.getvalue())).load()
    return copy
