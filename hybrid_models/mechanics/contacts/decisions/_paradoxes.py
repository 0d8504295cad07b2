"""Where rigid contacts have no motion, or more than one, in the user's terms."""

from __future__ import annotations

from collections.abc import Sequence

from ....errors import SimulationError
from ..laws import CLOSED, SLIPPING, Grip, Pattern, closed
from ._complementarity import MOST_TRIALS, Problem, Trial, unstrained
from ._instant import Instant

_WAY_OUT = "Lower the friction, or model the contact as a spring among the forces."
_SEARCHED_IN_FULL = 5  # contacts


def listed(now: Instant, contacts: Sequence[int]) -> str:
    names = [repr(now.layout.places[i].name) for i in contacts]
    return f"contact {names[0]}" if len(names) == 1 else f"contacts {', '.join(names)}"


def no_solution(now: Instant, contacts: Sequence[int], kind: str) -> SimulationError:
    """``kind`` is "forces" or "impulses"."""
    places, start = now.layout.places, f"At t = {now.t:.9g}"
    if len(contacts) > _SEARCHED_IN_FULL:
        start += f", in up to {MOST_TRIALS:,} combinations of sticking, sliding and lifting,"
    if gripping := [i for i in contacts if places[i].grip is Grip.FULL]:
        return SimulationError(
            f"{start} there is no solution for the {kind} at {listed(now, gripping)}: with no slip "
            "the surface would have to pull, and let go, it would be penetrated (as in Painleve's "
            "paradox). It has to slip here, so give it friction=."
        )
    if rubbing := [i for i in contacts if places[i].has_cone]:
        return SimulationError(
            f"{start} rigid friction has no solution at {listed(now, rubbing)} (Painleve's "
            f"paradox): no {kind} within the cones keep it from penetrating. {_WAY_OUT}"
        )
    return SimulationError(
        f"{start} no {kind} keep {listed(now, contacts)} from penetrating: the surfaces leave the "
        "mechanism no room."
    )


def ambiguities(now: Instant, problem: Problem, found: Trial, kind: str) -> list[str]:
    """Words for a warning if friction could also have let go. If a contact that is sliding could
    do otherwise, nothing speaks for either solution, and that is an error."""
    places = now.layout.places
    if not any(places[i].has_cone for i in problem.contacts):
        return []
    differing = [(problem.contacts[k], problem.options[k]) for k in problem.rivalled(found)]
    if sliding := [i for i, options in differing if CLOSED not in options]:
        raise SimulationError(
            f"At t = {now.t:.9g} rigid friction has several solutions at {listed(now, sliding)} "
            f"(Painleve's paradox): it could slide on, or lift. {_WAY_OUT}"
        )
    if not (wedged := [i for i, _ in differing if places[i].has_cone]):
        return []
    return [
        f"At t = {now.t:.9g} rigid friction has several solutions for the {kind} at "
        f"{listed(now, wedged)}, as in a wedge (Painleve). The run takes the one in which they "
        f"{'hold' if CLOSED in unstrained(found.choice) else 'let go'}."
    ]


def jammed(now: Instant, pattern: Pattern, contact: int) -> SimulationError:
    island = next(group for group in now.layout.islands(closed(pattern)) if contact in group)
    sliding = listed(now, [i for i in island if pattern[i] in SLIPPING])
    return SimulationError(
        f"At t = {now.t:.9g} friction at the sliding {sliding} cancels what the normal force does, "
        f"so that from here on there is no solution, or several (Painleve's paradox). {_WAY_OUT}"
    )


def independent_here(now: Instant, contacts: Sequence[int]) -> SimulationError:
    return SimulationError(
        f"At t = {now.t:.9g} {listed(now, contacts)} are independent, although they are redundant "
        "in other poses. Declare a contact for each piece of the surface."
    )
