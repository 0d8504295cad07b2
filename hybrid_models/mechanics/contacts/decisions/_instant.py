"""The contacts at one state, in numbers, and how finely each of those is known."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....errors import SimulationError
from ..laws import Equations, Part, check_coefficients
from ._complementarity import NumericLaw

_LEAST_RTOL, _MOST_RTOL = 1e-12, 1e-8
_MOST_STEPS = 20
_WITHIN_A_STEP = 50.0


class Precision(NamedTuple):
    """How well a state is known, and the time to within ``blur``. All is ``times`` as coarse."""

    rtol: float = 1e-10
    atol: float | Array = 1e-12
    blur: float = 0.0
    times: float = 1.0

    def at_an_edge(self) -> Precision:
        """For what closed contacts hold. That is known only as well as one step keeps it."""
        return self._replace(times=_WITHIN_A_STEP * max(1.0, self.rtol / _MOST_RTOL))


class Instant:
    """The names are those of ``Equations``. ``gap_noise`` goes by contact, the others by row."""

    def __init__(
        self, equations: Equations, t: float, x: Array, u: Array, p: Array, precision: Precision
    ) -> None:
        self.equations, self.layout, self.precision = equations, equations.layout, precision
        self.t, self.x, self.u, self.p = t, x, u, p
        mass, force, self._load, jacobian, *rest = equations.snapshot(t, x, u, p)
        self.rates, self._drift, self.gaps, self.friction, self.bounce = rest
        n = len(force)
        self.jacobian, self._mass = jacobian.reshape(-1, n), mass.reshape(n, n)
        if not math.isfinite(self.jacobian.sum() + self._drift.sum()):
            self._forget_open_rows()
        try:
            self._inverse = np.linalg.inv(self._mass)
        except np.linalg.LinAlgError:
            raise SimulationError(f"The mass matrix is singular at t = {t:.9g}.") from None
        self.mobility = self._inverse @ self.jacobian.T
        self.coupling = self.jacobian @ self.mobility
        self.unheld = force @ self.mobility + self._drift
        self.normals = [place.normal for place in self.layout.places]

    def _forget_open_rows(self) -> None:
        """An open contact need not have a normal, as a hoop has none at its centre."""
        for place in compress(self.layout.places, self.gaps > 0):
            rows = [place.normal, *place.tangents]
            if not math.isfinite(self.jacobian[rows].sum() + self._drift[rows].sum()):
                self.jacobian[rows] = self.rates[rows] = self._drift[rows] = 0.0

    def at(self, x: Array, t: float | None = None, u: Array | None = None) -> Instant:
        t, u = self.t if t is None else t, self.u if u is None else u
        return Instant(self.equations, t, x, u, self.p, self.precision)

    def check(self) -> None:
        for place, gap, *numbers in zip(self.layout.places, self.gaps, self.friction, self.bounce):
            check_coefficients(place.name, *numbers)
            if not math.isfinite(gap + self.unheld[place.normal]):
                raise SimulationError(
                    f"The gap of contact {place.name!r}, or its acceleration, is not finite at "
                    f"t = {self.t:.9g}."
                )

    @cached_property
    def _state_noise(self) -> Array:
        rtol, atol, _, times = self.precision
        return times * (min(max(rtol, _LEAST_RTOL), _MOST_RTOL) * np.abs(self.x) + 0.1 * atol)

    @property
    def _blur(self) -> float:
        return self.precision.blur + math.ulp(self.t) * bool(self.equations.declared.t.size)

    @cached_property
    def gap_noise(self) -> Array:
        slopes, n = np.abs(self.jacobian[self.normals]), len(self._mass)
        moved = np.abs(self.rates[self.normals]) * self._blur
        return slopes @ self._state_noise[:n] + 2 * moved

    @cached_property
    def rate_noise(self) -> Array:
        moved = np.abs(self.unheld) * self._blur
        return 10 * np.abs(self.jacobian) @ self._state_noise[len(self._mass) :] + 2 * moved

    @cached_property
    def loads(self) -> Array:
        """The size of the terms of ``unheld``."""
        return self._load @ np.abs(self.mobility) + np.abs(self._drift)

    def sizes(self, seconds: float) -> Array:
        """Of each state: as much as would match, in kinetic energy, the largest coordinate or rate,
        the least gap, or what the loads do in that time. Zero if there is nothing of the kind."""
        roots, (q, v) = np.sqrt(np.abs(self._mass.diagonal())), np.abs(self.x).reshape(2, -1)
        pull, mobilities = (self._load / roots).max(), self.coupling.diagonal()[self.normals]
        gap = (np.abs(self.gaps) / np.sqrt(np.where(mobilities > 0, mobilities, np.inf))).min()
        reach = max((roots * q).max(), gap, (roots * v).max() * seconds, pull * seconds**2)
        speed = max((roots * v).max(), math.sqrt(reach * pull))
        return np.concatenate([reach / roots, speed / roots])

    def largest(self, motions: Array, contacts: Collection[int]) -> float:
        """Over the rows of those contacts, and divided by √W."""
        places, found = self.layout.places, 0.0
        for place in (places[i] for i in contacts):
            root = math.sqrt(self.coupling[place.normal, place.normal]) or math.inf
            found = max(
                found, *(abs(motions[row]) / root for row in [place.normal, *place.tangents])
            )
        return found

    def law(self, unheld: Array, directions: dict[int, Array] | None = None) -> NumericLaw:
        return NumericLaw(self.layout, self.coupling, unheld, self.friction, directions or {})

    def move(self, rows: Sequence[int], wanted: Array) -> Array:
        """The least change of q, or of v, that changes these rows by as much as is ``wanted``."""
        block = self.coupling[rows][:, rows]
        roots = np.sqrt(np.maximum(block.diagonal(), 1e-26 * block.diagonal().max() + 1e-300))
        scaled = np.linalg.lstsq(block / roots / roots[:, None], (wanted.T / roots).T, rcond=1e-12)
        return self.mobility[:, rows] / roots @ scaled[0]

    def placed(self, part: Part) -> Instant:
        """With those contacts closed and no other penetrating, by Newton's method."""
        now, n, shut = self, len(self._mass), {i for i, _ in part}
        for _ in range(_MOST_STEPS):
            shut |= set(np.flatnonzero(now.gaps < -now.gap_noise).tolist())
            contacts = sorted(shut)
            if not (np.abs(now.gaps[contacts]) > now.gap_noise[contacts]).any():
                break
            step = now.move([self.normals[i] for i in contacts], -now.gaps[contacts])
            now = now.at(now.x + np.r_[step, np.zeros(n)])
        return now

    def projected(self, part: Part, v: Array | None = None) -> Array:
        """The state, perhaps with another ``v``, after one step onto those contacts."""
        n = len(self._mass)
        q, v = self.x[:n], self.x[n:] if v is None else v
        if not part:
            return np.concatenate([q, v])
        rows, errors = self.layout.held_rows(part), np.zeros((len(self.rates), 2))
        errors[self.normals, 0] = self.gaps
        errors[:, 1] = self.rates + self.jacobian @ (v - self.x[n:])
        return np.concatenate([q, v]) - self.move(rows, errors[rows]).T.ravel()
