"""By how much a plant breaks the constraints that a tracker has for its model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import casadi as ca
import numpy as np

from hybrid_models import HybridSystem, Mode
from hybrid_models.core.arrays import Array
from hybrid_models.core.expressions import stack
from hybrid_models.core.kernels import Native
from hybrid_models.core.relations import Relation
from hybrid_models.system import ModeModel, Unmatched, bound_model, wire
from hybrid_models.wiring import counterpart

from ..tracker import Tracker, settings_of


class Excess:
    """In one ``mode`` of the plant, with the plant's own outputs and parameters."""

    def __init__(self, plant: HybridSystem, mode: Mode, tracker: Tracker) -> None:
        own = bound_model(plant).mode(mode)
        model = counterpart(plant, mode, tracker.reference.system)
        self._low, self._high = np.full(mode.nu, -np.inf), np.full(mode.nu, np.inf)
        self._residuals = residuals(own, [])
        if model is None:
            return
        try:
            wiring = wire(mode, model, "the tracker")
        except Unmatched:  # a trial ends where it comes to this mode
            return
        # In a mode of contacts that the reference lacks, what holds in all of its own modes counts.
        known = settings_of(tracker).limits
        limits = [known[model.name]] if model.name in known else list(known.values())
        self._low = wiring.plant_input(np.min([each.low for each in limits], axis=0))
        self._high = wiring.plant_input(np.max([each.high for each in limits], axis=0))
        texts = set.intersection(*({row.text for row in each.rows} for each in limits))
        names = {
            **dict.fromkeys(model.input_names, ca.SX(0)),  # for any that the plant lacks
            **{ours: own.scope[theirs] for theirs, ours in wiring.names(mode, model).items()},
        }
        self._residuals = residuals(own, [r for r in limits[0].unrated if r.text in texts], names)

    def __call__(self, times: Array, x: Array, u: Array, p: Array) -> Array:
        """A row per time, and a column per constraint; positive where that is broken."""
        rows = self._residuals.batch(len(x), times[:, None], x, u, p)[0]
        return np.hstack([rows, self._low - u, u - self._high])


def residuals(
    model: ModeModel, relations: Sequence[Relation], names: Mapping[str, ca.SX] | None = None
) -> Native:
    """``names`` has what else the relations may call the mode's signals."""
    scope, where = {**(names or {}), **model.scope}, f"mode {model.mode.name!r}"
    return model.native(stack([relation.residual.bind(scope, where) for relation in relations]))
