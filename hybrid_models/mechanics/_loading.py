"""A robot from a URDF file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence

import casadi as ca
import numpy as np

from ..core.arrays import Array
from ..core.checks import (
    FilePath,
    as_choice,
    as_list,
    as_number,
    as_path,
    as_positive,
    unknown_name,
)
from ..core.expressions import column, refuse_repeats
from ..errors import ArgumentError, ArgumentTypeError, HybridWarning
from ._robot import Anatomy, Base, Robot, RobotMechanism, by_joint
from .trees import ORDERS, Posed
from .urdf import Assembly, Description, assemble, describe

_PLANAR = ("x", "z", "pitch")


def load_urdf(
    path: FilePath,
    *,
    planar_base: bool | Sequence[str] = False,
    actuated: Sequence[str] | None = None,
    gravity: float = 9.81,
    floating_base: bool = False,
    angles: str = "zxy",
    armature: Mapping[str, float] | None = None,
) -> Robot:
    """A robot from a URDF file, with gravity along −z.

    Coordinates are the joints' names and rates are ``<joint>_rate``. The root link is fixed; with
    ``planar_base`` it moves in the x-z plane, by the last coordinates ``base_x``, ``base_z`` and
    ``base_pitch`` (about +y), or by those listed, as in ``["x", "z"]``. With ``floating_base`` it
    is free, by ``base_x``, ``base_y``, ``base_z``, ``base_roll``, ``base_pitch`` and ``base_yaw``.
    ``angles`` is the order of those turns: ``"zxy"`` is Rz(yaw) Rx(roll) Ry(pitch). The middle one
    must stay clear of ±90°.

    ``actuated`` joints get an input ``<joint>_effort``: by default those that have a transmission
    or, if none has, those whose effort limit is not zero. ``armature`` gives joints the inertia of
    their rotors, times the gear ratio squared. ``origins`` holds each link's position (x, y, z).
    What would change the dynamics but is not modelled, such as joint friction, gives a warning.
    """
    planar, pull = _planar_motions(planar_base, floating_base), as_number(gravity, "gravity")
    order, file = as_choice(angles, ORDERS, "angles"), describe(path)
    assembly = assemble(file, planar, bool(floating_base), order)
    driven = _driven(file, assembly, actuated)
    q, u = column(assembly.coordinates), column([f"{name}_effort" for name in driven])
    v = column([f"{name}_rate" for name in assembly.coordinates])
    damping = ca.sparsify(ca.diag(_per_coordinate(assembly, assembly.damping)))
    forces = ca.densify(_gears(assembly, driven) @ u - damping @ v)
    posed = Posed(assembly.tree, q)
    mechanism = RobotMechanism(posed, v, forces, pull, _armature(assembly, armature))
    origins = posed.origins(assembly.tree.frames)
    rotation, spin = posed.orientation(assembly.tree.frames[assembly.trunk], v)
    position = origins[assembly.trunk]
    mechanism.anatomy = Anatomy(
        as_path(path).absolute(),
        assembly,
        posed,
        Base(position, rotation, mechanism.velocity(position), spin),
        {joint.child: joint.parent for joint in file.outwards if joint.child != assembly.trunk},
        {f"{j.name}_effort": j.effort for j in file.joints.values() if 0 < j.effort < math.inf},
    )
    for words in file.document.warnings():
        warnings.warn(words, HybridWarning, stacklevel=2)
    return Robot(mechanism, u, {name: origins[name] for name in file.links})


def _planar_motions(planar_base: bool | Sequence[str], floating_base: bool) -> Sequence[str]:
    if floating_base not in (True, False):
        raise ArgumentTypeError(f"floating_base must be True or False, not {floating_base!r:.80}.")
    if planar_base and floating_base:
        raise ArgumentError("Give planar_base or floating_base, not both.")
    if planar_base in (True, False, None):
        return _PLANAR if planar_base else ()
    if isinstance(planar_base, (int, float)):
        raise ArgumentTypeError("planar_base must be True, False or a list such as ['x', 'z'].")
    return [as_choice(motion, _PLANAR, "Each of planar_base") for motion in planar_base]


def _driven(file: Description, assembly: Assembly, actuated: Sequence[str] | None) -> list[str]:
    """The joints that get an input."""
    base = {f"base_{motion}" for motion in assembly.base}
    moving = [name for name in assembly.drives if name not in base]
    if actuated is not None:
        many = isinstance(actuated, Iterable) and not isinstance(actuated, str)
        chosen = as_list(list(actuated) if many else actuated, str, "actuated")
        if strays := [name for name in chosen if name not in moving]:
            raise unknown_name("moving joint", strays[0], moving)
        refuse_repeats(chosen, "actuated")
        return chosen
    joints = [joint for joint in file.joints.values() if joint.name in moving]
    if not (geared := {j.get("name") for j in file.document.root.findall("transmission/joint")}):
        return [joint.name for joint in joints if joint.effort and joint.mimic is None]
    # One motor to a coordinate: a mimic joint's counts only if its leader has none.
    motors: dict[int, str] = {}
    for joint in sorted(joints, key=lambda joint: joint.mimic is not None):
        if joint.name in geared and (drive := assembly.drives[joint.name]).ratio:
            motors.setdefault(drive.coordinate, joint.name)
    return [joint.name for joint in joints if joint.name in motors.values()]


def _gears(assembly: Assembly, joints: Sequence[str]) -> ca.DM:
    """From efforts at these joints to the generalised forces."""
    gears = ca.DM(len(assembly.coordinates), len(joints))
    for k, name in enumerate(joints):
        gears[assembly.drives[name].coordinate, k] = assembly.drives[name].ratio
    return gears


def _per_coordinate(assembly: Assembly, per_joint: Mapping[str, float]) -> Array:
    """The joints' damping or inertia, as the coordinates feel it."""
    totals = np.zeros(len(assembly.coordinates))
    for name, value in per_joint.items():
        totals[assembly.drives[name].coordinate] += value * assembly.drives[name].ratio ** 2
    return totals


def _armature(assembly: Assembly, given: Mapping[str, float] | None) -> Array:
    rotors = by_joint(assembly, given, "armature")
    checked = {n: as_positive(rotors[n], f"armature[{n!r}]", or_zero=True) for n in rotors}
    return _per_coordinate(assembly, checked)
