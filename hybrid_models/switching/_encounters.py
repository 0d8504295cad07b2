"""What a survey finds: the crossings of switches, and the places that have no derivative."""

from __future__ import annotations

import math
from enum import Enum
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from ..core.arrays import Array, Mask
from ..errors import GrazingError, LinearizationError
from ._passage import Passage, Side

Place = Literal["start", "inside", "end"]
_NEGLIGIBLE = 1e-7  # of the terms of a sum


class Trouble(Enum):
    """What the motion does."""

    SLIDES = "slides along or rests on {}"
    GRAZES = "grazes {}"
    TWO_AT_ONCE = "crosses {} just as another switch or a step of the input comes"
    AT_EVENT = "is on {} at an event"
    HIDDEN = "crosses {}, whose curvature is unknown"
    BLURRED = "crosses {}, beside which the flow has no clear branches"
    STARTS = "starts on {}"
    ENDS = "ends on {}"


class Fault(NamedTuple):
    """Over the ``span`` of times, there is no derivative for a change of (x, u, p) that has a part
    along ``gradient``. It is ``of_motion`` if that includes a state which the flow moves."""

    trouble: Trouble
    mode: str
    name: str
    span: tuple[float, float]
    gradient: Array
    of_motion: bool
    order: int

    def __str__(self) -> str:
        doing, when = self.trouble.value.format(self.name), f"{self.span[0]:.6g}"
        which = "derivative" if self.order == 1 else "second derivative"
        return (
            f"In mode {self.mode!r} at t = {when} the motion {doing}, so it has no {which} there."
        )

    def error(self) -> LinearizationError:
        kind = GrazingError if self.trouble is Trouble.GRAZES else LinearizationError
        advice = {
            Trouble.SLIDES: ", to a mode for the motion along it",
            Trouble.GRAZES: ". If the motion does cross it at speed, its function has a pole or no "
            "slope there: write one with a simple zero, such as x - 1 for (x - 1)**3",
            Trouble.ENDS: ", or end the run a little sooner or later",
        }
        return kind(f"{self} Declare the switch as a jump{advice.get(self.trouble, '')}.")

    def felt_by(self, changes: Array) -> Mask:
        """For each column of ``changes``, whether it moves the switch."""
        terms = np.abs(self.gradient) @ np.abs(changes)
        return np.asarray(np.abs(self.gradient @ changes) > _NEGLIGIBLE * terms)


class Crossing(NamedTuple):
    """The ``passages`` through one switch, or in turn through several at one ``time``.

    ``other_ways`` are as likely, and must give the same. At an end of the path, the motion beyond
    it need not be ``passable``. ``fault`` has the words for it, and ``scales`` and
    ``errors`` are those of y. A layer reaches to s = ±``thickness``.
    """

    time: float
    place: Place
    passages: list[Passage]
    other_ways: list[list[Passage]]
    passable: bool
    fault: Fault
    scales: Array
    errors: Array
    thickness: float = 0.0

    def side(self, later: bool) -> Side:
        return self.passages[-1].after if later else self.passages[0].before

    @property
    def inner(self) -> Side:
        """At an end of the path, the side that the path is on."""
        return self.side(later=self.place == "start")

    def margin(self, side: Side) -> float:
        """For how long on that side the path's errors could put it on the other."""
        gradients = np.array([passage.gradient for passage in self.passages])
        with np.errstate(divide="ignore"):
            bands = np.abs(gradients) @ self.errors + self.thickness
            times = bands / np.abs(gradients @ side.velocity)
        return float(times.max()) + 4 * math.ulp(self.time)

    @property
    def span(self) -> tuple[float, float]:
        """The times between which the path may be on it."""
        before = 0.0 if self.place == "start" else self.margin(self.side(later=False))
        after = 0.0 if self.place == "end" else self.margin(self.side(later=True))
        return self.time - before, self.time + after

    @property
    def saltation(self) -> Array:
        """Of (x, u, p), square."""
        return saltation_of(self.passages)

    def parts_from_event(self, changes: Array, delays: Array) -> Mask:
        """For each column of ``changes`` of (x, u, p) at an end of the path: whether the motion is
        off the switch when that end has moved by its ``delays``."""
        fixed = np.vstack([np.zeros(len(delays)), changes])
        moved = np.outer(self.inner.velocity, delays)
        sizes = ((np.abs(fixed) + np.abs(moved)) / self.scales[:, None]).max(axis=0)
        gradients = np.array([passage.gradient for passage in self.passages])
        allowed = _NEGLIGIBLE * np.outer(np.abs(gradients) @ self.scales, sizes)
        return np.asarray((np.abs(gradients @ (fixed + moved)) > allowed).any(axis=0))


def saltation_of(passages: list[Passage]) -> Array:
    return reduce(lambda so_far, each: each.saltation @ so_far, passages[1:], passages[0].saltation)


class Switching(NamedTuple):
    """Along one path, in the order of time. The crossings end where the motion starts to slide."""

    crossings: list[Crossing]
    faults: list[Fault]

    def at(self, place: Place) -> list[Crossing]:
        return [crossing for crossing in self.crossings if crossing.place == place]

    def outside_layers(self, times: Array, origin: float = 0.0) -> Array:
        """When to read the Jacobian for those ``times``, which count from ``origin``. A layer's
        saltation stands for all that it does, so within one the Jacobian is that at its edge."""
        for layer in (each for each in self.crossings if each.thickness):
            first, last = (t - origin for t in layer.span)
            middle = {"start": -np.inf, "inside": layer.time - origin, "end": np.inf}[layer.place]
            edges = np.where(times < middle, first, last)
            times = np.where((first <= times) & (times <= last), edges, times)
        return times

    def inner(self, place: Place) -> Side | None:
        """If that end of the path is on a switch, the side whose flow holds there."""
        return next((crossing.inner for crossing in self.at(place)), None)
