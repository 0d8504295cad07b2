"""Where to draw a body to, if its frames do not show it."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ...core.arrays import Array
from ._recursions import Posed
from ._tree import Frame

_NEAR = 0.25  # of a body's longest line: a centre of mass this close to a line is shown by it


def unshown_centres(posed: Posed) -> dict[str, ca.SX]:
    """The centre of mass of each moving body that has it away from the lines to its frames and to
    the joints that it carries, by the name of the link at its own joint."""
    tree, centres = posed.tree, {}
    ends: list[list[Array]] = [[] for _ in tree.bodies]
    for frame in (*tree.frames.values(), *(body.mount for body in tree.bodies)):
        ends[frame.body] += [frame.offset] if frame.offset.any() else []
    firsts = {frame.body: name for name, frame in reversed(tree.frames.items())}
    for number, name in reversed(firsts.items()):
        mass, moment, _ = tree.bodies[number].inertia
        if number and mass > 0 and moment.any() and not _is_shown(moment / mass, ends[number]):
            centres[name] = Frame(number, np.eye(3), moment / mass)
    return posed.origins(centres)


def _is_shown(centre: Array, ends: list[Array]) -> bool:
    nearest = [end * np.clip(centre @ end / (end @ end), 0, 1) for end in ends]
    reach = max((np.linalg.norm(end) for end in ends), default=0.0)
    return any(np.linalg.norm(centre - point) <= _NEAR * reach for point in nearest)
