"""What a tracker says about its last step."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from hybrid_models.core.arrays import Array


class PredictedArc(NamedTuple):
    """The part of a prediction on reference ``arc``: a row of ``x`` per ``t``, and of ``u`` per
    interval between them."""

    arc: int
    t: Array
    x: Array
    u: Array


@dataclass(frozen=True, eq=False)
class StepReport:
    """The input ``u`` at time ``t``, for the ``error`` from the extended reference ``arc``.

    - ``status``: ``"ok"``; ``"softened"`` if soft constraints are broken; ``"infeasible"``
      if hard ones are; ``"failed"`` if the solver gave up and ``u`` is the clipped LQR input;
      ``"fallback"`` if the nonlinear MPC failed and ``u`` is the linear MPC's.
    - ``flag``: ``"overdue"``, ``"premature"`` or ``"ended"`` when the reference has run out.
    - ``active``: (constraint, stage) of each constraint that the prediction meets or passes.
    - ``slack``: the most by which it passes one, in that constraint's units.
    - ``prediction``: the motion over the horizon; empty for the LQR.
    - ``event_time``: when the next event is expected; None if the reference has no more.
    """

    t: float
    arc: int
    u: Array
    error: Array
    status: str
    flag: str | None
    active: tuple[tuple[str, int], ...]
    slack: float
    event_time: float | None
    prediction: tuple[PredictedArc, ...] = field(repr=False)


class Account(NamedTuple):
    """The fields of a report that take work to find, and that few callers read."""

    active: tuple[tuple[str, int], ...]
    slack: float
    event_time: float | None
    prediction: tuple[PredictedArc, ...]


Explain = Callable[[], Account]


class _DeferredReport(StepReport):
    """Finds its account when a field of that is first read."""

    def __getattr__(self, name: str) -> object:
        if name not in Account._fields:
            raise AttributeError(f"A StepReport has no {name!r}.")
        vars(self).update(vars(self).pop("_explain")()._asdict())
        return vars(self)[name]

    def __reduce__(self) -> tuple[type[StepReport], tuple[object, ...]]:
        return StepReport, tuple(getattr(self, each.name) for each in fields(self))

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, StepReport.__name__, 1)


def deferred_report(
    t: float, arc: int, u: Array, error: Array, status: str, flag: str | None, explain: Explain
) -> StepReport:
    report = object.__new__(_DeferredReport)
    vars(report).update(t=t, arc=arc, u=u, error=error, status=status, flag=flag, _explain=explain)
    return report
