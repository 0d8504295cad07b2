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
from ocp.phase import rate_name

from .report import Account, Explain
from .tracker import ModeLimits, Sample, Track, Tracker


class LQR(Tracker):
    """u = ū(t, arc) − K(t, arc) (x − ᾱ(t, arc)), clipped to the bounds in ``constraints``.

    Those are constant bounds on inputs, and with a sample time on their ``ocp.rate`` too.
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
            for row, clipped in zip(limits.rows, limits.clipped):
                if not clipped:
                    raise ArgumentError(
                        "The LQR can only clip inputs and their rates to constant bounds, not "
                        f"keep '{row.text}'. Use mpc.MPC for that."
                    )

    def _law(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        limits, previous = self._limits[track.mode.name], sample.previous
        wanted = sample.feedforward - track.gain(sample.t).dot(sample.z)
        u = limits.clip(wanted, previous)
        slack = 0.0 if previous is None else limits.shortfall(previous) / track.dt
        if slack > 0:
            self._follower.flag(
                "infeasible",
                f"At t = {sample.t:.6g} the input cannot reach its bounds at the rate that is "
                "allowed; it keeps the bounds.",
            )
        return (
            u,
            "infeasible" if slack else "ok",
            partial(_account, track, limits, wanted, previous, slack),
        )


def _account(
    track: Track, limits: ModeLimits, wanted: Array, previous: Array | None, slack: float
) -> Account:
    u, active = limits.clip(wanted, previous), []
    for i in np.flatnonzero(u != wanted).tolist():
        if u[i] in (limits.low[i], limits.high[i]):
            active.append((limits.describe(track.mode, i, u[i] == limits.high[i]), 0))
        else:
            sign, change = ("<=", limits.rise[i]) if wanted[i] > u[i] else (">=", limits.fall[i])
            active.append(
                (f"{rate_name(track.mode.input_names[i])} {sign} {change / track.dt:g}", 0)
            )
    event_time = None if track.event is None else track.end
    return Account(tuple(active), slack, event_time, ())
