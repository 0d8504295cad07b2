"""Why a run cannot go on, in the user's terms."""

from __future__ import annotations

from ..core.arrays import Array
from ..core.checks import non_finite
from ..errors import SimulationError, ZenoError
from ..system import Jump
from .loop import Loop, Outcome


def of_outcome(outcome: Outcome, loop: Loop) -> SimulationError:
    if outcome == Outcome.DEAD_END:
        return _dead_end(loop)
    tools = loop.modes[loop.current]
    jump = tools.model.jumps[loop.firing].jump
    if outcome == Outcome.TOO_MANY_EVENTS:
        return too_many_events(jump, loop)
    if outcome == Outcome.RESET_NOT_FINITE:
        return bad_reset(jump, tools.watch.guards[loop.firing].x_after, loop)
    if outcome == Outcome.GUARD_UNBOUNDED:
        return SimulationError(
            f"The guard of jump {jump.name!r} varies too fast at t = {loop.t:.9g} for its zeros to "
            "be found. Look for a division by nothing, or for large terms that cancel."
        )
    assert outcome == Outcome.GUARD_UNDEFINED
    return SimulationError(
        f"The guard of jump {jump.name!r} is NaN from t = {loop.t:.9g} on. A guard must be "
        "defined wherever its mode can be."
    )


def _dead_end(loop: Loop) -> SimulationError:
    tools, t = loop.modes[loop.current], loop.t
    stepper, mode = tools.stepper, tools.model.mode
    where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(mode.state_names, stepper.x))
    rate = stepper.ode.flow(t, stepper.x, stepper.input_at(t), stepper.p)[0]
    bad = non_finite(rate, [f"d{name}/dt" for name in mode.state_names])
    cause = (
        f"is not finite ({bad})" if bad
        else "is not finite just ahead" if stepper.undefined
        else "blows up or is discontinuous"
    )  # fmt: skip
    return SimulationError(
        f"The flow of mode {mode.name!r} {cause} at t = {t:.9g}, where {where}. "
        "Check the flow, or declare a jump that leaves the mode before this."
    )


def bad_reset(jump: Jump, x_after: Array, loop: Loop) -> SimulationError:
    models = loop.modes[loop.current].model.jumps
    doubtful = any(model.condition_may_fail for model in models if model.jump is jump)
    part = "reset or the condition (when=)" if doubtful else "reset"
    return SimulationError(
        f"The {part} of jump {jump.name!r} at t = {loop.t:.9g} is not finite: "
        f"{non_finite(x_after, jump.target.state_names)}."
    )


def accumulation(jump: Jump, loop: Loop) -> ZenoError:
    at_once = (
        " They come with no time between them, as they do if a guard has the wrong sign: each "
        "must be positive while its mode lasts."
    )
    return ZenoError(
        f"Events of jump {jump.name!r} accumulate at t = {loop.t:.9g}, after {loop.events} events "
        "(Zeno behaviour). End the run sooner, or give the jump a mode to settle in: "
        "Jump(..., rest=mode)." + at_once * loop.immediate
    )


def too_many_events(jump: Jump, loop: Loop) -> SimulationError:
    return SimulationError(
        f"The run has more than max_events = {loop.most_events:,} events; the next is "
        f"jump {jump.name!r} at t = {loop.t:.9g}. Shorten t_span or raise max_events."
    )


def too_many_steps(most: int, stiff: bool, loop: Loop) -> SimulationError:
    tools = loop.modes[loop.current]
    advice = (
        'The flow is stiff: use method="radau".'
        if stiff
        else "Shorten t_span, loosen rtol or raise max_steps. If the flow switches, as "
        "with sign(x), declare the switch as a jump."
    )
    return SimulationError(
        f"The run needs more than max_steps = {most:,} steps: at t = {loop.t:.6g} in mode "
        f"{tools.model.mode.name!r} they are {tools.stepper.h:.2g} s long. {advice}"
    )


def too_large(loop: Loop) -> SimulationError:
    return SimulationError(
        f"At t = {loop.t:.6g} the run's {loop.steps:,} steps fill "
        f"{loop.tape.piece_count / 2**27:.1f} GiB. Shorten t_span, loosen rtol, or raise "
        "max_steps to allow more."
    )
