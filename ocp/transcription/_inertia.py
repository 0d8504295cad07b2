"""A mechanism's signals on one scale, by their inertia.

Contact forces cancel other forces only to rounding. What is left must not pass for a motion, nor
for an effect of an input, and only a comparison with the other signals can tell.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Array
from hybrid_models.core.kernels import Native
from hybrid_models.core.scales import typical
from hybrid_models.mechanics import Catalogue, ContactModel

from ._formulation import Formulation
from ._motion import Motion

_FAR = 100.0
_SAMPLES = np.array([0.0, 0.43, 1.0])

_kernels: WeakKeyDictionary[Catalogue, Native] = WeakKeyDictionary()


class Inertia(NamedTuple):
    """In units of √M q: the ``worth`` of a unit of each quantity over the plan's duration, or zero
    for none, and how far the loads and the speeds alone would ``carry`` the mechanism."""

    worth: Array
    carry: float

    def alike(self, sizes: Array) -> Array:
        """For each quantity, what is worth as much as the largest of these; or zero."""
        most = max(self.carry, float(np.nan_to_num(self.worth * sizes, posinf=0.0).max()))
        return np.divide(most, self.worth, out=np.zeros(len(sizes)), where=self.worth > 0)

    def unless_beyond(self, steps: Array, sizes: Array) -> Array:
        """Zero for each of the ``steps`` that is worth far more than the largest of these."""
        alike = self.alike(sizes)
        return np.where((alike > 0) & (steps > _FAR * alike), 0.0, steps)


def inertia_of(problem: Formulation, motion: Motion) -> Inertia:
    """Nothing has any worth in a system that is wired by hand."""
    worth, first = np.zeros(problem.quantities), problem.phases[0]
    if not isinstance(first.model, ContactModel):
        return Inertia(worth, 0.0)
    rows = []
    for phase, part in zip(problem.phases, motion.phases):
        times = problem.t0 + motion.start(phase.number) + part.duration * _SAMPLES
        for t, point in zip(times, motion.arguments(phase.number, _SAMPLES)):
            signals = point[phase.of_x], point[phase.of_u], motion.shared[: problem.parameter_count]
            rows.append(_kernel(first.model)(t, *signals)[0])
    roots, pushes, (load, speed) = np.split(
        typical(np.nan_to_num(rows, posinf=0.0)), [first.mode.nx // 2, -2]
    )
    seconds, numbers = float(motion.durations.sum()), problem.numbers[0]
    worth[numbers[first.of_x]] = np.r_[roots, roots * seconds]
    worth[numbers[first.of_u]] = pushes * seconds**2
    return Inertia(worth, float(max(load * seconds**2, speed * seconds)))


def _kernel(model: ContactModel) -> Native:
    """√M's diagonal; then the largest, over that, of each input's forces, the loads and M v."""
    if (catalogue := model.catalogue) not in _kernels:
        equations = catalogue.equations
        roots = ca.sqrt(ca.diag(equations.mass))
        load = equations.snapshot.symbolic.call(equations.arguments)[2]
        forces = ca.horzcat(ca.jacobian(equations.force, model.u), load, roots**2 * equations.v)
        largest = [ca.mmax(ca.fabs(column) / roots) for column in ca.horzsplit(ca.densify(forces))]
        _kernels[catalogue] = model.native(ca.vertcat(roots, *largest))
    return _kernels[catalogue]
