"""The jump LQR tracker."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from hybrid_models import ArgumentError
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from ocp import Gains

from .tracker import Account, Explain, ModeLimits, Track, Tracker


class LQR(Tracker):
    """u = ū(t, arc) − K(t, arc) (x − ᾱ(t, arc)), clipped to the input bounds in ``constraints``.

    ``gains`` come from ``ocp.jump_lqr`` or ``ocp.fixed_gains``. ``Tracker`` describes the other
    arguments. The report's ``event_time`` is the nominal one.
    """

    def __init__(
        self,
        gains: Gains,
        constraints: Relations = (),
        *,
        switching: str = "event",
        metric: ArrayLike | None = None,
        debounce: float | None = None,
        fade: float = 0.0,
        faded: Sequence[Expression | str] | None = None,
    ) -> None:
        super().__init__(gains, constraints, (), switching, metric, debounce, fade, faded)
        for limits in self._limits.values():
            if limits.rows:
                raise ArgumentError(
                    f"The LQR can only clip inputs to constant bounds, not keep "
                    f"'{limits.rows[0].text}'. Use mpc.MPC for that."
                )

    def _law(self, track: Track, t: float, z: Array, feedforward: Array) -> tuple[Array, Explain]:
        limits, wanted = self._limits[track.mode.name], feedforward - track.gain(t).dot(z)
        return limits.clip(wanted), partial(_account, track, limits, wanted)


def _account(track: Track, limits: ModeLimits, wanted: Array) -> Account:
    u = limits.clip(wanted)
    clipped = np.flatnonzero(u != wanted).tolist()
    active = tuple((limits.describe(track.mode, i, wanted[i] > u[i]), 0) for i in clipped)
    event_time = None if track.event is None else track.end
    return Account(u, "ok", active, slack=0.0, event_time=event_time, prediction=())
