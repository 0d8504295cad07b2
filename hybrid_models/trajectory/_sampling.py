"""Values along arcs, at many times at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import casadi as ca
import numpy as np

from ..core.arrays import Array, Indices
from ..core.expressions import Expression, Formula
from ..core.kernels import Native
from ..core.opaque import refuse_failures
from ..errors import ArgumentError
from ..system import HybridSystem, bound_model
from ._parts import Arc, dense

Reader = Callable[[Arc, Array, Array], Array]  # an arc, times, and its signals at them

PHASE_TIME, PHASE_DURATION = "phase_time", "phase_duration"


def evaluator(system: HybridSystem, expression: Expression | str) -> Reader:
    """An expression, or the signal of that name, along any arc of ``system``."""
    named = system[expression] if isinstance(expression, str) else expression
    formula, bound = Formula(named, "The sampled expression"), bound_model(system)
    natives: dict[str, Native] = {}

    def evaluate(arc: Arc, times: Array, values: Array) -> Array:
        name, nx = arc.mode.name, arc.mode.nx
        if name not in natives:
            model = bound.modes[name]
            start, duration = ca.SX.sym("start"), ca.SX.sym("duration")
            clock = {PHASE_TIME: model.t - start, PHASE_DURATION: duration}
            natives[name] = Native(
                [*model.arguments, start, duration], [model.bind(formula, **clock)]
            )
        arguments = times[:, None], values[:, :nx], values[:, nx:], bound.p
        found = natives[name].batch(len(times), *arguments, dense(arc).path.start, arc.duration)[0]
        return refuse_failures(found, times, formula.what)

    return evaluate


def gather_by_arc(times: Array, numbers: Indices, values: Callable[[int, Array], Array]) -> Array:
    """``values(arc number, times)`` for each arc among ``numbers``, put back in order."""
    if not len(times):
        return values(0, times)
    parts = [(rows, values(number, times[rows])) for number, rows in _groups(numbers)]
    if len({part.shape[1:] for _, part in parts}) > 1:
        raise ArgumentError(
            "These times fall in modes of different size, so they do not fit one array. Ask for "
            "one arc's times, or sample a signal that all modes have."
        )
    result = np.empty((len(times), *parts[0][1].shape[1:]))
    for rows, part in parts:
        result[rows] = part
    return result


def _groups(numbers: Indices) -> Iterator[tuple[int, Indices]]:
    order = np.argsort(numbers, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        yield int(numbers[rows[0]]), rows
