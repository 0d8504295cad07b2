"""A robot read from a URDF file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi as ca

from ..core.checks import FilePath
from ._urdf import read_urdf
from .dynamics import Mechanism


class Robot(NamedTuple):
    """A ``mechanism`` read from a URDF, its joint torques ``u``, and each link's ``origins``."""

    mechanism: Mechanism
    u: ca.SX
    origins: dict[str, ca.SX]


def load_urdf(
    path: FilePath,
    *,
    planar_base: bool | Sequence[str] = False,
    actuated: Sequence[str] | None = None,
    gravity: float = 9.81,
) -> Robot:
    """A robot from a URDF file, with gravity along −z. Needs the ``urdf`` extra.

    Coordinates are the joints' names and rates are ``<joint>_rate``. The root link is fixed; with
    ``planar_base`` it moves in the x-z plane, by the last coordinates ``base_x``, ``base_z`` and
    ``base_pitch`` (about +y), or by those listed, as in ``["x", "z"]``.
    ``actuated`` joints get an input ``<joint>_effort``: by default
    those that have a transmission or, if none has, those whose effort limit is not zero.
    ``origins`` holds each link's position (x, y, z).
    """
    q, v, kinetic, potential, u, forces, origins = read_urdf(path, planar_base, actuated, gravity)
    return Robot(Mechanism(q, v, kinetic, potential, forces), u, origins)
