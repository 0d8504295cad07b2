"""The symbolic parts of a problem's programs. Each is built once, whatever the mesh."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import partial
from typing import Generic, TypeVar

import casadi as ca
import numpy as np

from hybrid_models.core.arrays import Indices, Mask
from hybrid_models.core.progress import say

from ...solvers import Element
from ._derivatives import differentiated
from ._flow import Flow
from ._shooting import Shooting

_Kind = TypeVar("_Kind", Element, Flow)
Make = Callable[[], tuple[ca.SX, ca.SX]]  # arguments and outputs


class _Made(Generic[_Kind]):
    """Those of one kind, each with the places of its variables and of its constants."""

    def __init__(self, keeps_states: bool) -> None:
        self._keeps_states = keeps_states
        self._distinct: dict[str, _Kind] = {}
        self._by_key: dict[Hashable, tuple[_Kind, Indices, Indices]] = {}

    def get(
        self, key: Hashable, make: Make, varying: Mask, kind: Callable[[ca.SX, ca.SX, ca.SX], _Kind]
    ) -> tuple[_Kind, Indices, Indices]:
        key = key, varying.tobytes()
        if key not in self._by_key:
            arguments, outputs = make()
            used = np.array(ca.which_depends(outputs, arguments, 1, False), dtype=bool)
            used[: outputs.numel() - 1] |= self._keeps_states
            varied, fixed = np.flatnonzero(varying & used), np.flatnonzero(~(varying & used))
            y, d = (arguments[columns.tolist(), 0] for columns in (varied, fixed))
            # Phases that say the same thing share an element, and so are evaluated together.
            identity = ca.Function("element", [y, d], [outputs]).serialize()
            if identity not in self._distinct:
                say("building derivatives")
                self._distinct[identity] = kind(y, d, outputs)
            self._by_key[key] = self._distinct[identity], varied, fixed
        return self._by_key[key]


class Elements:
    def __init__(self) -> None:
        self._algebraic: _Made[Element] = _Made(keeps_states=False)
        self._flows: _Made[Flow] = _Made(keeps_states=True)  # their variables begin with all of x
        self._shootings: dict[tuple[Flow, int], Shooting] = {}

    def algebraic(
        self, key: Hashable, make: Make, varying: Mask, often: bool = True
    ) -> tuple[Element, Indices, Indices]:
        return self._algebraic.get(key, make, varying, partial(differentiated, often=often))

    def flow(self, key: Hashable, make: Make, varying: Mask) -> tuple[Flow, Indices, Indices]:
        return self._flows.get(key, make, varying, Flow)

    def shooting(self, flow: Flow, substeps: int) -> Shooting:
        if (flow, substeps) not in self._shootings:
            self._shootings[flow, substeps] = Shooting(flow, substeps)
        return self._shootings[flow, substeps]
