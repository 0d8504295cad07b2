"""Whether a trajectory ends at rest, and the input that holds it there."""

from __future__ import annotations

import numpy as np

from ..core.arrays import Array, Mask
from ..core.scales import RESOLUTION, fastest_rates, finite_magnitudes, first_positive
from ..system import Mode, bound_model
from ..trajectory import Trajectory, dense
from ._motion_sizes import ROUNDING, flow_terms, flushed, motion_sizes

_NEAR_REST = 1e-5  # of each state's motion
_STEADY_DRIFT = 1e-6  # of a state's motion, over the trajectory's duration
_LATER = np.array([0.0, 0.37, 1.61])  # in durations; out of step with any forcing
_LATELY = np.array([0.02, 0.05, 0.1])  # before the end, in durations of the last arc
_MOST_ITERATIONS = 30


def holding_input(trajectory: Trajectory) -> Array | None:
    """An input with f(t, x, u) = 0 at the final state, if there is one then and at later times.

    A rate counts as zero if the state's own error explains it, or a move by a small share of the
    motion, unless it has been creeping on at that rate.
    """
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    model, nx, sizes = bound.mode(arc.mode), arc.mode.nx, motion_sizes(trajectory, arc.mode)
    (start, end), x, moves = trajectory.t_span, arc.x[-1], sizes.moves[:nx]
    mean_rates = moves / (end - start or np.inf)
    unnoticed = np.spacing(np.abs(x)) / (end - start or np.inf)  # such a rate changes no digit

    def allowed(u: Array, share: float) -> Array:
        slopes, terms = flow_terms(model, np.array([end]), np.r_[x, u][None], bound.p)
        errors = np.maximum(sizes.errors[:nx], share * moves)
        return unnoticed + ROUNDING * terms + slopes[:, :nx] @ errors

    slack = allowed(arc.u[-1], _NEAR_REST) + _NEAR_REST * mean_rates
    later = end + (arc.duration or end - start or 1.0) * _LATER
    asked = later if model.ode.reads_time else later[:1]
    inputs = np.array([_least_rates(trajectory, t, slack, sizes.magnitudes[nx:]) for t in asked])
    u, rates = inputs[0], model.ode.flow.batch(len(asked), asked[:, None], x, inputs, bound.p)[0]
    most = np.array([allowed(each, _NEAR_REST) for each in inputs])
    moving = ~(np.abs(rates) <= most + _NEAR_REST * mean_rates).all(axis=0)
    clear = np.abs(rates[0]) > allowed(u, 0.0) + _STEADY_DRIFT * mean_rates
    moving |= clear & _steady(trajectory, rates[0])
    if not moving.any() or _held_by_rounded_trim(trajectory, later):
        return u
    return arc.u[-1].copy() if _all_but_balanced(trajectory, later, moving) else None


def _held_by_rounded_trim(trajectory: Trajectory, later: Array) -> bool:
    """Whether the last arc starts at rest but for the last digits of its one constant input, as a
    hover does. Such a state drifts off with no equilibrium, so it must not be unstable too."""
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    model, x, u, times = bound.mode(arc.mode), arc.x[0], arc.u[0], np.r_[arc.t[0], later]
    if not (arc.u == u).all():
        return False
    rates = model.ode.flow.batch(len(times), times[:, None], x, u, bound.p)[0]
    slopes, terms = flow_terms(model, times[:1], np.r_[x, u][None], bound.p)
    explained = RESOLUTION * slopes[:, len(x) :] @ np.abs(u) + ROUNDING * terms
    if not (np.abs(rates) <= explained).all():
        return False
    A = model.ode.jacobian(times[0], x, u, bound.p)[0].reshape(len(x), len(x))
    return bool(fastest_rates(-A)[0] * arc.duration < 1)


def _all_but_balanced(trajectory: Trajectory, times: Array, moving: Mask) -> bool:
    """Whether the last input has an equilibrium that differs from the final state only beyond the
    digits that are resolved, as after a long settling or with a rounded trim.

    The way there is (sI − A)⁻¹ f for a small s. A state that coasts has none, and goes on by f / s.
    A state at zero, such as a speed, has the size at which it would move one that is not.
    """
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    model, x, duration = bound.mode(arc.mode), arc.x[-1], times[-1] - times[0]
    rates = model.ode.flow.batch(len(times), times[:, None], x, arc.u[-1], bound.p)[0]
    A = model.ode.jacobian(times[0], x, arc.u[-1], bound.p)[0].reshape(len(x), len(x))
    if not (np.isfinite(A).all() and np.isfinite(rates).all()):
        return False
    ways = np.abs(np.linalg.solve(RESOLUTION / duration * np.eye(len(x)) - A, rates.T)).max(axis=1)
    sizes = np.where(ways <= RESOLUTION * np.abs(x), np.abs(x), 0.0)
    gains = np.abs(A) * duration
    for _ in x:
        with np.errstate(all="ignore"):
            handed = np.where((gains > 0) & (sizes[:, None] > 0), sizes[:, None] / gains, np.inf)
        sizes = np.where(sizes > 0, sizes, finite_magnitudes(handed.min(axis=0)))
    return bool((ways <= RESOLUTION * sizes)[moving | (sizes > 0)].all())


def idle_inputs(trajectory: Trajectory) -> Mask:
    """The inputs that move nothing at the end but for rounding, as where contacts take all of
    their force. That shows beside what they do in the system's other modes."""
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    point, nx = (arc.t[-1], arc.x[-1], arc.u[-1], bound.p), arc.mode.nx

    def holds(mode: Mode) -> Array:
        return finite_magnitudes(bound.mode(mode).jacobians(*point)[0].reshape(nx, -1)[:, nx:])

    # The first mode of a system with contacts is the free one.
    others = {trajectory.system.modes[0], *(each.mode for each in trajectory.arcs)}
    signals, own = (arc.mode.state_names, arc.mode.input_names), holds(arc.mode)
    usual = np.max([holds(m) for m in others if (m.state_names, m.input_names) == signals], axis=0)
    # Rounding may also spill to a state that the input drives in no mode.
    sizes = motion_sizes(trajectory, arc.mode).scales[:nx, None]
    spilled = (own == usual) & (own / sizes <= ROUNDING * (usual / sizes).max(axis=0))
    return np.asarray(((own <= ROUNDING * usual) | spilled).all(axis=0))


def _least_rates(trajectory: Trajectory, t: float, slack: Array, input_sizes: Array) -> Array:
    """Gauss-Newton on f(t, x, u) = 0 from the last input; each rate counts by its ``slack``."""
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    model, x, u = bound.mode(arc.mode), arc.x[-1], arc.u[-1]
    moving = ~idle_inputs(trajectory)
    for _ in range(_MOST_ITERATIONS if moving.any() else 0):
        rate = model.ode.flow(t, x, u, bound.p)[0]
        B = model.jacobians(t, x, u, bound.p)[0].reshape(len(x), -1)[:, len(x) :] * moving
        if not (np.isfinite(rate).all() and np.isfinite(B).all() and rate.any()):
            break
        # A row with next to no slack would hide the others from the solver.
        with np.errstate(all="ignore"):
            needed = (np.abs(rate) + slack)[:, None] / np.abs(B)
        reach = np.where(np.isfinite(needed), needed, 0.0).max(axis=0)
        sizes = first_positive(flushed(np.maximum(input_sizes, np.abs(u))), flushed(reach))
        rows = first_positive(flushed(slack + 1e-9 * np.abs(B) @ sizes))
        columns = first_positive(np.abs(B / rows[:, None]).max(axis=0))
        step = np.linalg.lstsq(B / rows[:, None] / columns, rate / rows, rcond=None)[0] / columns
        u = u - step
        if (np.abs(step) <= ROUNDING * np.abs(u)).all():
            break
    return u


def _steady(trajectory: Trajectory, rate: Array) -> Mask:
    """Which states have been moving at about this rate for a while."""
    arc, bound = trajectory.arcs[-1], bound_model(trajectory.system)
    times = arc.t[-1] - arc.duration * _LATELY
    x, u = np.hsplit(dense(arc).path.sample(times), [arc.mode.nx])
    earlier = bound.mode(arc.mode).ode.flow.batch(len(times), times[:, None], x, u, bound.p)[0]
    return (np.abs(earlier - rate).max(axis=0) <= 0.1 * np.abs(rate)) & (arc.duration > 0)
