"""Users' CasADi expressions, with their symbols bound by name."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from ..errors import ArgumentError, ArgumentTypeError
from .arrays import Array
from .checks import unknown_name
from .opaque import Picklable, expanded, protected, without_serials

Symbolic: TypeAlias = ca.SX | ca.MX
Expression: TypeAlias = Symbolic | ca.DM | float | Array | Sequence["Expression"]
Names: TypeAlias = Expression | str | Sequence[Expression | str]  # signals, by symbol or by name

_OF_PLANS = ("rate(", "phase_time", "phase_duration", "integral(", "at_start(", "at_end(")


def symbols(names: str) -> Any:  # noqa: ANN401 - one symbol or a tuple, as the text has it
    """Scalar ``casadi.SX`` symbols from names parted by spaces or commas.

    One name gives the symbol itself, several give a tuple.
    """
    words = names.replace(",", " ").split() if isinstance(names, str) else []
    if not words:
        raise ArgumentError(f"symbols needs names in one string, such as 'x v', not {names!r}.")
    made = tuple(ca.SX.sym(word) for word in words)
    return made[0] if len(made) == 1 else made


def readable(text: str) -> str:
    """Without the digests that end the names of a plan's integrals and the like."""
    text = without_serials(text)
    return re.sub(r"(?<=\))#[0-9a-f]{16}", "", text) if "#" in text else text


def column(names: Sequence[str]) -> ca.SX:
    return stack([ca.SX.sym(name) for name in names])


def stack(parts: Sequence[Expression]) -> ca.SX:
    """``vertcat`` that gives an SX column even for nothing or for numbers."""
    if len(parts) == 1 and isinstance(parts[0], ca.SX) and parts[0].is_column():
        return parts[0][:, 0]
    return ca.vertcat(ca.SX(0, 1), *parts) if len(parts) else ca.SX(0, 1)


def as_sx(value: Expression, what: str) -> ca.SX:
    """A dense SX column that is fit to compute with: its calls are opened or have stand-ins."""
    written = as_written(value, what)
    if not ca.Function("graph", [], [written], {"allow_free": True}).find_functions(0):
        return written
    safe = protected(ca.Function("graph", [stack(ca.symvar(written))], [written]))
    return written if safe is None else safe


def differentiable(derivative: ca.SX) -> ca.SX:
    """A column that CasADi has derived. Its own slope of a table has no derivative."""
    return as_sx(derivative, "A derivative")


def as_written(value: Expression, what: str) -> ca.SX:
    """A dense SX column, to take apart. MX is expanded; what cannot be stays as a call."""
    if isinstance(value, ca.SX) and value.is_scalar(True):  # by far the most common
        return value[0]
    if isinstance(value, (int, float)):
        return ca.SX(float(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, (list, tuple)):
        return stack([as_written(item, what) for item in value])
    if isinstance(value, ca.MX):
        value = expanded(value)
    try:
        matrix = ca.SX(float(value) if isinstance(value, (bool, np.generic)) else value)
    except (NotImplementedError, TypeError, RuntimeError):
        raise ArgumentTypeError(
            f"{what} must be CasADi expressions or numbers, not {value!r:.80}."
        ) from None
    if min(matrix.shape) > 1:
        raise ArgumentError(f"{what} must be a column, not a matrix of shape {matrix.shape}.")
    return ca.densify(ca.reshape(matrix, matrix.numel(), 1))


def symbol_names(value: Expression, what: str) -> tuple[str, ...]:
    """The names of a list or column of plain symbols."""
    entries = as_written(value, what).elements()
    for entry in entries:
        if not entry.is_symbolic():
            raise ArgumentError(
                f"{what} must be plain symbols, such as hm.symbols gives, but has "
                f"{readable(str(entry)):.60}."
            )
    return tuple(entry.name() for entry in entries)


def positions(given: Names, known: Sequence[str], kind: str) -> list[int]:
    """Where the given symbols or names stand among the ``known`` names."""
    items = given if isinstance(given, (list, tuple)) else [given]
    names = [
        n for i in items for n in ([i] if isinstance(i, str) else symbol_names(i, f"A {kind}"))
    ]
    if strays := [name for name in names if name not in known]:
        raise unknown_name(kind, strays[0], known)
    return [known.index(name) for name in names]


def refuse_repeats(names: Sequence[str], where: str) -> None:
    seen = set()
    for name in names:
        if name in seen:
            raise ArgumentError(f"The name {name!r} is used twice in {where}; rename one.")
        seen.add(name)


class Formula:
    """A column of expressions whose free symbols stand for whatever has their name."""

    def __init__(self, value: Expression, what: str, size: int | None = None) -> None:
        self.what = what = readable(what)
        self.sx = self._written = as_written(value, what)
        self.size: int = self.sx.numel()
        if size is not None and self.size != size:
            raise ArgumentError(f"{what} has {self.size} entries, but needs {size}.")
        self._free = ca.symvar(self.sx)
        self.names = tuple(symbol.name() for symbol in self._free)
        plain = self.sx.is_symbolic() or self.sx.is_constant()
        if not plain and (safe := protected(self._function)) is not None:
            self.sx = safe
            del self._function
        if any(map(math.isnan, self._constants())):
            raise ArgumentError(
                f"{what} contains NaN. A function from math turns a symbol into NaN: "
                "use casadi.sin, casadi.sqrt and so on."
            )
        items = value if isinstance(value, (list, tuple)) else [value]
        kinds = {type(item) for item in items}
        written_in_mx = ca.MX in kinds and not kinds & {ca.SX, list, tuple}
        self.written: Symbolic = ca.vcat([*map(ca.vec, items)]) if written_in_mx else self._written

    @cached_property
    def _function(self) -> ca.Function:
        return ca.Function("formula", [stack(self._free)], [self.sx])

    def _constants(self) -> list[float]:
        if self.sx.is_symbolic():
            return []
        if self.sx.is_constant():
            return [float(entry) for entry in self.sx.elements()]
        function = self._function
        # A NaN constant reaches the outputs, so most formulas are cleared by one evaluation.
        opaque = self.sx is not self._written  # if so, not to be called at a point of our choice
        if not opaque and function(np.linspace(0.31, 0.47, len(self.names))).is_regular():
            return []
        steps = range(function.n_instructions())
        constant = [k for k in steps if function.instruction_id(k) == ca.OP_CONST]
        return [function.instruction_constant(k) for k in constant]

    def bind(self, scope: Mapping[str, ca.SX], where: str) -> ca.SX:
        """The expressions in terms of ``scope``, which must know every name in them."""
        self.refuse_strays(scope, where)
        if all(ca.is_equal(scope[name], own) for name, own in zip(self.names, self._free)):
            return self.sx[:, 0]
        return self._function.call([stack([scope[name] for name in self.names])])[0]

    def refuse_strays(self, scope: Collection[str], where: str) -> None:
        stray = sorted({name for name in self.names if name not in scope})
        listed, planning = (
            readable(", ".join(stray)),
            any(name.startswith("rate(") for name in scope),
        )
        if planning and any(name.startswith("rate(") for name in stray):
            raise ArgumentError(
                f"{self.what} uses {listed}, but only the inputs of {where} have rates."
            )
        if not planning and any(name.startswith(_OF_PLANS) for name in stray):
            raise ArgumentError(f"{self.what} uses {listed}, which only plans have.")
        if stray:
            known = ", ".join(name for name in scope if readable(name) == name)
            raise ArgumentError(
                f"{self.what} uses {readable(', '.join(map(repr, stray)))}, unknown in {where}. "
                f"Known there: {known}. A constant goes into parameters=, "
                "the time symbol into t=, both on HybridSystem."
            )

    def refuse_relation(self, advice: str) -> Formula:
        if self._written.op() in (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE):
            raise ArgumentError(f"{self.what} is a relation. {advice}")
        return self

    def serialized(self) -> str:
        """A text that only formulas of the same meaning share, within this process."""
        return f"{self.names} {self._function.serialize()}"

    def __reduce__(self) -> tuple[Callable[..., Formula], tuple[object, ...]]:
        return _restore_picklable, (Picklable(self._function), self.names, self.what)


def bind_together(formulas: Sequence[Formula], scope: Mapping[str, ca.SX], where: str) -> ca.SX:
    """As one column. What they have in common, such as a contact force, is not copied for each."""
    for formula in formulas:
        formula.refuse_strays(scope, where)
    column = stack([formula.sx for formula in formulas])
    free = ca.symvar(column)
    function = ca.Function("formulas", [stack(free)], [column])
    return function.call([stack([scope[symbol.name()] for symbol in free])])[0]


def _restore_picklable(picklable: Picklable, names: Sequence[str], what: str) -> Formula:
    return _restore_formula(picklable.function, names, what)


def _restore_formula(function: ca.Function, names: Sequence[str], what: str) -> Formula:
    shared = {name: ca.SX.sym(name) for name in names}
    return Formula(function.call([stack([shared[name] for name in names])])[0], what)
