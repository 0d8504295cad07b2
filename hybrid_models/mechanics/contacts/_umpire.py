"""What a run, a filter or a linearisation asks of a system's contacts."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Array
from ...core.checks import as_vector
from ...errors import ArgumentError, SimulationError
from ...system import HybridSystem, Jump, JumpModel, Mode, bound_model
from ._catalogue import Catalogue, ContactModel, Trigger
from ._system import contacts_of
from .decisions import STOPPED, TOUCHING, Deciding, Decision, Heading, Instant, Precision
from .laws import (
    AT_EDGE,
    BACKWARD,
    BY_FORCE,
    CLOSED,
    FORWARD,
    OPEN,
    SLIDING,
    Act,
    Grip,
    Status,
    as_part,
)

_AS_GIVEN = 1e-5  # of a gap's terms: a start that is no deeper is meant to touch
_FORCE_NOISE = 1e-9


class Umpire:
    """For the contacts of ``catalogue`` with the parameters ``p``."""

    def __init__(self, catalogue: Catalogue, p: Array) -> None:
        self.catalogue, self._p = catalogue, p

    def instant(self, t: float, x: Array, u: Array, precision: Precision) -> Instant:
        return Instant(self.catalogue.equations, t, x, u, self._p, precision)

    def decide(
        self,
        now: Instant,
        mode: Mode,
        trigger: JumpModel | None = None,
        timed: bool = False,
        heading: Heading | None = None,
        alone: bool = False,
    ) -> Decision:
        """With no ``trigger``, whatever the state calls for. If it fires ``alone``, any other
        contact that is closing still counts as open."""
        cause = trigger.cause if isinstance(trigger, Trigger) else None
        ranks, source = self.catalogue.formulas.ranks, self.catalogue[mode.name].pattern
        return Deciding(ranks, now, source, cause, timed, heading, alone).decision()

    def touched(self, now: Instant) -> Instant:
        """A user's state, moved out of the surfaces. One that is clearly inside is refused."""
        for name, gap in _penetrations(now):
            raise ArgumentError(
                f"x0 penetrates contact {name!r}: its gap is {gap:.3g} at t = {now.t:.9g}. A gap "
                "is positive while the contact is open."
            )
        return now.placed(())

    def refuse_steps(self, now: Instant) -> None:
        """A run gets inside a surface only where that steps."""
        for name, gap in _penetrations(now):
            raise SimulationError(
                f"At t = {now.t:.9g} the gap of contact {name!r} steps to {gap:.3g}: it has run "
                "into the face of a step. Declare that face as a contact, or give the step a slope."
            )

    def apparent_mode(self, now: Instant) -> Mode:
        """Going by positions and velocities alone."""
        statuses: list[Status] = []
        for i, place in enumerate(now.layout.places):
            moves = np.abs(now.rates) > now.rate_noise
            if now.gaps[i] > TOUCHING * now.gap_noise[i] or moves[place.normal]:
                statuses.append(OPEN)
            elif not moves[place.tangents].any():
                statuses.append(CLOSED)
            elif place.grip is Grip.FULL:
                statuses.append(OPEN)
            elif place.grip is Grip.SPATIAL:
                statuses.append(SLIDING)
            else:
                statuses.append(FORWARD if now.rates[place.tangents[0]] > 0 else BACKWARD)
        return self.catalogue.model(tuple(statuses)).mode

    def thresholds(self, now: Instant, model: ContactModel) -> list[tuple[float, float]]:
        """For each trigger: how far from zero it may start and hover, and where it fires."""
        found, places = [], now.layout.places
        for contact, act in model.triggers:
            place, margin, floor = places[contact], 0.0, 0.0
            if act is Act.LANDS and now.rates[place.normal] <= now.rate_noise[place.normal]:
                margin = now.gap_noise[contact]
            elif act is Act.STOPS and place.grip is Grip.PLANAR:
                margin = now.rate_noise[place.tangents[0]]
            elif (
                act is Act.STOPS
            ):  # the size of a slip in space touches zero, and does not cross it
                floor = STOPPED * math.hypot(*now.rate_noise[place.tangents])
            elif act in AT_EDGE:
                noises = now.rate_noise[place.tangents if act is Act.JERKS else [place.normal]]
                noise = now.gap_noise[contact] if act is Act.STEPS else noises.sum()
                margin = 2 * TOUCHING * now.precision.at_an_edge().times * noise
            elif act in BY_FORCE:
                mobility = now.coupling[place.normal, place.normal]
                margin = _FORCE_NOISE * now.loads[place.normal] / (mobility or math.inf)
            found.append((float(margin), float(floor)))
        return found


def _penetrations(now: Instant) -> list[tuple[str, float]]:
    slopes, places = np.abs(now.jacobian[now.normals]), now.layout.places
    allowed = _AS_GIVEN * slopes @ np.abs(now.x[: slopes.shape[1]]) + 1e3 * now.gap_noise
    return [(places[i].name, now.gaps[i]) for i in np.flatnonzero(now.gaps < -allowed).tolist()]


def umpire_of(system: HybridSystem) -> Umpire | None:
    """None for a system that is wired by hand."""
    catalogue = contacts_of(system)
    return None if catalogue is None else Umpire(catalogue, bound_model(system).p)


def starting_mode(system: HybridSystem, given: Mode | str | None, t: float, x0: ArrayLike) -> Mode:
    """The ``given`` one or else the first; on contacts, the one that ``x0`` appears to be in."""
    first = system.modes[0] if given is None else system.mode(given)
    if given is not None or (umpire := umpire_of(system)) is None:
        return first
    x = as_vector(x0, first.state_names, "x0")
    return umpire.apparent_mode(umpire.instant(t, x, np.zeros(first.nu), Precision(1e-8)))


def fitted_state(
    system: HybridSystem, mode: Mode, t: float, x: Array, pushed: bool = False
) -> Array:
    """The nearest state in which that mode's contacts are closed and no other penetrates. Its rates
    are left alone if it is ``pushed``. With no contacts, ``x`` itself."""
    if (umpire := umpire_of(system)) is None:
        return x
    part = as_part(umpire.catalogue[mode.name].pattern)
    now = umpire.instant(t, x, np.zeros(mode.nu), Precision(0.0, 0.0)).placed(part)
    return now.x if pushed else now.projected(part)


def jump_called_for(
    system: HybridSystem, mode: Mode, t: float, x: Array, u: Array
) -> tuple[Jump, Array] | None:
    """The jump by which the contacts leave ``mode`` at this point, if any, and the state after."""
    umpire = umpire_of(system)
    assert umpire is not None
    decision = umpire.decide(umpire.instant(t, x, u, Precision()), mode)
    return None if decision.change is None else (umpire.catalogue.jump(decision.change), decision.x)
