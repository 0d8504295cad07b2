"""What a planned mode demands of the motion, with the words for it."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca

from ...errors import ArgumentError
from ...system import JumpModel
from ._catalogue import ContactModel
from ._formulas import root
from .laws import (
    AT_EDGE,
    SLIDING,
    STRAINED,
    Act,
    Cause,
    Grip,
    as_part,
)


class Demand(NamedTuple):
    """``room``, in (t, x, u, p), is not negative."""

    room: ca.SX
    text: str


def mode_demands(model: ContactModel) -> dict[JumpModel, Demand]:
    """For each trigger, what has the sign of its guard and is smooth."""
    if STRAINED in model.pattern:
        raise ArgumentError(
            f"Mode {model.mode.name!r} shares its load by a search, so it cannot be planned. Leave "
            "out ':strained': the plan then keeps to loads that need none."
        )
    places = model.catalogue.equations.layout.places
    found: dict[JumpModel, Demand] = {}
    for (i, act), trigger in model.triggers.items():
        room = trigger.guard
        if act is Act.SLIPS:
            (room,) = cone_rooms(model, i, model.catalogue.formulas.forces(model.pattern))
        elif act in AT_EDGE:  # no row can keep it from that, but the check will tell
            room = ca.SX(1)
        words = {
            **dict.fromkeys(AT_EDGE, "meets no edge"),
            Act.LANDS: "does not penetrate",
            Act.LIFTS: "does not pull",
            Act.STOPS: "keeps sliding",
            Act.JAMS: "does not jam",
        }.get(act, f"does not slip{act.value.removeprefix('slips')}")
        found[trigger] = Demand(room, f"contact {places[i].name!r} {words}")
    return found


def held_words(model: ContactModel) -> list[str]:
    """For each row of ``model.held``."""
    layout, part = model.catalogue.equations.layout, as_part(model.pattern)
    words = {}
    for place in layout.places:
        words[place.normal] = f"the rate of the gap of contact {place.name!r}"
        words |= dict.fromkeys(place.tangents, f"the slip of contact {place.name!r}")
    gaps = [f"the gap of contact {layout.places[i].name!r}" for i, _ in part]
    return gaps + [words[row] for row in layout.held_rows(part)]


def slips_in_space(model: ContactModel) -> list[JumpModel]:
    """The triggers whose guards are the size of a slip. The flow is singular where that is zero."""
    stops = (Cause(i, Act.STOPS) for i, status in enumerate(model.pattern) if status is SLIDING)
    return [model.triggers[cause] for cause in stops]


def cone_rooms(model: ContactModel, contact: int, forces: ca.SX) -> list[ca.SX]:
    """What is not negative within the cone. In space, μ N − |T| would have a kink all along the
    axis, and this has one only at the tip."""
    equations = model.catalogue.equations
    place = equations.layout.places[contact]
    most, friction = equations.friction[contact] * forces[place.normal], forces[place.tangents, 0]
    if place.grip is Grip.PLANAR:
        return [most + friction, most - friction]
    return [2 * most - root(2 * (ca.sumsqr(friction) + most**2))]
