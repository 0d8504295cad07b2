"""Relations such as ``u <= 20``, read into residuals that keep the user's wording."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeAlias, runtime_checkable

import casadi as ca

from ..errors import ArgumentError
from .checks import unknown_name
from .expressions import Expression, Formula, as_written, readable
from .steps import has_steps

_COMPARISONS = {ca.OP_LE: "<=", ca.OP_LT: "<", ca.OP_EQ: "=="}
_LOGIC = {*_COMPARISONS, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT}
_MOST_NODES_SPELLED_OUT = 25


@runtime_checkable
class NamedMode(Protocol):
    """A ``Mode``, which is declared in a layer above this one."""

    name: str
    state_names: tuple[str, ...]


# A relation, a column or list of them, or a dict of those by label or mode. CasADi gives a bool
# or a number for a relation between constants.
Relations: TypeAlias = (
    Expression
    | Sequence["Relations"]
    | Mapping[str, "Relations"]
    | Mapping[NamedMode, "Relations"]
    | None
)


@dataclass(frozen=True)
class Relation:
    """``residual <= 0``, or ``== 0`` for an equality; ``strict`` where it was written with <."""

    residual: Formula
    equality: bool
    strict: bool
    text: str
    mode: str | None = None  # the only one in which it holds

    def applies(self, mode: str, known: Collection[str]) -> bool:
        """Whether this holds in ``mode``, where the names ``known`` have a meaning."""
        if self.mode is not None:
            return self.mode == mode
        return all(name in known for name in self.residual.names)


def read_relations(value: Relations, what: str, modes: Collection[str] = ()) -> list[Relation]:
    """One ``Relation`` per scalar relation in ``value``; constant-true ones are dropped.

    In a dict, a key that is one of ``modes``, or such a mode's name, says where its relations hold;
    any other names them.
    """
    relations = []
    for label, place, mode, entry in _entries(value, what, modes):
        if entry.is_constant() and float(entry) in (0, 1):
            if float(entry):
                continue
            raise ArgumentError(f"{place} is always false. Give relations, such as z == 1.")
        if entry.is_constant() or entry.op() not in _COMPARISONS:
            raise ArgumentError(
                f"{place} must be a relation made with <=, >= or ==, but is {spell(entry)}. "
                "Give several relations as a list."
            )
        left, right, sign = entry.dep(0), entry.dep(1), _COMPARISONS[entry.op()]
        if left.op() in _LOGIC or right.op() in _LOGIC:
            raise ArgumentError(
                f"{place} nests one relation in another. Write two: [u >= -20, u <= 20]."
            )
        low, high = (float(side) if side.is_constant() else 0.0 for side in (left, right))
        if math.isinf(low) or math.isinf(high):
            if sign != "==" and low < high:
                continue
            raise ArgumentError(f"{place} is always false: nothing is beyond infinity.")
        text = f"{spell(left)} {sign} {spell(right)}"
        if left.is_constant():
            text = f"{spell(right)} {sign.replace('<', '>')} {spell(left)}"
        text = label or (f"{place}: {text}" if "f(" in text else text)
        residual = Formula(left - right, f"The relation '{text}'")
        relations.append(Relation(residual, sign == "==", sign == "<", text, mode))
    return relations


def _entries(
    value: Relations, place: str, modes: Collection[str], label: str = "", mode: str | None = None
) -> Iterator[tuple[str, str, str | None, ca.SX]]:
    """The label, the place in the argument and the mode of each scalar entry."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            named = _mode_named(key, place, modes, mode)
            inner = (str(key), mode) if named is None else (label, named)
            yield from _entries(item, f"{place}[{named or key!r}]", modes, *inner)
    elif isinstance(value, (list, tuple)):
        for index, item in enumerate(value):
            suffix = f"[{index}]" if label and len(value) > 1 else ""
            yield from _entries(item, f"{place}[{index}]", modes, label + suffix, mode)
    elif value is not None:
        entries = as_written(value, place).elements()
        for index, entry in enumerate(entries):
            suffix = f"[{index}]" if len(entries) > 1 else ""
            yield label and label + suffix, place + suffix, mode, entry


def _mode_named(key: object, place: str, modes: Collection[str], outer: str | None) -> str | None:
    """The mode that a key stands for, or None for a label."""
    if not modes or outer is not None:
        return None
    if not isinstance(key, NamedMode):
        return key if isinstance(key, str) and key in modes else None
    if key.name not in modes:
        raise unknown_name(f"mode in {place}", key.name, list(modes))
    return key.name


def spell(side: ca.SX) -> str:
    if side.is_constant():
        return f"{float(side):g}"
    if ca.n_nodes(side) > _MOST_NODES_SPELLED_OUT or "@" in str(side):
        names = sorted({readable(symbol.name()) for symbol in ca.symvar(side)})
        return f"f({', '.join(names[:4])}{', ...' * (len(names) > 4)})"
    text = readable(str(side))
    return text[1:-1] if text.startswith("(") else text


def simple_bound(residual: ca.SX, variables: ca.SX) -> tuple[int, float, float] | None:
    """``(index, low, high)`` if ``residual <= 0`` bounds one of ``variables`` by a constant."""
    free = ca.symvar(residual)
    if len(free) != 1 or ca.n_nodes(residual) > _MOST_NODES_SPELLED_OUT:
        return None
    slope = ca.jacobian(residual, free[0])
    matches = [i for i, v in enumerate(variables.elements()) if ca.is_equal(v, free[0])]
    if not matches or not slope.is_constant() or slope.is_zero():
        return None
    offset = ca.substitute(residual, free[0], ca.SX(0))
    if not offset.is_constant() or not ca.is_linear(residual, free[0]) or has_steps(residual):
        return None
    limit = -float(offset) / float(slope)
    return (matches[0], -math.inf, limit) if float(slope) > 0 else (matches[0], limit, math.inf)
