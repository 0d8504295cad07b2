"""Three angles for the orientation of a free body."""

from __future__ import annotations

import math
import warnings

import numpy as np

from ...core.arrays import Array
from ...errors import ArgumentError, HybridWarning

ANGLE_NAMES = {"x": "roll", "y": "pitch", "z": "yaw"}
ORDERS = ("zxy", "zyx", "xyz", "xzy", "yxz", "yzx")  # "zxy" is R = Rz(yaw) Rx(roll) Ry(pitch)

_NEAR, _AT = 0.1, 1e-7  # the cosine of the middle angle; M loses its square in accuracy


def turn_about(axis: str, angle: float) -> Array:
    """The rotation about the axis "x", "y" or "z"."""
    first, second = (("xyz".index(axis) + k) % 3 for k in (1, 2))
    matrix = np.eye(3)
    matrix[first, first] = matrix[second, second] = math.cos(angle)
    matrix[second, first], matrix[first, second] = math.sin(angle), -math.sin(angle)
    return matrix


def angles_and_rates(rotation: Array, spin: Array, order: str) -> tuple[Array, Array]:
    """Both in the sequence of ``order``, from R and the angular velocity in world axes."""
    i, j, k = map("xyz".index, order)
    sign = 1 if (j - i) % 3 == 1 else -1
    cosine = math.hypot(rotation[i, i], rotation[i, j])
    middle = math.atan2(sign * rotation[i, k], cosine)
    _judge(cosine, middle, order)
    outer = math.atan2(-sign * rotation[j, k], rotation[k, k])
    inner = math.atan2(-sign * rotation[i, j], rotation[i, i])
    axes = np.column_stack([np.eye(3)[i], turn_about(order[0], outer)[:, j], rotation[:, k]])
    return np.array([outer, middle, inner]) + 0.0, np.linalg.solve(axes, spin) + 0.0


def _judge(cosine: float, middle: float, order: str) -> None:
    if cosine >= _NEAR:
        return
    other = order[0] + order[2] + order[1]
    words = (
        f"The rotation has a {ANGLE_NAMES[order[1]]} of {math.degrees(middle):.1f} degrees. At 90 "
        f"either way, the angles in the order {order!r} are singular and the flow is not finite. "
        f"Load the robot with another order, such as angles={other!r}."
    )
    if cosine < _AT:
        raise ArgumentError(words)
    warnings.warn(words, HybridWarning, stacklevel=5)
