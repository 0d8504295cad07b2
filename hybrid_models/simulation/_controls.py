"""What a user gave as ``control``: which source of input it is, and whether it suits the run."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ArgumentError, ArgumentTypeError
from ..reference import Reference, extended_arcs
from ..system import HybridSystem, Mode, bound_model
from ..trajectory import Bookmark
from ._bare_inputs import NamedConstant
from ._controller import Controller
from ._input_sources import ControllerSource, FunctionSource, InputSource, ReferenceSource


def input_source(
    control: object, start: float, resumed: Bookmark | None, system: HybridSystem
) -> InputSource:
    if isinstance(control, Reference):
        return ReferenceSource(control, start, resumed, system)
    members = ("dt", "reset", "step", "on_jump")
    if not (missing := [member for member in members if not hasattr(control, member)]):
        return ControllerSource(cast(Controller, control), start, resumed, system)
    if "step" not in missing:
        raise ArgumentTypeError(f"control has step but lacks {', '.join(missing)}.")
    if callable(control):
        _refuse_state_feedback(control)
        return FunctionSource(control, start, resumed, system)
    constant = (list, tuple, int, float, type(None), NamedConstant)
    if not (isinstance(control, constant) or hasattr(control, "shape")):
        raise ArgumentTypeError(
            f"control cannot be a {type(control).__name__}. Give numbers, a function of t, "
            "hm.Reference(trajectory), or a controller such as mpc.LQR(gains)."
        )
    return InputSource(control, start, resumed)


def _refuse_state_feedback(function: Callable[..., object]) -> None:
    try:
        inspect.signature(function).bind(0.0)
    except ValueError:  # it has no signature to check
        return
    except TypeError:
        raise ArgumentTypeError(
            "A function given as control takes the time alone. For feedback, give an object with "
            "dt, reset, step(t, x) and on_jump (see hm.Controller), or see ocp.fixed_gains."
        ) from None


def refuse_other_start(source: InputSource, system: HybridSystem) -> None:
    """The default mode is the first, which need not be the one that a tracker starts in."""
    expected, first = getattr(source.control, "mode", None), system.modes[0].name
    if isinstance(reference := getattr(source.control, "reference", None), Reference):
        arcs = extended_arcs(reference)
        if arcs.number_to_start(source.start, system.modes[0]) < arcs.number_to_start(source.start):
            return  # an event at the very start leads from the first mode to the tracker's
    if (
        isinstance(expected, Mode)
        and expected.name != first
        and expected.name in bound_model(system).modes
    ):
        raise ArgumentError(
            f"At t = {source.start:g} the tracker's reference is in mode {expected.name!r}, but a "
            f"run starts in {first!r} unless told otherwise. Give mode=."
        )


def refuse_unused(source: InputSource, modes: tuple[Mode, ...]) -> None:
    given = type(source) in (InputSource, FunctionSource) and source.control is not None
    if given and not any(mode.nu for mode in modes) and np.size(cast(ArrayLike, source.control)):
        raise ArgumentError("control is given, but no mode of this system has an input.")
