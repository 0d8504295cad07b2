"""The simulator's entrance: check the arguments, and start a run."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_choice, as_count, as_instance, as_positive, as_vector
from ..core.integrators import METHODS, Accuracy
from ..errors import ArgumentError, HybridWarning, SimulationError
from ..mechanics import fitted_state, umpire_of
from ..system import HybridSystem, Mode, Unmatched, Wiring, held_input, wire_inputs, wire_states
from ..trajectory import Bookmark, Trajectory, provenance_of
from ._commanded_run import CommandedRun
from ._commands import Commands, listed_commands, worth_asking
from ._contact_events import Start, as_given
from ._controller import Control
from ._controls import input_source, refuse_other_start, refuse_unused
from ._input_sources import ControllerSource
from ._run import Budget, Run
from ._wrong_way import put_behind


def simulate(
    system: HybridSystem,
    x0: ArrayLike,
    t_span: tuple[float, float],
    control: Control = None,
    mode: Mode | str | None = None,
    resume: Trajectory | None = None,
    rtol: float = 1e-10,
    atol: float = 1e-12,
    *,
    method: str = "dop853",
    stop_after: int | None = None,
    max_step: float | None = None,
    max_events: int = 100_000,
    max_steps: int = 1_000_000,
    commands: Commands | None = None,
) -> Trajectory:
    """Run ``system`` from ``x0`` in ``mode`` over ``t_span``. By default that is the first mode, or
    on contacts the one that the state and the input call for.

    ``control`` is nothing (zero input), a constant, a function of ``t``, a ``Reference`` (its
    feedforward, picked by the plant's jump count) or a ``Controller``, which is reset first.
    ``resume`` is an earlier run that ended at ``t_span[0]``: its mode, control, controller state,
    sample grid and commands go on.

    A reference or a tracker may come from another system. Its states and inputs are matched to the
    plant's by name, and the rest by position. A constant lists the inputs of the first mode that
    has any, and goes by the same rule across jumps; a function lists those of the present mode.

    ``commands`` lists pairs ``(t, jump)`` that fire commanded jumps. If given, even empty, it
    replaces the commands of a reference or a controller.

    ``method`` is ``"dop853"``, or ``"radau"`` for stiff flows. ``stop_after`` ends the run just
    after that many events. ``max_step`` bounds the step, which only matters for narrow features
    in a flow, an input function or a guard's Callback. Passing ``max_events`` or ``max_steps``
    raises ``SimulationError``, and accumulating events raise ``ZenoError``; both carry the
    trajectory so far.
    """
    as_instance(system, HybridSystem, "system")
    start, end = as_vector(t_span, ("start", "end"), "t_span").tolist()
    if end < start:
        raise ArgumentError(f"t_span must run forwards, not from {start:g} to {end:g}.")
    bookmark = None
    if resume is not None:
        bookmark = provenance_of(as_instance(resume, Trajectory, "resume")).bookmark
        if bookmark is None:
            raise ArgumentError("resume must be a run that simulate finished in this process.")
        if abs(resume.t_span[1] - start) > 1e-9 * max(1, abs(start)):
            raise ArgumentError(
                f"The resumed run ended at t = {resume.t_span[1]:.9g}, so t_span must start "
                f"there, not at {start:.9g}."
            )
        start = resume.t_span[1]
        mode = resume.arcs[-1].mode if mode is None else mode
        control = cast(Control, bookmark.control) if control is None else control
    first = system.modes[0] if mode is None else system.mode(mode)
    if as_positive(rtol, "rtol") < 1e-15:
        raise ArgumentError(f"rtol is {rtol:g}, but double precision ends at 1e-15.")
    accuracy = Accuracy(rtol, as_positive(atol, "atol"), as_choice(method, METHODS, "method"))
    budget = Budget(
        as_count(max_events, "max_events", 0),
        as_count(max_steps, "max_steps"),
        None if stop_after is None else as_count(stop_after, "stop_after"),
        None if max_step is None else as_positive(max_step, "max_step"),
    )
    if resume is not None and bookmark is not None:
        bookmark = _handed_over(bookmark, resume, first, x0)
    source = input_source(control, start, bookmark, system)
    refuse_unused(source, system.modes)
    umpire, how = umpire_of(system), Start.TRUSTED
    if mode is None and umpire is None:
        refuse_other_start(source, system)
    x = as_vector(x0, first.state_names, f"x0 in mode {first.name!r}")
    if umpire is not None and not (resume is not None and np.array_equal(x, resume.x_final)):
        now = umpire.touched(as_given(umpire, start, x, np.zeros(first.nu), accuracy, end - start))
        x, how = now.x, Start.GUESSED if mode is None else Start.CHECKED
        first = umpire.apparent_mode(now) if mode is None else first
    if bookmark is None:
        source.begin(first, x)
    sample_time = source.dt if isinstance(source, ControllerSource) else None
    longest = min(filter(None, [sample_time, budget.step, end - start]), default=1.0)
    if stop_after is None and (end - start) / longest > max_steps:
        raise ArgumentError(
            f"{end - start:g} s in steps of at most {longest:g} s is more than max_steps = "
            f"{max_steps:,}. Shorten t_span or raise max_steps."
        )
    span = start, max(end, start)
    listed = listed_commands(commands, system, source, span, bookmark)
    if listed is None and not worth_asking(source, system):
        run = Run(system, source, accuracy, budget, *span)
    else:
        run = CommandedRun(system, source, accuracy, budget, *span, listed, bookmark)
    if bookmark is not None:
        run.trusted = bookmark.trusted
    run.start = how
    trajectory = run.complete(first, x)
    # A run that is cut short by an event may well end between another guard's rise and its fall.
    doubts = [] if run.loop.events == stop_after else run.doubts()
    doubts = put_behind(run.loop.modes) + doubts
    run.close()
    for doubt in doubts:
        warnings.warn(doubt, HybridWarning, stacklevel=2)
    return trajectory


def run_to_event(
    system: HybridSystem,
    mode: Mode,
    x0: Array,
    span: tuple[float, float],
    control: Control,
    accuracy: Accuracy,
    budget: Budget,
) -> Trajectory:
    """One of the many runs of a search. It fails unless ``stop_after`` events come in time."""
    source = input_source(control, span[0], None, system)
    refuse_unused(source, system.modes)
    x = as_vector(x0, mode.state_names, f"x0 in mode {mode.name!r}")
    x = fitted_state(system, mode, span[0], x)
    source.begin(mode, x)
    run = Run(system, source, accuracy, budget, *span)
    trajectory = run.complete(mode, x)
    if run.loop.events != budget.stop_after:
        count, length = f"{run.loop.events} of {budget.stop_after}", span[1] - span[0]
        words = [f"only {count} jumps happen within {length:g} s.", *run.doubts()]
        raise SimulationError(" ".join(words), trajectory)
    run.close()
    return trajectory


def _handed_over(bookmark: Bookmark, resume: Trajectory, mode: Mode, x0: ArrayLike) -> Bookmark:
    """For a run that goes on in ``mode``, which may be that of another system."""
    last, x = resume.arcs[-1].mode, as_vector(x0, mode.state_names, f"x0 in mode {mode.name!r}")
    if last.name == mode.name and np.array_equal(x, resume.x_final):
        order = wire_states(last, mode, "this system")
        if order is not None and not np.array_equal(x, x[order]):
            raise ArgumentError(
                f"x0 is the resumed run's last state, which lists [{', '.join(last.state_names)}], "
                f"but this system lists [{', '.join(mode.state_names)}]. Give "
                f"x_final[{order.tolist()}]."
            )
    try:
        u = Wiring(inputs=wire_inputs(mode, last, "the resumed run")).plant_input(bookmark.u)
    except Unmatched:
        u = held_input(last, mode, bookmark.u)
    return replace(bookmark, u=u)
