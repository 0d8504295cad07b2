"""The jump LQR tracker."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hybrid_models import ArgumentError
from hybrid_models.core.checks import Array
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from ocp import Gains

from .tracker import Track, Tracker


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
        metric: Any = None,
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

    def _law(self, track: Track, t: float, z: Array, feedforward: Array) -> tuple[Array, Any]:
        wanted = feedforward - track.gain(t).dot(z)
        return self._clipped(track, wanted), wanted

    def _describe(self, track: Track, t: float, z: Array, feedforward: Array, outcome: Any) -> Any:
        u, limits = self._clipped(track, outcome), self._limits[track.mode.name]
        clipped = np.flatnonzero(u != outcome).tolist()
        return {
            "u": u,
            "status": "ok",
            "active": tuple(
                (limits.describe(track.mode, i, outcome[i] > u[i]), 0) for i in clipped
            ),
            "slack": 0.0,
            "event_time": None if track.event is None else track.end,
            "prediction": (),
        }
