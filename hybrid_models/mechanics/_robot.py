"""A robot: a mechanism with named links and joints."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array
from ..core.checks import as_array, as_number, as_vector, unknown_name
from ..core.expressions import symbol_names
from ..errors import ArgumentError, ArgumentTypeError
from .dynamics import Mechanism
from .trees import ANGLE_NAMES, Posed, TreeMechanism, angles_and_rates, turn_about, unshown_centres
from .urdf import Assembly

_ROUNDED = 2e-3  # how far a rotation that was typed with three decimals is from being one
_NOTHING = 1e-9  # of a vector's length


class Base(NamedTuple):
    """The trunk's frame, in world axes."""

    position: ca.SX
    rotation: ca.SX
    velocity: ca.SX
    angular_velocity: ca.SX


class Anatomy(NamedTuple):
    """What a robot has beside its three fields."""

    path: Path
    assembly: Assembly
    posed: Posed
    base: Base
    parents: dict[str, str]
    most_efforts: dict[str, float]  # by the name of the input


class RobotMechanism(TreeMechanism):
    """It carries the anatomy, which thus survives ``hold`` and all that is done to a tuple."""

    anatomy: Anatomy


class Robot(NamedTuple):
    """A ``mechanism`` read from a URDF, its joint torques ``u``, and each link's ``origins``."""

    mechanism: Mechanism
    u: ca.SX
    origins: dict[str, ca.SX]

    @property
    def path(self) -> Path:
        """The file that it was read from."""
        return _anatomy(self).path

    @property
    def parents(self) -> dict[str, str]:
        """The link that each link hangs on, from the trunk outwards. The trunk has no entry."""
        return dict(_anatomy(self).parents)

    @property
    def drawing(self) -> list[list[ca.SX]]:
        """The links as lines in space, for ``drawing=``: from each origin to those that hang on
        it. A body whose mass lies off those lines also gets one to its centre of mass."""
        anatomy, origins = _anatomy(self), self.origins
        lines = [[origins[parent], origins[link]] for link, parent in anatomy.parents.items()]
        lines += [[origins[link], end] for link, end in unshown_centres(anatomy.posed).items()]
        ends = [end for line in lines for end in line] or [anatomy.base.position]
        points = self.mechanism.at(ca.vcat(ends))
        return [ca.vertsplit(line, 3) for line in ca.vertsplit(points, 6)]

    @property
    def base(self) -> Base:
        """The trunk's ``position``, ``rotation`` (3 × 3), ``velocity`` and ``angular_velocity``,
        in world axes."""
        at = self.mechanism.at
        return Base(*(ca.reshape(at(ca.vec(part)), part.shape) for part in _anatomy(self).base))

    @property
    def centre_of_mass(self) -> ca.SX:
        """Of all links, as (x, y, z)."""
        posed = _anatomy(self).posed
        if not posed.total_mass:
            raise ArgumentError(f"The links of {self.path} have no mass, so it has no centre.")
        return self.mechanism.at(posed.mass_moment / posed.total_mass)

    @property
    def limits(self) -> list[ca.SX]:
        """The file's limits on joint positions and efforts, as relations for ``constraints``."""
        anatomy = _anatomy(self)
        efforts = {name: (-most, most) for name, most in anatomy.most_efforts.items()}
        ranges, relations = {**anatomy.assembly.travel, **efforts}, []
        for signal in ca.vertcat(self.mechanism.q, self.u).elements():
            lower, upper = ranges.get(signal.name(), (-math.inf, math.inf))
            relations += [signal >= lower] if lower > -math.inf else []
            relations += [signal <= upper] if upper < math.inf else []
        return relations

    def point(self, link: str, offset: ArrayLike) -> ca.SX:
        """The position of the point at ``offset`` in a link's frame, such as a sole's corner."""
        posed = _anatomy(self).posed
        if not isinstance(link, str) or link not in posed.tree.frames:
            raise unknown_name("link", link, posed.tree.frames)
        frame = posed.tree.frames[link].then(np.eye(3), _xyz(offset, "offset"))
        return posed.origins({link: frame})[link]

    def state(
        self,
        joints: Mapping[str, float] | None = None,
        joint_rates: Mapping[str, float] | None = None,
        position: ArrayLike | None = None,
        rotation: ArrayLike | None = None,
        velocity: ArrayLike | None = None,
        angular_velocity: ArrayLike | None = None,
    ) -> Array:
        """Values for ``mechanism.x``. What is omitted is zero, or upright.

        ``joints`` and ``joint_rates`` go by the joints' names; the others are as in ``base``.
        What is given in both ways must agree. A rotation near the singular pose of the base's
        angles gives a warning.
        """
        assembly = _anatomy(self).assembly
        q, v = np.zeros((2, len(assembly.coordinates)))
        named = by_joint(assembly, joints, "joints")
        named_rates = by_joint(assembly, joint_rates, "joint_rates")
        for values, given, what in (q, position, "position"), (v, velocity, "velocity"):
            _set_base(values, assembly, ("x", "y", "z"), _vector(given, what), what)
        turns = tuple(ANGLE_NAMES[axis] for axis in assembly.angles)
        spin = _vector(angular_velocity, "angular_velocity")
        angles, rates = _turns(assembly, rotation, spin)
        if rotation is None and "yaw" in assembly.base and spin.any():
            rates = _rates_at([named.get(f"base_{turn}", 0.0) for turn in turns], spin, assembly)
        _set_base(q, assembly, turns, angles, "rotation")
        _set_base(v, assembly, turns, rates, "angular_velocity")
        for values, numbers, motions, given, what in (
            (q, named, ("x", "y", "z"), position, "position"),
            (q, named, turns, rotation, "rotation"),
            (v, named_rates, ("x", "y", "z"), velocity, "velocity"),
            (v, named_rates, turns, angular_velocity, "angular_velocity"),
        ):
            if given is not None:
                _check_agreement(values, assembly, numbers, motions, what)
        _set_joints(q, assembly, named, are_rates=False)
        _set_joints(v, assembly, named_rates, are_rates=True)
        moving = np.isin(assembly.coordinates, symbol_names(self.mechanism.q, "q"))
        if (held := np.flatnonzero(~moving & ((q != 0) | (v != 0)))).size:
            raise ArgumentError(f"{assembly.coordinates[held[0]]!r} is held at zero.")
        return np.r_[q[moving], v[moving]]


def _anatomy(robot: Robot) -> Anatomy:
    if not isinstance(robot.mechanism, RobotMechanism):
        raise _NoAnatomy(
            "This robot's mechanism is not from load_urdf, so it has only mechanism, u and origins."
        )
    return robot.mechanism.anatomy


class _NoAnatomy(ArgumentError, AttributeError):
    """An AttributeError too, so that ``hasattr`` and ``inspect`` work on any robot."""


def _vector(given: ArrayLike | None, what: str) -> Array:
    return np.zeros(3) if given is None else _xyz(given, what)


def _xyz(given: ArrayLike, what: str) -> Array:
    # NumPy would take a symbol inside a list for NaN.
    entries = given if isinstance(given, (list, tuple)) else ()
    if any(isinstance(entry, ca.SX) and not entry.is_constant() for entry in entries):
        raise ArgumentTypeError(f"{what} must be real numbers, not {given!r:.80}.")
    return as_vector(given, "xyz", what)


def _turns(assembly: Assembly, rotation: ArrayLike | None, spin: Array) -> tuple[Array, Array]:
    """The base's angles and their rates, in the order in which they are applied."""
    matrix = np.eye(3) if rotation is None else _rotation(rotation)
    if "yaw" in assembly.base:
        return angles_and_rates(matrix, spin, assembly.angles)
    pitch = math.atan2(matrix[0, 2], matrix[0, 0])
    if np.abs(matrix - turn_about("y", pitch)).max() > _NOTHING:
        raise ArgumentError(
            "rotation has a roll or a yaw, which the trunk cannot have. Load the robot with "
            "floating_base=True."
        )
    order = list(map("xyz".index, assembly.angles))
    return np.array([0, pitch, 0])[order], spin[order]


def _rates_at(angles: list[float], spin: Array, assembly: Assembly) -> Array:
    """The rates of a free base's ``angles``, which may be of any size."""
    first, middle, last = map(turn_about, assembly.angles, angles)
    rates = angles_and_rates(first @ middle @ last, spin, assembly.angles)[1]
    # Those are for a middle angle within a quarter turn. Beyond it, that angle runs the other way.
    return rates * [1, math.copysign(1, math.cos(angles[1])), 1]


def _rotation(given: ArrayLike) -> Array:
    """The nearest rotation, to a matrix that is one but for rounding."""
    matrix = as_array(given, "rotation")
    if matrix.shape != (3, 3) or not np.isfinite(matrix).all():
        raise ArgumentError(f"rotation must be a finite 3 by 3 matrix, not {given!r:.80}.")
    left, stretches, right = np.linalg.svd(matrix)
    if np.abs(stretches - 1).max() > _ROUNDED or np.linalg.det(matrix) < 0:
        raise ArgumentError(
            "rotation is no rotation: its columns must be the trunk's x, y and z axes, of length "
            "one, at right angles and right-handed."
        )
    return left @ right


def _set_base(
    values: Array, assembly: Assembly, motions: tuple[str, ...], given: Array, what: str
) -> None:
    for motion, value in zip(motions, given):
        if motion in assembly.base:
            values[assembly.drives[f"base_{motion}"].coordinate] = value
        elif abs(value) > _NOTHING * np.abs(given).max():
            raise ArgumentError(
                f"{what} has {value:g} in {motion}, in which the trunk does not move. Load the "
                "robot with floating_base=True."
            )


def _check_agreement(
    values: Array,
    assembly: Assembly,
    numbers: Mapping[str, float],
    motions: tuple[str, ...],
    what: str,
) -> None:
    """``what`` has set these ``motions`` of the base, which ``numbers`` may name again."""
    for name in (f"base_{motion}" for motion in motions if motion in assembly.base):
        value = values[assembly.drives[name].coordinate]
        difference = numbers.get(name, value) - value
        if what == "rotation":  # which cannot count whole turns
            difference = math.remainder(difference, math.tau)
        if abs(difference) > _NOTHING + _ROUNDED * abs(value):
            raise ArgumentError(
                f"{name!r} is given twice: as {numbers[name]:g} by name, and as {value:g} by "
                f"{what}. Give only one of them."
            )


def by_joint(assembly: Assembly, given: Mapping[str, float] | None, what: str) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise ArgumentTypeError(f"{what} must be a dict by the joints' names, not {given!r:.80}.")
    if strays := [name for name in given if name not in assembly.drives]:
        raise unknown_name("moving joint", strays[0], assembly.drives)
    return {name: as_number(value, f"{what}[{name!r}]") for name, value in given.items()}


def _set_joints(
    values: Array, assembly: Assembly, numbers: Mapping[str, float], are_rates: bool
) -> None:
    """A mimic joint may be listed, if it agrees with the joint that it follows."""
    what = "joint_rates" if are_rates else "joints"
    for name in numbers.keys() & assembly.coordinates:
        values[assembly.drives[name].coordinate] = numbers[name]
    for name, number in numbers.items():
        coordinate, ratio, shift = assembly.drives[name]
        follows = ratio * values[coordinate] + (0 if are_rates else shift)
        if not math.isclose(number, follows, rel_tol=_ROUNDED, abs_tol=_NOTHING * abs(shift)):
            raise ArgumentError(
                f"{what}[{name!r}] is {number:g}, but that joint mimics another, which makes it "
                f"{follows:g}. Give only the joint that it follows."
            )
