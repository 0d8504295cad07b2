"""The linear-quadratic regulator with jumps: P⁻ = Sᵀ P⁺ S at each event."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hybrid_models import ArgumentError, Linearization, Reference, linearize
from hybrid_models.core.checks import Array, as_choice, as_count, as_positive
from hybrid_models.core.integrators import product, transitions
from hybrid_models.core.polynomials import Path, constant_piece

from ..errors import RiccatiError
from ..gains import Gains, Schedule
from ..stages import Stages, sample_arc, stage_count
from ..weights import Weight, as_weight, for_mode
from ._continuous import ContinuousArc
from ._infinite_horizon import (
    Stretch,
    hamiltonian_stretch,
    jump_stretch,
    stage_stretch,
    stationary,
    symmetric,
)

MOST_STAGES = 1_000_000
JUMP_MAPS = ("saltation", "reset", "identity")


def jump_lqr(
    reference: Reference,
    Q: Any,
    R: Any,
    Qf: Any = None,
    dt: float | None = None,
    *,
    restart_clock: bool = False,
    jump_map: str = "saltation",
) -> Gains:
    """The gains that minimise ∫ zᵀQz + vᵀRv dt + zᵀ Qf z about ``reference``.

    A weight is a scalar, a diagonal, a matrix or a function of time, or a dict of those by mode
    name. With ``dt`` the input is held over stages of about that length; without, the feedback
    is continuous.

    A periodic reference gets the stabilising periodic solution, and takes no ``Qf``. On a finite
    one, ``Qf=None`` means the cost of staying for ever if the reference ends at rest, and no
    terminal cost otherwise. ``RiccatiError`` says why a reference cannot be stabilised.

    ``restart_clock`` designs for a tracker that restarts the reference's clock at each event,
    which an autonomous gait allows. ``jump_map`` is for comparisons: ``"reset"`` carries P across
    events by the reset's Jacobian alone, ``"identity"`` ignores them.
    """
    linearization = linearize(reference)
    dt = checked_sample_time(reference, dt)
    jumps = jump_matrices(linearization, dt, restart_clock, jump_map)
    system, arcs = reference.system, reference._arcs
    weights = [(Weight(Q, system, a.mode, "Q"), Weight(R, system, a.mode, "R")) for a in arcs]
    models: list[Any] = [
        ContinuousArc(linearization, base, *pair)
        if dt is None
        else sample_arc(linearization, base, dt, _joined(*pair), jump)
        for base, (pair, jump) in enumerate(zip(weights, jumps))
    ]
    last, multipliers, neutral, rest = arcs[-1].mode, None, 0, None
    if reference.periodic:
        if Qf is not None:
            raise ArgumentError(
                "A periodic reference has no end, so it takes no Qf. Did you mean dt=?"
            )
        P, multipliers, neutral = stationary(_stretches(models, jumps), "This periodic reference")
    elif Qf is not None:
        final = for_mode(Qf, system, last, "Qf")
        P = as_weight(final(arcs[-1].t[-1]) if callable(final) else final, last.state_names, "Qf")
    elif reference._rest_input is not None:
        P, multipliers, neutral, rest = _at_rest(reference, dt, *weights[-1])
    else:
        P = np.zeros((last.nx, last.nx))
    with np.errstate(over="ignore", invalid="ignore"):
        schedules = _sweep(models, jumps, P)
        if reference.periodic:  # a second period polishes the algebraic solution
            schedules = _sweep(models, jumps, schedules[0].P[0])  # type: ignore[index]
    if not all(np.isfinite(schedule.K).all() for schedule in schedules):
        raise RiccatiError("The cost-to-go overflows: Q sees a growing motion that no input holds.")
    tables = [_joined(*pair)(schedule.times) for pair, schedule in zip(weights, schedules)]
    return Gains(reference, dt, schedules, tables, restart_clock, multipliers, neutral, rest)


def checked_sample_time(reference: Reference, dt: Any) -> float | None:
    if dt is None:
        return None
    dt = as_positive(dt, "dt")
    if reference.period is not None and dt > 1.5 * reference.period:
        raise ArgumentError(f"dt = {dt:g} is longer than the period, {reference.period:.6g} s.")
    count = sum(stage_count(arc.duration, dt) for arc in reference._arcs)
    as_count(count, f"The number of stages at dt = {dt:g}", 1, MOST_STAGES)
    return dt


def jump_matrices(
    linearization: Linearization, dt: float | None, restart_clock: bool, jump_map: str
) -> list[Array | None]:
    """For each arc, [S S_u] of the event that ends it, or None."""
    reference = linearization.reference
    as_choice(jump_map, JUMP_MAPS, "jump_map")
    matrices: list[Array | None] = [None] * len(reference._arcs)
    for base, (jump, event) in enumerate(zip(linearization._jumps, reference._events)):
        model, name = reference.system._models[event.jump.source.name], repr(event.jump.name)
        if restart_clock and model.time_varying:
            raise ArgumentError(
                f"restart_clock needs an autonomous system, but mode {model.mode.name!r} or one "
                "of its jumps depends on time."
            )
        if dt is None and model.jump(event.jump.name).reads_input:
            raise ArgumentError(
                f"Jump {name} reads the input, so an impulse just before it would cost nothing "
                "and the continuous-time design is ill-posed. Give dt."
            )
        size = jump.nx + jump.nu
        if jump_map == "identity" and len(jump.reset) != jump.nx:
            raise ArgumentError(f"Jump {name} changes the state's size, so it cannot be ignored.")
        exact = jump.restarted if restart_clock else jump.saltation
        choices = {"saltation": exact, "reset": jump.reset, "identity": np.eye(jump.nx, size)}
        matrices[base] = choices[jump_map][:, :size]
    return matrices


def _joined(Q: Weight, R: Weight) -> Any:
    def weight(times: Array) -> Array:
        states, inputs = Q(times), R(times)
        nx, size = states.shape[1], states.shape[1] + inputs.shape[1]
        both = np.zeros((len(times), size, size))
        both[:, :nx, :nx], both[:, nx:, nx:] = states, inputs
        return both

    return weight


def _stretches(models: Sequence[Any], jumps: Sequence[Any]) -> Iterator[Stretch]:
    for model, jump in zip(models, jumps):
        if isinstance(model, Stages):
            for k, weight in enumerate(model.weights):
                yield stage_stretch(model.step(k), weight, model.flow.shape[1])
        else:
            yield from [*model.stretches, jump_stretch(jump[:, : model.nx])]


def _sweep(models: Sequence[Any], jumps: Sequence[Any], P: Array) -> list[Schedule]:
    """Backwards from the cost-to-go ``P`` after the last arc and its jump."""
    schedules = []
    for model, jump in zip(models[::-1], jumps[::-1]):
        schedule = _sampled(model, P) if isinstance(model, Stages) else _continuous(model, jump, P)
        P = schedule.P[0]  # type: ignore[index]
        schedules.append(schedule)
    return schedules[::-1]


def _sampled(stages: Stages, P: Array) -> Schedule:
    count, nx, size = stages.flow.shape
    gains, costs = np.empty((count, size - nx, nx)), np.empty((count + 1, nx, nx))
    costs[-1] = P if stages.jump is None else stages.jump[:, :nx].T @ P @ stages.jump[:, :nx]
    for k in reversed(range(count)):
        step = stages.step(k)
        total = stages.weights[k] + step.T @ P @ step
        gains[k] = np.linalg.solve(total[nx:, nx:], total[nx:, :nx])
        P = costs[k] = symmetric(total[:nx, :nx] - total[:nx, nx:] @ gains[k])
    return Schedule(stages.times, gains, costs, stages)


def _continuous(model: ContinuousArc, jump: Array | None, P: Array) -> Schedule:
    nx = model.nx
    path = model.solve(P if jump is None else jump[:, :nx].T @ P @ jump[:, :nx])
    costs, gains = np.hsplit(path.nodes(), [nx * nx])
    gains = gains.reshape(len(gains), gains.shape[1] // nx, nx)
    return Schedule(path.times, gains[:-1], costs.reshape(-1, nx, nx), path=path)


def _at_rest(
    reference: Reference, dt: float | None, Q: Weight, R: Weight
) -> tuple[Array, Array, int, Schedule]:
    """The algebraic solution at the equilibrium where the reference ends."""
    last, system = reference._arcs[-1], reference.system
    nx, end = last.mode.nx, last.t[-1:]
    point = end[0], last.x[-1], reference._rest_input, system._values
    jacobian = system._models[last.mode.name].jacobians(*point)[0].reshape(nx, -1)
    what = "With Qf=None the rest at the reference's end lasts for ever, but it"

    def constant(matrix: Array) -> Any:
        return lambda times: np.broadcast_to(matrix, (len(times), *matrix.shape))

    if dt is not None:
        times = end[0] + np.array([0, dt])
        phi, cost = transitions(
            constant(jacobian), times, "the rest", constant(_joined(Q, R)(end)[0])
        )
        P, multipliers, neutral = stationary([stage_stretch(phi[0, :nx], cost[0], nx)], what)
        return P, multipliers, neutral, _sampled(Stages(times, phi[:, :nx], cost, None), P)
    A, B = np.hsplit(jacobian, [nx])
    pull = np.linalg.solve(R(end)[0], B.T)
    hamiltonian = np.block([[A, -B @ pull], [-Q(end)[0], -A.T]])
    h = 1 / max(np.abs(np.linalg.eigvals(hamiltonian)).max(), 1.0)
    phi = product(transitions(constant(hamiltonian), np.array([0, h]), "the rest")[0])
    P, _, neutral = stationary([hamiltonian_stretch(phi)], what)
    K = pull @ P
    multipliers = np.exp(np.linalg.eigvals(A - B @ K))
    path = Path(end[0] + np.array([0, 1.0]), [constant_piece(np.r_[P.ravel(), K.ravel()])])
    rest = Schedule(path.times, K[None], np.array([P, P]), path=path)
    return P, multipliers[np.argsort(-np.abs(multipliers))], neutral, rest
