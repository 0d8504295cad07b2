"""A contact, as the user declares it."""

from __future__ import annotations

from typing import NamedTuple

from ....core.checks import as_number
from ....core.expressions import Expression, Formula
from ....errors import ArgumentError
from ....system import Declaration, as_name

FREE = "free"
_RESERVED = "+:();>"  # they join the names of contacts into those of modes and jumps


class ContactFormulas(NamedTuple):
    gap: Formula
    along: Formula | None
    slip: Formula | None
    friction: Formula | None
    restitution: Formula


class Contact(Declaration[ContactFormulas]):
    """A place where a mechanism can be pushed but not pulled. It is open while ``gap`` > 0.

    ``along`` is the position along the surface, one entry in the plane or two in space, whose rate
    is the slip. With no ``along`` the contact is frictionless; with ``along`` alone it never slips;
    with ``friction`` it follows Coulomb's law, and then ``gap`` and ``along`` are lengths in the
    same unit. Where the slip is not the rate of a position, as under a rolling ball, give it as
    ``slip`` in place of ``along``. ``restitution`` is Newton's, from 0 to 1.

    ``friction`` and ``restitution`` are numbers, or expressions in parameters.
    """

    def __init__(
        self,
        name: str,
        gap: Expression,
        along: Expression | None = None,
        friction: Expression | None = None,
        restitution: Expression = 0,
        *,
        slip: Expression | None = None,
    ) -> None:
        self.name = as_name(name, "contact")
        if name == FREE or name != name.strip() or any(mark in name for mark in _RESERVED):
            raise ArgumentError(
                f"A contact cannot be named {name!r}. Modes and jumps are named after contacts, so "
                f"{FREE!r}, outer spaces and the marks {' '.join(_RESERVED)} are taken."
            )
        of = f"of contact {name!r}"
        distance = Formula(gap, f"The gap {of}", 1)
        distance.refuse_relation("Give the distance itself: height, not height >= 0.")
        if along is not None and slip is not None:
            raise ArgumentError(f"Contact {name!r} has both along= and slip=. Give one.")
        if friction is not None and along is None and slip is None:
            raise ArgumentError(
                f"Contact {name!r} has friction, so it needs along=, the position on the surface."
            )
        self._formulas = ContactFormulas(
            distance,
            _tangential(along, f"along {of}"),
            _tangential(slip, f"slip {of}"),
            None if friction is None else Formula(friction, f"The friction {of}", 1),
            Formula(restitution, f"The restitution {of}", 1),
        )
        numbers = [
            as_number(float(each.sx), each.what) if each and each.sx.is_constant() else 0.0
            for each in self._formulas[3:]
        ]
        check_coefficients(name, *numbers)
        self._sealed = True

    def __repr__(self) -> str:
        return f"Contact({self.name!r})"


def _tangential(given: Expression | None, what: str) -> Formula | None:
    formula = None if given is None else Formula(given, what)
    if formula is not None and formula.size not in (1, 2):
        raise ArgumentError(
            f"{what} has {formula.size} entries: one in the plane, or two in space."
        )
    return formula


def check_coefficients(name: str, friction: float, restitution: float) -> None:
    if not friction >= 0:
        raise ArgumentError(f"The friction of contact {name!r} is {friction:g}, not 0 or more.")
    if not 0 <= restitution <= 1:
        raise ArgumentError(
            f"The restitution of contact {name!r} is {restitution:g}, not from 0 to 1."
        )
