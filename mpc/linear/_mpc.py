"""The constrained receding-horizon tracker on the linear model with jumps."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from functools import partial

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridWarning
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_count
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from ocp import Gains
from ocp.gains import gain_schedule

from ..tracker import Explain, Track, Tracker
from ._forecast import Forecaster
from ._response_band import MOST_QP_ROWS, ResponseBand

_LONGEST_DEFAULT_HORIZON = 100
_WARNINGS = {
    "infeasible": "At t = {t:.6g} the hard constraints cannot all be kept; the input keeps its "
    "bounds and breaks the others as little as it can.",
    "failed": "At t = {t:.6g} the QP solver gave up; the input is the clipped LQR's.",
}


class MPC(Tracker):
    """The LQR of ``gains``, corrected so that ``constraints`` hold over ``horizon`` stages.

    The horizon ends with the Riccati matrix and may hold any number of jumps; by default it is
    the longest arc, up to 100 stages. With no constraint active the input is the LQR's.

    Constant bounds on an input always hold. Other constraints are linearised along the
    reference, and hold in each mode that has their signals, or in the mode whose name is their
    key in a dict. They are soft: kept exactly where that is possible, and otherwise broken as
    little as possible. Those in ``hard``, or all with ``hard=True``, give way last, and the step
    is then flagged ``"infeasible"``. ``Tracker`` describes the other arguments.
    """

    def __init__(
        self,
        gains: Gains,
        horizon: int | None = None,
        constraints: Relations = (),
        *,
        hard: Relations | bool = False,
        switching: str = "event",
        metric: ArrayLike | None = None,
        debounce: float | None = None,
        fade: float = 0.0,
        faded: Sequence[Expression | str] | None = None,
    ) -> None:
        super().__init__(gains, constraints, hard, switching, metric, debounce, fade, faded)
        schedule = gain_schedule(gains)
        if gains.dt is None or not schedule.designed:
            raise ArgumentError(
                f"{type(self).__name__} needs a sampled design: ocp.jump_lqr(..., dt=0.01)."
            )
        longest = min(max(len(arc.K) for arc in schedule.arcs), _LONGEST_DEFAULT_HORIZON)
        self.horizon = longest if horizon is None else as_count(horizon, "horizon", 1, MOST_QP_ROWS)
        self._build()
        self._check_constraints()

    def _check_constraints(self) -> None:
        table = self._band.table
        if table.unrepeated:
            raise ArgumentError(
                f"The linear MPC reuses its stages (each period, after a restart of the clock, or "
                f"at rest), but '{table.unrepeated[0]}' depends on the time or on a state that "
                "advances. Use mpc.NMPC, or a finite reference with Qf=."
            )
        if table.flat:
            warnings.warn(
                f"'{table.flat[0]}' has no slope along the reference, so the linear MPC cannot "
                "keep it there. Write a range as two relations, or use mpc.NMPC.",
                HybridWarning,
                stacklevel=3,
            )

    def _build(self) -> None:
        """Make what is derived from the arguments, and is left out of a pickle."""
        self._band = ResponseBand(self.gains, self._limits, self.horizon)
        self._forecaster = Forecaster(self.gains, self._limits, self._band)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_band": None, "_forecaster": None, "_last": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._build()

    def _law(self, track: Track, t: float, z: Array, feedforward: Array) -> tuple[Array, Explain]:
        band, stage = self._band, track.stage(t)
        k = band.table.first[track.index] + stage
        lag = t - track.start - stage * track.width if stage < track.stages else 0.0
        if not track.earliest <= t <= track.latest:  # the reference is held, and so is the lag
            lag += min(max(t, track.earliest), track.latest) - t
        rows = band.rows(k, z, feedforward, lag, track.stages - stage)
        status, y = "ok", None
        if not band.fits(k, rows):
            status, y = band.solve(k, rows)
            self._note(status, t)
        forecaster = self._forecaster
        u = forecaster.input(track, k, rows, y)
        return u, partial(forecaster.account, track, t, z, status, rows, y)

    def _note(self, status: str, t: float) -> None:
        if status == "softened":
            self._follower.incidents[status] += 1
        elif status != "ok":
            self._follower.flag(status, _WARNINGS[status].format(t=t))


def response_band(tracker: MPC) -> ResponseBand:
    """How the export reads an MPC."""
    return tracker._band  # noqa: SLF001
