"""A drawing in numbers, along a motion."""

from __future__ import annotations

from typing import NamedTuple

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.expressions import stack
from ..core.figures import broken
from ..core.kernels import Native
from ..core.opaque import refuse_failures
from ..errors import ArgumentError
from ..system import Drawing, ModeModel, Polylines, bound_model, formulas_of, read_drawing
from ..trajectory import Trajectory

SIDE = [0, 2]  # x and z, which a plane has


class Pose(NamedTuple):
    """Rows of (x, y, z), with NaN between polylines. ``balls`` are the lone points."""

    scenery: Array
    links: Array
    balls: Array


class _Sketch:
    """One mode's drawing. Its scenery is the first polyline in the plane, and in space each one
    that reads no signal."""

    def __init__(self, model: ModeModel, given: Drawing | None) -> None:
        drawing = formulas_of(model.mode).drawing if given is None else given
        if not any(line.size for line in drawing.lines):
            raise ArgumentError(
                f"Mode {model.mode.name!r} has no drawing=, so it cannot be shown. Give one to the "
                "mode or to this call; a robot from load_urdf has a .drawing."
            )
        self.dimensions = drawing.dimensions
        lines = model.drawing if given is None else [model.bind(line) for line in given.lines]
        self._kernel = model.native(*lines)
        self._balls = [k for k, line in enumerate(lines) if line.numel() == self.dimensions]
        drawn = [k for k, line in enumerate(lines) if line.numel() > self.dimensions]
        self._scenery = drawn[:1]
        if self.dimensions == 3:
            signals = stack([model.t, model.x, model.u])
            self._scenery = [k for k in drawn if not ca.depends_on(lines[k], signals)]
        self._links = [k for k in drawn if k not in self._scenery]

    def pose(self, t: float, x: Array, u: Array, p: Array, origin: Array) -> Pose:
        found = self._kernel(t, x, u, p)
        lines = [_in_space(line.reshape(-1, self.dimensions)) + origin for line in found]
        refuse_failures(np.vstack(lines)[None], np.array([t]), "The drawing")
        layers = self._scenery, self._links, self._balls
        return Pose(*(broken(lines[k] for k in layer).reshape(-1, 3) for layer in layers))


def poses_at(
    trajectory: Trajectory, times: Array, drawing: Polylines | None
) -> tuple[list[Pose], bool]:
    """The poses, and whether any mode's drawing is in space. ``drawing`` replaces the modes'."""
    bound, given = bound_model(trajectory.system), None
    if drawing is not None:
        given = read_drawing(drawing)
    modes = {arc.mode.name: arc.mode for arc in trajectory.arcs}
    sketches = {name: _Sketch(bound.mode(mode), given) for name, mode in modes.items()}
    origins, poses = _origins(trajectory), []
    for t, number in zip(times.tolist(), np.searchsorted(trajectory.event_times, times, "right")):
        sketch = sketches[trajectory.arcs[number].mode.name]
        x, u = trajectory.state(t), trajectory.input(t)
        poses.append(sketch.pose(t, x, u, bound.p, origins[number]))
    return poses, any(sketch.dimensions == 3 for sketch in sketches.values())


def _origins(trajectory: Trajectory) -> Array:
    """For each arc, where the jumps before it have moved its drawing."""
    bound = bound_model(trajectory.system)
    moves: dict[str, Native] = {}
    for jump in {event.jump.name: event.jump for event in trajectory.events}.values():
        moves[jump.name] = bound.mode(jump.source).native(bound.mode(jump.source).origin(jump))
    steps = [
        _in_space(moves[event.jump.name](event.time, event.x_before, event.u, bound.p)[0])
        for event in trajectory.events
    ]
    return np.cumsum([np.zeros(3), *steps], axis=0)


def _in_space(points: Array) -> Array:
    """The plane is that of x and z."""
    return points if points.shape[-1] == 3 else np.insert(points, 1, 0.0, axis=-1)


def extents(poses: list[Pose]) -> tuple[Array, Array]:
    """The lowest and the highest (x, y, z) of each pose."""
    points = [np.vstack(pose) for pose in poses]
    low, high = (np.array([edge(p, axis=0) for p in points]) for edge in (np.nanmin, np.nanmax))
    return low, high


def steady(times: Array, centres: Array) -> Array:
    """The path at constant speed that is nearest to the ``centres``, for a view to follow."""
    since = times - times[0]
    return np.polyval(np.polyfit(since, centres, min(1, len(times) - 1)), since)
