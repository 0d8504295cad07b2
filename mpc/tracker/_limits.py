"""A tracker's constraints, sorted by mode into input bounds and general rows."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

import casadi as ca
import numpy as np

from hybrid_models import ArgumentError, HybridSystem, Mode, Reference
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import column, stack
from hybrid_models.core.opaque import failure_of
from hybrid_models.core.relations import Relation, Relations, read_relations, simple_bound
from hybrid_models.groups import listed_modes
from hybrid_models.system import ModeModel, bound_model
from ocp.phase import rate_name

from ..errors import TrackingError


@dataclass
class ModeLimits:
    """``low <= u <= high``, and ``residual <= 0`` for each of ``rows``.

    A row that bounds an input's rate by a constant is hard, and is also in ``fall`` or ``rise``:
    the limits of the input's change over one sample. ``clipped`` says which rows those are.
    """

    low: Array
    high: Array
    fall: Array
    rise: Array
    rows: list[Relation] = field(default_factory=list)
    hard: list[bool] = field(default_factory=list)
    reads_rate: list[bool] = field(default_factory=list)
    clipped: list[bool] = field(default_factory=list)

    def clip(self, u: Array, previous: Array | None = None) -> Array:
        """Into the limits of the rate from the ``previous`` inputs, and then into the bounds."""
        if previous is not None:
            least, most = self.reach(previous)
            u = np.minimum(np.maximum(u, least), most)
        u = np.minimum(np.maximum(u, self.low), self.high)
        if not math.isfinite(sum(u.tolist())):
            raise ArgumentError("x is so far from the reference that the input overflows.")
        return u

    def reach(self, previous: Array) -> tuple[Array, Array]:
        """The lowest and the highest input that the rates allow."""
        return previous.max(axis=0) + self.fall, previous.min(axis=0) + self.rise

    def shortfall(self, previous: Array) -> float:
        """By how much those miss the bounds."""
        least, most = self.reach(previous)
        return float(np.maximum(least - self.high, self.low - most).max(initial=0))

    @property
    def unrated(self) -> list[Relation]:
        """The rows that one instant of a run is enough to judge."""
        return [row for row, rated in zip(self.rows, self.reads_rate) if not rated]

    def describe(self, mode: Mode, index: int, upper: bool) -> str:
        """Words for a bound of an input."""
        sign, limit = ("<=", self.high[index]) if upper else (">=", self.low[index])
        return f"{mode.input_names[index]} {sign} {limit:g}"


def rate_symbols(model: ModeModel) -> dict[str, ca.SX]:
    """What ``ocp.rate`` of each of the mode's inputs is bound to."""
    names = list(map(rate_name, model.mode.input_names))
    return dict(zip(names, column(names).elements()))


class _ModeNames(Collection[str]):
    """It also contains the modes that a system with contacts has yet to build."""

    def __init__(self, system: HybridSystem) -> None:
        self._system = system

    def __contains__(self, name: object) -> bool:
        try:
            return isinstance(name, str) and self._system.mode(name).name == name
        except ArgumentError:
            return False

    def __iter__(self) -> Iterator[str]:
        return (mode.name for mode in self._system.modes)

    def __len__(self) -> int:
        return len(self._system.modes)


def read_limits(
    reference: Reference, dt: float | None, constraints: Relations, hard: Relations | bool = ()
) -> dict[str, ModeLimits]:
    """By the name of each listed mode, and of any other that a constraint is kept to.
    ``hard=True`` makes all ``constraints`` hard."""
    system, modes = reference.system, listed_modes(reference)
    known = _ModeNames(system)
    given = [(r, hard is True) for r in read_relations(constraints, "constraints", known)]
    if not isinstance(hard, bool):
        given += [(relation, True) for relation in read_relations(hard, "hard", known)]
    modes += tuple(system.mode(relation.mode) for relation, _ in given if relation.mode is not None)
    models = {mode.name: bound_model(system).mode(mode) for mode in modes}
    limits = {m.name: ModeLimits(*np.outer([-1, 1, -1, 1], np.full(m.nu, np.inf))) for m in modes}
    rates = {name: rate_symbols(model) for name, model in models.items()}
    for relation, is_hard in given:
        if relation.equality:
            raise ArgumentError(
                f"A tracker's constraints must be inequalities, not '{relation.text}'."
            )
        names = [n for n, model in models.items() if relation.applies(n, model.scope | rates[n])]
        # If it applies nowhere, binding it in any mode raises an error that names the stray.
        for name in names or [modes[0].name]:
            _add(limits[name], models[name], rates[name], relation, is_hard, dt)
    return limits


def _add(
    limits: ModeLimits,
    model: ModeModel,
    rates: dict[str, ca.SX],
    relation: Relation,
    hard: bool,
    dt: float | None,
) -> None:
    residual, names = model.bind(relation.residual, **rates), model.mode.input_names
    if bound := simple_bound(residual, model.u):
        _tighten(limits.low, limits.high, *bound, f"mode {model.mode.name!r}, {names[bound[0]]}")
        return
    if residual.is_constant() and float(residual) <= 0:
        return
    reads_rate = any(name in rates for name in relation.residual.names)
    if reads_rate and dt is None:
        raise ArgumentError(
            f"'{relation.text}' limits the change from one sample to the next, but these gains "
            "are for continuous feedback. Design them with dt=."
        )
    if bound := simple_bound(residual, stack(list(rates.values()))):
        index, low, high = bound
        what = f"mode {model.mode.name!r}, the change of {names[index]} over a sample"
        _tighten(limits.fall, limits.rise, index, low * (dt or 0), high * (dt or 0), what)
    limits.rows.append(relation)
    limits.hard.append(hard or bool(bound))
    limits.reads_rate.append(reads_rate)
    limits.clipped.append(bool(bound))


def refuse_failure(
    system: HybridSystem, mode: Mode, limits: dict[str, ModeLimits], t: float, x: Array, u: Array
) -> None:
    """A constraint's function may fail along a prediction, but not where the plant is."""
    bound, rows = bound_model(system), limits[mode.name].unrated
    model = bound.mode(mode)
    failures = failure_of(stack([model.bind(row.residual) for row in rows]))
    for row, failure in zip(rows, model.native(failures)(t, x, u, bound.p)[0]):
        if math.isnan(failure):
            raise TrackingError(
                f"The constraint '{row.text}' has no value at t = {t:.6g} in mode {mode.name!r}."
            )


def _tighten(lows: Array, highs: Array, index: int, low: float, high: float, what: str) -> None:
    low = lows[index] = max(lows[index], low)
    high = highs[index] = min(highs[index], high)
    if low > high:
        raise ArgumentError(
            f"In {what} must be at least {low:g} and at most {high:g}, which cannot both hold."
        )
