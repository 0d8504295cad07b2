"""The iterations of one step, with finer steps wherever the model's error asks for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hybrid_models.core.arrays import Array
from ocp import Gains

from ..tracker import INSTANT, Breach, Sample, Watched
from ._feedback import call_back
from ._iteration import Iteration
from ._kernels import ModeKernels
from ._steps import Steps
from ._stretch import Stretch
from ._watching import watch

_SETTLED = 0.2  # an iteration that moves no event by this share of dt may be the last
_SHARP = 1e-3  # of dt: likewise, for an event that ends the coming hold, under constraints
_ACCEPTED = 0.1  # of a tolerance: a plan that breaks a constraint by more is iterated on
_STEP_ERROR = 0.01  # of each state's motion; an interval with more is split
_GUESS_ERROR = 0.05  # likewise; a plan with more is iterated on
_WRONG = 0.25  # likewise; a plan with more is not used. One that has run away errs by about 1
_MOST_SPLITS = 32
_MOST_REFINEMENTS = 4
_MOST_EXTRA = 6  # iterations, while the plan must be mended or is wrong


@dataclass
class Outcome:
    """``failure`` says in words why the plan cannot be used. If it has ``promise``, it is still
    the best start for the next step."""

    plan: Sequence[Steps] = ()
    watched: Sequence[Watched | None] = ()
    failure: str | None = None
    promise: bool = False
    breach: Breach = field(default_factory=Breach)
    worst: float = 0.0  # the largest breach, as a share of its tolerance
    soon: float = 0.0  # likewise, by the next sample
    at_steps: float = 0.0  # likewise, of the constraints that have steps


class Replanner:
    def __init__(self, gains: Gains, kernels: Mapping[str, ModeKernels], iterations: int) -> None:
        self._gains, self._kernels, self._iterations = gains, kernels, iterations

    def __call__(self, stretches: list[Stretch], sample: Sample, z: Array, warm: bool) -> Outcome:
        """Improve the ``stretches`` in place."""
        stretches[0].z[0, 0], dt = z, stretches[0].track.dt
        plan = self._steps(stretches, sample)
        kept = [steps.kernels.constraints for steps in plan]
        cold = not warm and not all((each.flat | each.reads_input).all() for each in kept)
        may_even, evened = any((each.reads_input & ~each.reads_rate).any() for each in kept), False
        watched, done, refinements, mending, first = watch(plan, sample, evened), 0, 0, False, True
        while True:
            move = Iteration(self._gains, plan, watched, sample, z, cold and first).advance(mending)
            if move is None:
                return Outcome(failure="found no finite solution")
            before, plan = plan, self._steps(stretches, sample)
            errors, drifts = zip(*(now.errors(then) for now, then in zip(plan, before)))
            rough, drift = (float(np.concatenate(each).max()) for each in (errors, drifts))
            if not rough + drift < np.inf:
                return Outcome(failure="found no finite solution")
            new_guess = first and ((drift > _GUESS_ERROR and call_back(plan[0], before[0])) or cold)
            if rough > _STEP_ERROR and refinements < _MOST_REFINEMENTS and not new_guess:
                new_guess, refinements = _split(stretches, errors), refinements + 1
            plan = self._steps(stretches, sample) if new_guess else plan
            if may_even and not (move.solvable or evened):
                new_guess = evened = True
            watched, first = watch(plan, sample, evened), False
            if new_guess:  # such an iteration does not count
                continue
            outcome, done = _judged(plan, watched, sample, move.solvable), done + 1
            # Where the coming hold lasts until an event, its states move with that to first order.
            blurred = any(watched) and abs(_coming(plan) - _coming(before)) > _SHARP * dt
            still = move.shift < _SETTLED * dt and drift < _GUESS_ERROR and not blurred
            if still and outcome.worst < _ACCEPTED and (warm or done > 1):
                break
            # No tangent shows a step, so the next sample would not see to a breach beyond one.
            broken = (move.solvable and outcome.soon > _ACCEPTED) or outcome.at_steps > 1
            mending = done >= self._iterations and (broken or blurred)
            # Rows may have given way only because an event was not allowed to move far enough.
            needed = mending or drift > _WRONG or (not move.solvable and move.shift > dt)
            if done >= self._iterations + _MOST_EXTRA * needed:
                break
        for stretch, own in zip(stretches, errors):
            stretch.spare = own < _STEP_ERROR / 30
        if not move.reachable:
            return Outcome(failure="cannot reach its event")
        if rough > _STEP_ERROR or drift > _WRONG or blurred:
            return Outcome(failure="cannot predict its flow accurately", promise=drift < _WRONG)
        return outcome

    def _steps(self, stretches: Sequence[Stretch], sample: Sample) -> list[Steps]:
        plan: list[Steps] = []
        start, slip = 0.0, 0.0
        for stretch in stretches:
            stretch.start, stretch.slip = start, slip
            plan.append(Steps(stretch, self._kernels[stretch.track.mode.name], sample, not plan))
            start += stretch.duration
            if stretch.jumps and self._gains.restart_clock:
                slip = sample.t + start - stretch.track.end
        return plan


def _coming(plan: Sequence[Steps]) -> float:
    """How long the first input holds."""
    return float(plan[0].lengths[plan[0].owners == 0].sum())


def _split(stretches: Sequence[Stretch], errors: Sequence[Array]) -> bool:
    """More steps in each interval whose error is too large. Returns whether any were added."""
    added = False
    for stretch, own in zip(stretches, errors):
        worst = own / _STEP_ERROR
        factors = np.where(worst > 1, np.ceil(np.minimum(2 * worst, 64) ** (1 / 3)), 1)
        splits = np.minimum(stretch.splits * factors.astype(np.intp), _MOST_SPLITS)
        if (splits != stretch.splits).any():
            coarse, stretch.splits, added = replace(stretch), splits, True
            stretch.z = coarse.errors_at(stretch.at_points(stretch.edges))
    return added


def _judged(
    plan: Sequence[Steps], watched: Sequence[Watched | None], sample: Sample, solvable: bool
) -> Outcome:
    """A breach after the coming hold counts only if the linearised rows were not ``solvable``;
    otherwise the next steps will see to it. Clipping keeps a rate's bound wherever it can be."""
    outcome, unreachable = Outcome(plan, watched), 0.0
    if sample.previous is not None:
        unreachable = plan[0].kernels.limits.shortfall(sample.previous) / plan[0].stretch.track.dt
    for steps, found in zip(plan, watched):
        if found is None:
            continue
        kept, excess = steps.kernels.constraints, found.excess
        soon = steps.times - sample.t <= sample.hold * (1 + INSTANT) + steps.stretch.track.rounding
        # The next interval's input is not this step's, but the state after an event is.
        if steps is plan[0]:
            coming = np.where((steps.owners == 0)[:, None], excess, -np.inf)
        else:
            coming = np.where(soon[:, :1] & ~kept.reads_input, found.readings.values[:, 0], -np.inf)
        shares = 1 / (found.tolerances + 1e-300)
        outcome.worst = max(outcome.worst, float((excess * shares).max()))
        outcome.soon = max(outcome.soon, float((coming * shares).max()))
        outcome.at_steps = max(outcome.at_steps, float((excess * shares * kept.steps).max()))
        if kept.stepped and not solvable:  # how early a step is kept depends on the present grid
            as_written = found._replace(readings=kept.read(kept.on_own_branches(found.points)))
            excess = np.maximum(coming, as_written.excess)
        counted = (coming if solvable else excess).max(axis=0)
        counted[kept.clipped] = unreachable
        outcome.breach = outcome.breach.including(counted, found.tolerances, kept.kinds)
    return outcome
