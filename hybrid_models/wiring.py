"""A plant under a controller that was made for another declaration of the same machine.

    plant ── x ──▶ states by name ──▶ step ──▶ inputs by name ── u ──▶ plant

Where both list their signals alike, ``step`` is called as it is.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeAlias, TypeVar

from .core.arrays import Array
from .reference import Reference
from .system import HybridSystem, Listed, Mode, as_input, wire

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
    jumps = {jump.name: jump for jump in other.jumps}
    shared = [(jump, jumps[jump.name]) for jump in system.jumps if jump.name in jumps]
    found = [each for each in other.modes if each.name == mode.name]
    found += [theirs.source for ours, theirs in shared if ours.source is mode]
    found += [theirs.target for ours, theirs in shared if ours.target is mode]
    found += [theirs.rest for ours, theirs in shared if ours.rest is mode and theirs.rest]
    return found[0] if found else other.modes[0] if len(other.modes) == 1 else None


def wired_step(controller: _Stepping, plant: HybridSystem, mode: Mode) -> Step:
    """``controller.step`` in the signals of the plant's ``mode``, until the next jump."""
    step = controller.step
    if (listing := getattr(step, "listing", None)) is not None:
        return _wired(step, mode, listing(step.__self__, plant, mode))  # type: ignore[attr-defined]
    shown, reference = getattr(controller, "mode", None), getattr(controller, "reference", None)
    if isinstance(shown, Mode) and shown.name == mode.name:
        return _wired_if_alike(step, mode, shown)
    if isinstance(reference, Reference) and (model := counterpart(plant, mode, reference.system)):
        return _wired_if_alike(step, mode, model)
    if isinstance(shown, Mode) and shown not in plant.modes:
        return _following_its_mode(controller, mode)
    return step


def _following_its_mode(controller: _Stepping, mode: Mode) -> Step:
    """It may hear of a jump late, and show its new mode only then."""
    steps: dict[Mode, Step] = {}

    def step(t: float, x: Array) -> Array:
        shown = getattr(controller, "mode", mode)
        if shown not in steps:
            steps[shown] = _wired_if_alike(controller.step, mode, shown)
        return steps[shown](t, x)

    return step


def _wired_if_alike(step: Step, mode: Mode, model: Mode) -> Step:
    """A user's controller that joins a model to a plant of another size knows both already."""
    return _wired(step, mode, model) if (mode.nx, mode.nu) == (model.nx, model.nu) else step


def _wired(step: Step, mode: Mode, model: Listed) -> Step:
    wiring = wire(mode, model, "the controller")
    if wiring.states is None and wiring.inputs is None:
        return step

    def rearranged(t: float, x: Array) -> Array:
        u = step(t, wiring.model_state(x))
        return wiring.plant_input(as_input(u, model, "The controller's input", t))

    return rearranged
