"""Enough about a campaign to tell a changed one from the same one on another machine.

A checkpoint holds this text and is refused if it differs, so its spelling is part of that format.
"""

from __future__ import annotations

import numpy as np

from hybrid_models import HybridSystem
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.reference import extended_arcs
from hybrid_models.system import bound_model
from ocp.gains import gain_schedule

from ..scenario import fall_conditions
from ..tracker import Tracker, settings_of
from ._bench import Bench

_ARGUMENTS = ("dt", "switching", "horizon", "intervals", "iterations")


def identify(bench: Bench) -> dict[str, str]:
    scenario = bench.scenario
    timing = [scenario.t_span, scenario.push_time, scenario.delay, scenario.late_detection]
    falls = [_spelled(relation.text) for relation in fall_conditions(scenario)]
    return {
        "trackers": repr({name: _describe(tracker) for name, tracker in bench.trackers.items()}),
        "disturbances": repr([bench.sizes, timing, scenario.parameters, falls]),
        "plant": repr([dict(bench.plant.parameters), _samples(bench.plant)]),
    }


def _describe(tracker: Tracker) -> list[object]:
    reference, settings = tracker.reference, settings_of(tracker)
    size_of_gains = sum(np.abs(arc.K).sum() for arc in gain_schedule(tracker.gains).arcs)
    size_of_states = sum(np.abs(arc.nominal.x).sum() for arc in extended_arcs(reference))
    return [
        type(tracker).__name__,
        f"{size_of_gains + size_of_states:.5g}",
        *(getattr(tracker, key, None) for key in _ARGUMENTS),
        *(
            (
                each.low.tolist(),
                each.high.tolist(),
                [_spelled(r.text) for r in each.rows],
                each.hard,
            )
            for each in settings.limits.values()
        ),
        settings.debounce,
        settings.fade,
        settings.faded,
        reference.extension,
        _metric(tracker),
    ]


def _spelled(relation: str) -> str:
    return relation.replace(", ...)", ", …)")


def _metric(tracker: Tracker) -> list[str] | None:
    """A default metric follows from the reference, and is spelled by the ranges of its states."""
    settings = settings_of(tracker)
    if settings.metric is None or settings.metric_given:
        return None if settings.metric is None else _rounded(settings.metric)
    ranges = np.ptp(np.vstack([arc.x for arc in tracker.reference.trajectory.arcs]), axis=0)
    return _rounded(np.diag((np.maximum(ranges, 0.05 * ranges.max()) + 1e-300) ** -2.0))


def _samples(system: HybridSystem) -> list[list[str]]:
    """Each mode's flow, guards and resets at one arbitrary point."""
    bound, samples = bound_model(system), []
    for model in bound.modes.values():
        rules = [part for jump in model.jumps for part in (jump.guard, jump.reset, jump.conditions)]
        rules += [command.reset for command in model.commands]
        x, u = np.split(np.linspace(0.31, 0.83, model.mode.nx + model.mode.nu), [model.mode.nx])
        samples.append(_rounded(model.native(stack([model.flow, *rules]))(0.47, x, u, bound.p)[0]))
    return samples


def _rounded(values: Array) -> list[str]:
    return [f"{value:.5g}" for value in np.ravel(values)]
