"""A plant under a controller that was made for another declaration of the same machine.

    plant ── x ──▶ states by name ──▶ step ──▶ inputs by name ── u ──▶ plant

Where both list their signals alike, ``step`` is called as it is. So is a user's own.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

from .core.arrays import Array
from .errors import HybridWarning
from .reference import Reference
from .system import HybridSystem, Listed, Mode, as_input, bound_model, wire

Step: TypeAlias = Callable[[float, Array], Array]
_Method = TypeVar("_Method")


class _Stepping(Protocol):
    def step(self, t: float, x: Array) -> Array: ...


def in_signals_of(
    listing: Callable[..., Listed],
) -> Callable[[_Method], _Method]:
    """Marks a ``step`` that takes exactly the signals of ``listing(self, plant, mode)``, which may
    change only at a reset or a jump. The mark is on the method, so that neither a user's subclass
    nor a wrapper that forwards attributes has it for a ``step`` of their own."""

    def marked(step: _Method) -> _Method:
        vars(step)["listing"] = listing
        return step

    return marked


def counterpart(system: HybridSystem, mode: Mode, other: HybridSystem) -> Mode | None:
    """The mode of ``other`` that has this one's name, or else its jumps, or else the only one."""
    if mode.name in bound_model(other).modes:
        return other.mode(mode)
    jumps = {jump.name: jump for jump in other.jumps}
    shared = [(jump, jumps[jump.name]) for jump in system.jumps if jump.name in jumps]
    found = [theirs.source for ours, theirs in shared if ours.source is mode]
    found += [theirs.target for ours, theirs in shared if ours.target is mode]
    found += [theirs.rest for ours, theirs in shared if ours.rest is mode and theirs.rest]
    return found[0] if found else other.modes[0] if len(other.modes) == 1 else None


def wired_step(controller: _Stepping, plant: HybridSystem, mode: Mode) -> Step:
    """``controller.step`` in the signals of the plant's ``mode``, until the next jump."""
    step = controller.step
    if (listing := getattr(step, "listing", None)) is not None:
        return _wired(step, mode, listing(step.__self__, plant, mode))  # type: ignore[attr-defined]
    shown, reference = getattr(controller, "mode", None), getattr(controller, "reference", None)
    if not (isinstance(shown, Mode) and shown.name == mode.name) and isinstance(
        reference, Reference
    ):
        shown = counterpart(plant, mode, reference.system)
    if isinstance(shown, Mode) and (shown.name == mode.name or shown not in plant.modes):
        _warn_of_another_order(mode, shown)
    return step


def _warn_of_another_order(mode: Mode, model: Mode) -> None:
    """A user's ``step`` may rearrange the signals itself, or may not: nothing can tell."""
    for kind, ours, theirs in (
        ("states", mode.state_names, model.state_names),
        ("inputs", mode.input_names, model.input_names),
    ):
        if len(ours) == len(theirs) and any(a != b and a in theirs for a, b in zip(ours, theirs)):
            warnings.warn(
                f"Mode {mode.name!r} lists the {kind} [{', '.join(ours)}], and the controller's "
                f"model [{', '.join(theirs)}]. A step of your own works in the plant's order, so "
                "it must rearrange them itself. Or list them alike.",
                HybridWarning,
                stacklevel=2,
            )


def _wired(step: Step, mode: Mode, model: Listed) -> Step:
    wiring = wire(mode, model, "the controller")
    if wiring.states is None and wiring.inputs is None:
        return step

    def rearranged(t: float, x: Array) -> Array:
        u = step(t, wiring.model_state(x))
        return wiring.plant_input(as_input(u, model, "The controller's input", t))

    return rearranged
