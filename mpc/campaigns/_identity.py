"""Enough about a campaign to tell a changed one from the same one on another machine.

A checkpoint holds this text and is refused if it differs, so its spelling is part of that format.
"""

from __future__ import annotations

import casadi as ca
import numpy as np

from hybrid_models import HybridSystem
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.mechanics import contacts_of
from hybrid_models.reference import extended_arcs
from hybrid_models.system import ModeModel, bound_model
from hybrid_models.trajectory import dense
from ocp.gains import gain_schedule

from ..scenario import fall_conditions
from ..tracker import Tracker, settings_of
from ._bench import Bench

_ARGUMENTS = ("dt", "switching", "horizon", "intervals", "iterations")
_POINTS = 7


def identify(bench: Bench) -> dict[str, str]:
    scenario = bench.scenario
    timing = [scenario.t_span, scenario.push_time, scenario.delay, scenario.late_detection]
    falls = [_spelled(relation.text) for relation in fall_conditions(scenario)]
    return {
        "trackers": repr({name: _describe(tracker) for name, tracker in bench.trackers.items()}),
        "disturbances": repr([bench.sizes, timing, scenario.parameters, falls]),
        "plant": repr([dict(bench.plant.parameters), _samples(bench.plant)]),
        **({"functions": repr(values)} if (values := _function_values(bench)) else {}),
    }


def _function_values(bench: Bench) -> list[list[str]]:
    """Along the reference, each expression that calls a table or an opaque function. Its text has
    only the function's name, and an arbitrary point may be out of the function's range."""
    given = [*fall_conditions(bench.scenario)]
    for tracker in bench.trackers.values():
        given += [row for limits in settings_of(tracker).limits.values() for row in limits.rows]
    systems = [bench.plant, *(tracker.reference.system for tracker in bench.trackers.values())]
    columns = [relation.residual.sx for relation in given]
    columns += [rules for system in systems for _, rules in _declared(system)]
    known: dict[str, Array | float] = {**bench.plant.parameters}
    for arc in bench.reference.trajectory.arcs:
        times = arc.t[0] + arc.duration * (np.arange(_POINTS) + 0.47) / _POINTS
        names = ("t", *arc.mode.state_names, *arc.mode.input_names)
        known |= dict(zip(names, [times, *dense(arc).path.sample(times).T]))
    values = []
    for column in columns:
        free = ca.symvar(column)
        if (results := _results_of_calls(column)).numel():
            points = np.zeros((_POINTS, len(free)))
            for k, symbol in enumerate(free):
                points[:, k] = known.get(symbol.name(), 0.47)
            table = Native([stack(free)], [results]).batch(_POINTS, points)[0]
            values.append(_rounded(table))
    return values


def _results_of_calls(column: ca.SX) -> ca.SX:
    """Rather than the column itself, whose terms may cancel and leave nothing but rounding."""
    graph = ca.Function("graph", ca.symvar(column), [column])
    if not graph.find_functions(0):
        return stack([])
    nodes = graph.instructions_sx()
    calls = [k for k in range(graph.n_instructions()) if graph.instruction_id(k) == ca.OP_CALL]
    used = [(k, i) for k in calls for i, at in enumerate(graph.instruction_output(k)) if at >= 0]
    return stack([nodes[k].get_output(i) for k, i in used])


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
    for model, rules in _declared(system):
        x, u = np.split(np.linspace(0.31, 0.83, model.mode.nx + model.mode.nu), [model.mode.nx])
        samples.append(_rounded(model.native(rules)(0.47, x, u, bound.p)[0]))
    return samples


def _declared(system: HybridSystem) -> list[tuple[ModeModel, ca.SX]]:
    """Of a contact system, what all its modes are made from, whichever have been built."""
    if (catalogue := contacts_of(system)) is not None:
        return [(catalogue.free, stack([_rules(catalogue.free), catalogue.equations.summary]))]
    return [(model, _rules(model)) for model in bound_model(system).modes.values()]


def _rules(model: ModeModel) -> ca.SX:
    rules = [part for jump in model.jumps for part in (jump.guard, jump.reset, jump.conditions)]
    return stack([model.flow, *rules, *(command.reset for command in model.commands)])


def _rounded(values: Array) -> list[str]:
    return [f"{value:.5g}" for value in np.ravel(values)]
