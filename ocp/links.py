"""Numbers that belong to a whole phase or plan: an integral, or a value at an end of a phase."""

from __future__ import annotations

import hashlib
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import casadi as ca

from hybrid_models.core.expressions import Expression, Formula, Symbolic, as_written
from hybrid_models.core.relations import spell
from hybrid_models.errors import ArgumentTypeError

Kind = Literal["integral", "at_start", "at_end"]


@dataclass(frozen=True)
class Link:
    """``phase`` is a number, or None for the phase or the problem that the link is given on."""

    kind: Kind
    formula: Formula
    phase: int | None


# A CasADi symbol carries nothing but its name, so a link's meaning is looked up by that. The name
# ends in a digest of the meaning: declaring the same link again adds no entry.
_by_name: dict[str, Link] = {}


def integral(e: Expression) -> Symbolic:
    """The integral of ``e`` over time, for ``final`` and ``final_cost``.

    It runs over the phase if it is given on one, and otherwise over the whole plan. Within
    ``at_end(..., phase=k)`` it is that of phase k. In any expression it is one number.
    """
    return _symbols("integral", e, None)


def at_start(e: Expression, phase: int | None = None) -> Symbolic:
    """``e`` at the start of phase number ``phase``, for conditions and costs that link phases.

    By default that is the phase that it is given on, or the first if it is given on the problem.
    """
    return _symbols("at_start", e, phase)


def at_end(e: Expression, phase: int | None = None) -> Symbolic:
    """``e`` at the end of phase number ``phase``, just before its jump.

    By default that is the phase that it is given on, or the last if it is given on the problem.
    """
    return _symbols("at_end", e, phase)


def _symbols(kind: Kind, e: Expression, phase: int | None) -> Symbolic:
    try:
        number = None if phase is None else operator.index(phase)
    except TypeError:
        raise ArgumentTypeError(
            f"phase= of {kind} is a place in the list, such as 0 or -1, not {phase!r:.60}."
        ) from None
    what, made = f"The argument of {kind}", []
    family = ca.MX if isinstance(e, ca.MX) else ca.SX
    for entry in as_written(e, what).elements():
        formula = Formula(entry, what).refuse_relation(f"Write {kind}(x) == 1, not {kind}(x == 1).")
        link = Link(kind, formula, number)
        digest = hashlib.sha256(formula.serialized().encode()).hexdigest()[:16]
        where = "" if number is None else f", phase={number}"
        name = f"{kind}({spell(entry)}{where})#{digest}"
        _by_name.setdefault(name, link)
        made.append(family.sym(name))
    return ca.vertcat(family(0, 1), *made)


def links_in(formulas: Iterable[Formula]) -> dict[str, Link]:
    """By the name of its symbol, each link that these use, however deeply."""
    found: dict[str, Link] = {}
    for name in (name for formula in formulas for name in formula.names if name in _by_name):
        found |= {**links_in([_by_name[name].formula]), name: _by_name[name]}
    return found
