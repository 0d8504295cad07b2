"""What a CasADi function calls, and which functions are opaque."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from weakref import WeakValueDictionary

import casadi as ca

from ...errors import ArgumentError
from ..tables import is_differentiable, takes_data

# These cannot fail by themselves, and their serialisation says all about them.
_GRAPHS = {"SXFunction", "MXFunction", "Map", "MapSum", "OmpMap", "ThreadMap", "Switch"}
_TABLES = ("Interpolant", "Spline")  # within the name of the class
_BRANCHING = {
    *(ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE, ca.OP_NOT, ca.OP_AND, ca.OP_OR, ca.OP_IF_ELSE_ZERO),
    *(ca.OP_SIGN, ca.OP_COPYSIGN, ca.OP_FLOOR, ca.OP_CEIL, ca.OP_FMOD, ca.OP_REMAINDER),
    *(ca.OP_FABS, ca.OP_FMIN, ca.OP_FMAX, ca.OP_ATAN2),
    *(ca.OP_MMIN, ca.OP_MMAX, ca.OP_NORM1, ca.OP_NORMINF),
}

_found: WeakValueDictionary[int, ca.Callback] = WeakValueDictionary()  # each search takes 10 ms


def key_of(function: ca.Function) -> int:
    """The same for all handles of one function, for as long as one of them lives."""
    return int(ca.Function.__hash__(function))


def within(function: ca.Function) -> Iterator[ca.Function]:
    """The function and all that it calls, however deeply, once each."""
    seen, waiting = {key_of(function)}, [function]
    while waiting:
        yield (caller := waiting.pop())
        for called in _parts(caller):
            if key_of(called) not in seen:
                seen.add(key_of(called))
                waiting.append(called)


def _parts(caller: ca.Function) -> list[ca.Function]:
    # CasADi 3.7 finds nothing in a map or a solver, but lists their parts by name.
    return [*caller.find_functions(0), *map(caller.get_function, caller.get_function())]


def is_foreign(function: ca.Function) -> bool:
    """Whether it is neither a graph of CasADi's operations nor a table."""
    kind = function.class_name()
    return kind not in _GRAPHS and not any(word in kind for word in _TABLES)


def _is_callback(function: ca.Function) -> bool:
    return bool(function.class_name() == "CallbackInternal")


def is_opaque(function: ca.Function) -> bool:
    """Whether it, or anything that it calls, can fail or hides what it computes."""
    return any(is_foreign(part) or _asserts(part) for part in within(function))


def _asserts(function: ca.Function) -> bool:
    if function.class_name() != "MXFunction":
        return False
    return ca.OP_ASSERTION in map(function.instruction_id, range(function.n_instructions()))


def misleads(function: ca.Function) -> bool:
    """Whether a call of it would hide a switch or a failed solve, or have wrong derivatives."""
    kind = function.class_name()
    if takes_data(function) or kind == "LinearInterpolantJac":
        return True
    if kind not in _GRAPHS or is_differentiable(function):
        return False
    if kind == "Switch" or stops_derivatives(function):
        return True
    if kind in ("SXFunction", "MXFunction"):
        operations = list(map(function.instruction_id, range(function.n_instructions())))
        splines = (k for k, op in enumerate(operations) if op == ca.OP_BSPLINE)
        if {*_BRANCHING, ca.OP_SOLVE}.intersection(operations) or any(
            len(function.instruction_input(k)) > 1 for k in splines
        ):
            return True
    return any(map(misleads, _parts(function)))


def stops_derivatives(function: ca.Function) -> bool:
    """At the user's wish. CasADi's wrappers of a table, and their derivatives, only copy its."""
    stops = not all(function.is_diff_in() + function.is_diff_out())
    return stops and "wrap_" not in function.name()


def owners_in(function: ca.Function) -> dict[int, ca.Callback | None]:
    """By key, the Python objects of the Callbacks in it, which live for as long as this does."""
    return {key_of(part): _kept_alive(part) for part in within(function) if _is_callback(part)}


def _kept_alive(callback: ca.Function) -> ca.Callback | None:
    if (owner := _owner_of(callback)) is None:
        try:
            callback.uses_output()  # any question that CasADi hands on to the Python object
        except RuntimeError:
            raise ArgumentError(
                f"The Callback {callback.name()!r} has been deleted: an expression does not keep "
                "it alive. Keep it in a variable until the model has been declared, or in an "
                "attribute if another Callback returns it as a derivative."
            ) from None
    return owner


def _owner_of(callback: ca.Function) -> ca.Callback | None:
    """The Python object behind a handle. CasADi neither keeps it alive nor leads back to it."""
    if key_of(callback) in _found:
        return _found[key_of(callback)]
    classes = [ca.Callback]
    for known in classes:
        classes += known.__subclasses__()
    for candidate in gc.get_referrers(*classes):
        if issubclass(type(candidate), ca.Callback) and "this" in vars(candidate):
            _found[key_of(candidate)] = candidate
    return _found.get(key_of(callback))
