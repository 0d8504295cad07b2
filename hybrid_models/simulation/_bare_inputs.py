"""A constant or a function of time as the control: bare numbers, which the modes give names."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..errors import HybridWarning
from ..system import Listed, Mode, Wiring, as_input, picks


@dataclass(frozen=True)
class NamedConstant:
    """The numbers ``given`` for the first mode with inputs, and the ``values`` that they have given
    to names so far. ``last`` has the inputs of the latest mode that had any."""

    given: object
    values: Mapping[str, float] = field(default_factory=dict)
    last: tuple[str, ...] = ()

    def entering(self, mode: Mode, t: float) -> NamedConstant:
        """An input keeps its value all through a run. A new one takes the place of an old one."""
        names = mode.input_names
        if all(name in self.values for name in names):
            return NamedConstant(self.given, self.values, names)
        if len(names) == len(self.last):
            problem = f"The constant control does not carry over to mode {mode.name!r}"
            last = np.array([self.values[name] for name in self.last])
            u = Wiring(inputs=picks(self.last, names, problem)).plant_input(last)
        else:
            u = as_input(self.given, mode, "control", t)
        return NamedConstant(self.given, {**dict(zip(names, u.tolist())), **self.values}, names)


@dataclass(frozen=True)
class CheckedSignal:
    """A ``function`` that gives the inputs of ``mode``, for a plant that is wired to that."""

    function: Callable[[float], ArrayLike]
    mode: Listed
    wiring: Wiring

    def __call__(self, t: float) -> Array:
        return self.wiring.plant_input(as_input(self.function(t), self.mode, "control(t)", t))


def warn_of_moved_inputs(before: Mode, after: Mode, t: float) -> bool:
    """A function may follow the modes, as ``run.input`` does, or may not: nothing can tell."""
    old, new = before.input_names, after.input_names
    moved = len(old) == len(new) and any(b != a and b in old for a, b in zip(old, new))
    if moved:
        warnings.warn(
            f"At t = {t:.6g} the inputs change from [{', '.join(old)}] in mode {before.name!r} to "
            f"[{', '.join(new)}] in mode {after.name!r}. control(t) has no names, and is read in "
            "the order of the present mode. List the inputs that both modes have at the same "
            "places, or give a Reference or a controller.",
            HybridWarning,
            stacklevel=6,
        )
    return moved
