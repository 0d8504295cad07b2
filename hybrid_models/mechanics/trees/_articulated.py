"""The factors of a tree's mass matrix, by articulated bodies, without that matrix.

They are those of an LDLᵀ that starts at the leaves. But a chain of n joints has n² entries in M and
takes n³ operations to factor, where these passes take n.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi as ca

from ...core.arrays import Array
from ._placed import Placed, symmetric
from ._recursions import Posed


class ArticulatedFactor:
    """As ``MassFactor``, for ``coordinates`` that drive one joint each; the other joints are
    locked. ``reduced`` sets those to zero. Spatial vectors have the angular part first."""

    def __init__(
        self,
        posed: Posed,
        armature: ca.DM,
        coordinates: Sequence[int],
        reduced: Callable[[ca.SX], ca.SX],
    ) -> None:
        bodies, rows = posed.tree.bodies, {each: row for row, each in enumerate(coordinates)}
        self._placed, self._reduced = posed.placed, reduced
        self._steps = [_transforms(body) for body in posed.placed]
        self._axes = [5 if body.slides else 2 for body in bodies]
        self._rows = {
            i: rows[body.drive.coordinate]
            for i, body in enumerate(bodies)
            if body.drive.ratio and body.drive.coordinate in rows
        }
        inertias = [_spatial(*body.inertia) for body in bodies]
        self._gains: dict[int, ca.SX] = {}
        pivots = [ca.SX(1)] * len(rows)
        for i in range(len(bodies) - 1, 0, -1):
            inertia, axis = inertias[i], self._axes[i]
            if i in self._rows:  # the joint gives way, so its parent feels less
                felt = inertia[:, axis]
                pivots[self._rows[i]] = pivot = felt[axis] + armature[bodies[i].drive.coordinate]
                self._gains[i] = felt / pivot
                inertia = symmetric(inertia - self._gains[i] @ felt.T)
            for step in self._steps[i]:
                inertia = symmetric(step @ inertia @ step.T)
            inertias[self._placed[i].parent] = symmetric(inertias[self._placed[i].parent] + inertia)
        self.pivots = reduced(ca.vertcat(*pivots))
        self.sizes = reduced((posed.carried_inertia() + armature)[list(coordinates), 0])

    def forward(self, right: ca.SX) -> ca.SX:
        """L⁻¹ ``right``: each joint's effort, less what those beyond it take."""
        rows = ca.vertsplit(ca.sparsify(right))
        wrenches = [ca.SX(6, right.size2())] * len(self._placed)
        for i in range(len(self._placed) - 1, 0, -1):
            wrench = wrenches[i]
            if i in self._rows:
                rows[self._rows[i]] -= wrench[self._axes[i], :]
                wrench = wrench + self._gains[i] @ rows[self._rows[i]]
            for step in self._steps[i]:
                wrench = step @ wrench
            wrenches[self._placed[i].parent] = wrenches[self._placed[i].parent] + wrench
        return self._reduced(ca.vertcat(*rows))

    def divided(self, right: ca.SX) -> ca.SX:
        """D⁻¹ ``right``."""
        return right / ca.repmat(self.pivots, 1, right.size2())

    def backward(self, right: ca.SX) -> ca.SX:
        """L⁻ᵀ ``right``: each joint's acceleration, less what its parent's motion undoes."""
        rows, motions = ca.vertsplit(right), [ca.SX(6, right.size2())]
        for i in range(1, len(self._placed)):
            motion = motions[self._placed[i].parent]
            for step in reversed(self._steps[i]):
                motion = step.T @ motion
            if i in self._rows:
                rows[self._rows[i]] -= self._gains[i].T @ motion
                motion = motion + ca.SX.eye(6)[:, self._axes[i]] @ rows[self._rows[i]]
            motions.append(motion)
        return self._reduced(ca.densify(ca.vertcat(*rows)))


def _transforms(body: Placed) -> list[ca.SX]:
    """The steps that take a wrench to the parent. One by one they are sparse."""
    shift = ca.blockcat(ca.SX.eye(3), ca.skew(body.offset), ca.SX(3, 3), ca.SX.eye(3))
    return [ca.diagcat(body.turn, body.turn), ca.diagcat(body.mount, body.mount), shift]


def _spatial(mass: float, moment: Array, tensor: Array) -> ca.SX:
    cross = ca.skew(ca.SX(moment))
    return ca.blockcat(ca.SX(tensor), cross, cross.T, mass * ca.SX.eye(3))
