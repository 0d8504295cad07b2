"""A mode's tools, kept from one run for the next. Making them costs more than a short run."""

from __future__ import annotations

import weakref

from ...core.integrators import Accuracy, make_stepper
from ...core.portable import Link, Snapshot, parts_of
from ...system import BoundModel, Mode
from ._mode_tools import ModeTools


class Loan:
    """``tools`` as if they were new, their ``parts`` and, once there is one, their ``link``."""

    def __init__(self, bound: BoundModel, mode: Mode, accuracy: Accuracy, guarded: bool) -> None:
        model, self._key, self.accuracy = bound.mode(mode), (mode, guarded), accuracy
        self.tools = ModeTools(model, make_stepper(model.ode, bound.p, accuracy, 0.0), guarded)
        self.parts = parts_of(self.tools)
        self.link: Link | None = None
        self._as_new = Snapshot(self.parts)
        self._reusable = not self.tools.stepper.needs_python  # whose fields are all its state

    def give_back(self, bound: BoundModel) -> None:
        if not self._reusable:
            return
        self.tools.stepper.hold(self.tools.stepper.u)  # which lets go of a user's controller
        self._as_new.restore()
        _SPARES.setdefault(bound, {})[self._key] = self


_SPARES: weakref.WeakKeyDictionary[BoundModel, dict[tuple[Mode, bool], Loan]]
_SPARES = weakref.WeakKeyDictionary()


def borrow(bound: BoundModel, mode: Mode, accuracy: Accuracy, guarded: bool) -> Loan:
    spare = _SPARES.get(bound, {}).pop((mode, guarded), None)
    return spare if spare and spare.accuracy == accuracy else Loan(bound, mode, accuracy, guarded)
