"""The constrained receding-horizon tracker on the linear model with jumps."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from hybrid_models import ArgumentError, HybridWarning
from hybrid_models.core.arrays import Array
from hybrid_models.core.checks import as_count
from hybrid_models.core.expressions import Expression
from hybrid_models.core.relations import Relations
from hybrid_models.linearization import warn_if_left_out
from hybrid_models.reference import extended_arcs
from ocp import Gains
from ocp.gains import gain_schedule

from ..laws import MOST_QP_ROWS, BoundedLaw, ConstrainedLaw
from ..report import Explain
from ..tracker import Sample, Track, Tracker
from ._compiled_law import compiled_law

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

    Constant bounds on an input and on its ``ocp.rate`` always hold. Other constraints are kept as
    written along the linear model's prediction: between samples, and on both sides of each event
    at its predicted time. They hold in each mode that has their signals, or in the mode that is
    their key in a dict. They are soft: kept exactly where that is possible, and otherwise broken as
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
        if not self._predicts_by_stages():
            who = f"The prediction of the {type(self).__name__}"
            warn_if_left_out(extended_arcs(self.reference), who, "xu")
        if isinstance(self._linear, ConstrainedLaw) and (missed := self._linear.too_fast()):
            warnings.warn(
                f"'{missed[0]}' rings faster than a quarter of dt = {gains.dt:g} can follow, so "
                'its peaks may pass the limit while the status is "ok". Use a smaller dt.',
                HybridWarning,
                stacklevel=2,
            )

    def _predicts_by_stages(self) -> bool:
        """Those of the design, which include the switches inside the flows."""
        return isinstance(self._linear, BoundedLaw)

    def _build(self, compiled: bool = True) -> None:
        """Make what is derived from the arguments, and is left out of a pickle."""
        visited = {arc.mode.name for arc in extended_arcs(self.reference)}
        kind = ConstrainedLaw if any(self._limits[name].rows for name in visited) else BoundedLaw
        self._linear: BoundedLaw | ConstrainedLaw = kind(self.gains, self._limits, self.horizon)
        self._compiled = None
        if compiled and isinstance(self._linear, ConstrainedLaw):
            self._compiled = compiled_law(self, self._linear)

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_linear": None, "_compiled": None, "_last": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._build()

    def _law(self, track: Track, sample: Sample) -> tuple[Array, str, Explain]:
        u, status, explain = (self._compiled or self._linear)(track, sample)
        if status != "ok":
            self._note(status, sample.t)
        return u, status, explain

    def _note(self, status: str, t: float) -> None:
        if status == "softened":
            self._follower.incidents[status] += 1
        elif status != "ok":
            self._follower.flag(status, _WARNINGS[status].format(t=t))


def law_of(tracker: MPC) -> BoundedLaw | ConstrainedLaw:
    """How the export reads an MPC."""
    return tracker._linear  # noqa: SLF001
