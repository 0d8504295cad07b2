"""Derivatives of a run's end and its event times with respect to its start and parameters."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .core.arrays import Array, Mask
from .core.checks import as_count, check_size
from .core.integrators import product, transitions
from .core.polynomials import PolynomialPath
from .core.scales import first_positive
from .errors import HybridWarning
from .groups import Group, groups_of
from .linearization import linearize_events
from .prediction import Perturbation
from .reference import ExtendedArc, Reference, extended_arcs, motion_sizes
from .switching import Fault, Side, Switching, Trouble
from .system import bound_model
from .trajectory import Trajectory, as_trajectory

_MOST_VARIABLES, _MOST_PASSES = 200, 200_000  # of second derivatives
_SAME_BEND = 1e-5  # of a second derivative, between two orders of simultaneous impacts


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """Derivatives of the final state ``x`` and of the event times ``tau``, a row for each.

    Columns follow the first mode's states and ``system.parameters``. With ``order=2``, ``d2x``
    (nx, m, m) and ``d2tau`` (events, m, m) are the Hessians with respect to (x0, p) together.
    """

    dx_dx0: Array
    dx_dp: Array
    dtau_dx0: Array
    dtau_dp: Array
    d2x: Array | None = field(default=None, repr=False)
    d2tau: Array | None = field(default=None, repr=False)


class Differentiated(NamedTuple):
    """``caveats`` has, by arc, the words for derivatives that hold on one side of a switch only.
    ``sides`` are those of the switches that the first and the last arc begin on."""

    sensitivity: Sensitivity
    caveats: list[list[str]]
    sides: tuple[Side | None, Side | None]


def sensitivity(trajectory: Trajectory, order: int = 1) -> Sensitivity:
    """Differentiate a run through all its events, and through the switches inside its flows. Each
    arc keeps its own input.

    Raises ``LinearizationError`` for a grazing or accumulated event, for simultaneous ones whose
    order matters, and for a run that slides along, grazes or ends on a switch. A run that starts on
    one gets the derivatives for the side that it moves to, and a warning names those that differ
    on the other. Among simultaneous events, each time is that at which its own guard is met.
    """
    found = differentiate(as_trajectory(trajectory), as_count(order, "order", 1, 2))
    for words in [words for on_arc in found.caveats for words in on_arc][:1]:
        warnings.warn(words, HybridWarning, stacklevel=2)
    return found.sensitivity


def differentiate(trajectory: Trajectory, order: int = 1) -> Differentiated:
    if order == 2:
        _check_hessians(trajectory)
    reference = Reference(trajectory)
    jumps, arcs = linearize_events(reference), extended_arcs(reference)
    names = (*arcs[0].mode.state_names, *trajectory.system.parameters)
    n, size = arcs[0].mode.nx, len(names)
    constants, caveats = np.eye(size)[n:], []
    z, delays = np.eye(size)[:n], np.zeros((len(jumps) + 2, size))  # the run's own ends stay put
    groups, after_group = groups_of(reference), {}
    for number, arc in enumerate(arcs):
        inputs = np.zeros((arc.mode.nu, size))
        first = np.vstack([z, inputs, constants])
        for fault in arc.switching(order).faults:
            if fault.of_motion:
                raise fault.error()
        z = _arc_transition(trajectory, arc) @ np.vstack([z, constants])
        last = np.vstack([z, inputs, constants])
        if number < len(jumps):
            delays[number + 1], z = jumps[number].time @ last, jumps[number].saltation @ last
        if number in groups:
            after_group[number + groups[number].count - 1] = _one_map(groups[number]) @ last
        z = after_group.get(number, z)
        felt = _one_sided(arc, arc.switching(order), first, last, delays[number : number + 2])
        caveats.append([_caveat(fault, np.array(names)[columns]) for fault, columns in felt])
    delays = delays[1:-1]
    hessians = _hessians(reference, np.vstack([z, delays])) if order == 2 else (None, None)
    found = Sensitivity(z[:, :n], z[:, n:], delays[:, :n], delays[:, n:], *hessians)
    sides = arcs[0].switching().inner("start"), arcs[-1].switching().inner("start")
    return Differentiated(found, caveats, sides)


def _one_map(group: Group) -> Array:
    if group.order_matters:
        raise group.refusal("the run has no single derivative")
    return group.saltation


def _one_sided(
    arc: ExtendedArc, switching: Switching, first: Array, last: Array, delays: Array
) -> list[tuple[Fault, Mask]]:
    """The faults that leave the other derivatives alone, each with the columns that feel it.

    ``first`` and ``last`` are the derivatives of (x, u, p) at the arc's ends, ``delays`` those of
    its ends' times.
    """
    felt = [(fault, fault.felt_by(first)) for fault in switching.faults]
    for crossing in switching.at("start"):
        trouble = Trouble.AT_EVENT if arc.index else Trouble.STARTS
        felt.append(
            (crossing.fault._replace(trouble=trouble), crossing.parts_from_event(first, delays[0]))
        )
    for crossing in switching.at("end"):
        trouble = Trouble.ENDS if arc.event is None else Trouble.AT_EVENT
        felt.append(
            (crossing.fault._replace(trouble=trouble), crossing.parts_from_event(last, delays[1]))
        )
    felt = [(fault, columns) for fault, columns in felt if columns.any()]
    for fault, _ in felt:
        if fault.trouble is Trouble.AT_EVENT or (fault.of_motion and fault.trouble is Trouble.ENDS):
            raise fault.error()
    return felt


def _caveat(fault: Fault, names: Array) -> str:
    return (
        f"{fault} Those with respect to {', '.join(names)} are for changes that keep it on its "
        "side. Declare the switch as a jump to choose the side."
    )


def _arc_transition(trajectory: Trajectory, arc: ExtendedArc) -> Array:
    """∂x_end / ∂(x_start, p)."""
    bound, path = bound_model(trajectory.system), arc.nominal_path
    nx, p = arc.mode.nx, bound.p
    if not arc.nominal.duration:
        return np.eye(nx, nx + len(p))
    jacobians = bound.mode(arc.mode).parameter_jacobians

    # Counted from the arc's start, so that a late clock loses nothing; and in the states' sizes.
    local = PolynomialPath(path.times - path.start, path.pieces)
    sizes = np.r_[motion_sizes(trajectory, arc.mode).scales[:nx], first_positive(np.abs(p))]
    ratios = sizes / sizes[:nx, None]

    def matrix(times: Array) -> Array:
        times = arc.switching().outside_layers(times, path.start)
        x, u = np.hsplit(local.sample_exactly(times), [nx])
        found = jacobians.batch(len(times), path.start + times[:, None], x, u, p)[0]
        return found.reshape(len(times), nx, -1) * ratios

    where = f"mode {arc.mode.name!r}" + f" (with t counted from {path.start:.9g})" * bool(
        path.start
    )
    crossings = arc.switching().at("inside")
    times = np.array([crossing.time - path.start for crossing in crossings])
    grid = np.union1d(local.times, times)
    steps = transitions(matrix, grid, where, tolerance=arc.tolerance)[0]
    kept = np.r_[:nx, nx + arc.mode.nu : nx + arc.mode.nu + len(p)]
    kicks = [each.saltation[np.ix_(kept, kept)] * sizes / sizes[:, None] for each in crossings]
    if kicks:
        steps = np.insert(steps, np.searchsorted(grid, times), kicks, axis=0)
    return product(steps)[:nx] / ratios


def _check_hessians(trajectory: Trajectory) -> None:
    """They take a pass along each arc for each pair of states and parameters."""
    size = trajectory.arcs[0].mode.nx + len(trajectory.system.parameters)
    what = "For order=2, the number of states and parameters"
    check_size(size, _MOST_VARIABLES, what, "Linearization.predict follows one direction.")
    passes = size * (size + 1) // 2 * len(trajectory.arcs)
    what = "For order=2, the number of arcs times the pairs of states and parameters"
    check_size(passes, _MOST_PASSES, what, "Take a shorter run.")


def _hessians(reference: Reference, jacobian: Array) -> tuple[Array, Array]:
    """From second derivatives along the axes and along the sums of two of them.

    H_ij = (D²[s_i e_i + s_j e_j] − s_i² D²[e_i] − s_j² D²[e_j]) / (2 s_i s_j)

    ``jacobian`` has the first derivatives of the final state, and then of the event times.
    """
    trajectory, size = reference.trajectory, jacobian.shape[1]
    n, nx = trajectory.arcs[0].mode.nx, trajectory.arcs[-1].mode.nx

    def bend(direction: Array) -> Array:
        z0, dp, events = direction[:n], direction[n:], len(trajectory.events)
        run = Perturbation(reference, z0, None, dp, 2, events, one_sided=True)
        return 2 * np.r_[run.courses[-1].ends[1, nx:], run.delays[:, 1]]

    def along(direction: Array) -> Array:
        found = bend(direction)
        # The opposite change meets simultaneous impacts in the opposite order.
        for group in list(groups_of(reference).values())[:1]:
            sizes = motion_sizes(trajectory, trajectory.arcs[-1].mode).scales[:nx]
            terms = (
                np.abs(found[:nx]) + np.abs(jacobian[:nx] @ direction / sizes).max() ** 2 * sizes
            )
            if (np.abs(bend(-direction) - found)[:nx] > _SAME_BEND * terms).any():
                raise group.refusal("the run has a first derivative but no second")
        return found

    axes = np.column_stack([along(axis) for axis in np.eye(size)])
    steps = _alike_steps(trajectory, jacobian, axes)
    hessians = axes[:, :, None] * np.eye(size)
    for i, j in combinations(range(size), 2):
        direction = np.zeros(size)
        direction[[i, j]] = steps[[i, j]]
        mixed = along(direction) - axes @ direction**2
        hessians[:, i, j] = hessians[:, j, i] = mixed / (2 * steps[i] * steps[j])
    return hessians[:nx], hessians[nx:]


def _alike_steps(trajectory: Trajectory, slopes: Array, bends: Array) -> Array:
    """Steps in (x0, p) of like effect, so that none is lost in the rounding of another."""
    first, last = trajectory.arcs[0].mode, trajectory.arcs[-1].mode
    start, end = trajectory.t_span
    moves = motion_sizes(trajectory, last).moves[: last.nx]
    moves = np.r_[moves, np.full(len(trajectory.events), end - start)]
    per_move = 1 / np.where(moves > 0, moves, np.inf)[:, None]
    effects = np.maximum(np.abs(slopes) * per_move, np.sqrt(np.abs(bends) * per_move)).max(axis=0)
    own = motion_sizes(trajectory, first).magnitudes[: first.nx]
    own = np.r_[own, np.abs(bound_model(trajectory.system).p)]
    return 1 / first_positive(np.maximum(effects, 1 / np.where(own > 0, own, np.inf)))
