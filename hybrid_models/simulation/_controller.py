"""What the simulator needs of a controller, and all that it takes as a control."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias, runtime_checkable

from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..reference import Reference


@runtime_checkable
class Controller(Protocol):
    """What ``simulate``, or a real machine, needs of a controller.

    ``dt`` is the sample time. ``None`` means continuous feedback: ``step`` is then called at any
    time and must have no side effects.

    A controller that commands jumps also has ``next_command()``, which returns ``(t, name)`` or
    None. It is asked after each sample and each jump, and a time that has passed means at once.

    ``step`` works in the order of the plant's present mode. But if the controller shows a model
    of the same size, as a ``reference`` or a ``mode``, it works in that model's order.
    """

    @property
    def dt(self) -> float | None:
        """The sample time, or None."""

    def reset(self, t: float, arc: int | None = None) -> None:
        """Start afresh at time ``t``, by default on the nominal arc there."""

    def step(self, t: float, x: Array) -> Array:
        """The input, shape (nu,), to hold until the next call."""

    def on_jump(self, t: float, name: str) -> None:
        """The plant has just made that jump."""


Control: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | Reference | Controller | None
