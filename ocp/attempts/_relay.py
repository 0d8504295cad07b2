"""Which solver gets a program, and when IPOPT takes over from the stage-wise one."""

from __future__ import annotations

from hybrid_models.core.arrays import Array

from ..solvers import MOST_ITERATIONS, Bounds, Options, Progress, Scaled, Solution, Start
from ._built import Solvers

# IPOPT's iterations times the Jacobian's nonzeros, in all, after failures on a costly program. That
# is about a minute; on a robot, the usual retries would take an hour to find no plan.
_MOST_WORK = 3e7
_FEWEST_WORTH_TRYING = 25  # iterations


class Relay:
    """For one request, in which the user has asked for that solver to go ``first``, or for none."""

    def __init__(self, first: str | None, progress: Progress | None, accuracy: float) -> None:
        self._first, self._progress, self._accuracy = first, progress, accuracy
        self._work_left = _MOST_WORK
        self.iterations = 0  # of both solvers, in the last call

    @property
    def can_afford_ipopt(self) -> bool:
        return self._work_left > _MOST_WORK / 2

    def solve(
        self,
        solvers: Solvers,
        scaled: Scaled,
        start: Array | Solution,
        rows: Bounds,
        kind: Start,
        options: Options,
    ) -> Solution:
        given, self.iterations = (scaled, start, rows, self._progress), 0

        def by_ipopt(options: Options) -> Solution:
            solution = solvers.ipopt(options, kind).solve(*given)
            self.iterations += solution.iterations
            return solution

        if (stagewise := solvers.stagewise(scaled, self._first)) is None:
            return by_ipopt(options)
        ours = stagewise.solve(*given, options, kind, self._accuracy)
        self.iterations = ours.iterations
        if ours.converged:
            return ours
        if not solvers.program.is_costly:  # then IPOPT is as quick, and has the rest of the request
            self._first = "ipopt"
            return by_ipopt(options)
        size = len(solvers.program.jacobian.rows)
        most = int(self._work_left / size) // _FEWEST_WORTH_TRYING * _FEWEST_WORTH_TRYING
        if not most or kind is not Start.COLD:  # a cold start follows any other that fails
            return ours
        most = min(most, int(options.get("max_iter", MOST_ITERATIONS)))
        theirs = by_ipopt({**options, "max_iter": most})
        self._work_left -= size * theirs.iterations
        return theirs if theirs.converged or theirs.iterations < most else ours
