"""Where to draw a limb to, if no frame marks its end."""

from __future__ import annotations

import casadi as ca
import numpy as np

from ._recursions import Posed
from ._tree import Frame


def loose_ends(posed: Posed) -> dict[str, ca.SX]:
    """The centre of mass of each body that carries no other and has all its links at its joint, by
    the name of one of those."""
    tree, centres = posed.tree, {}
    marked = {body.mount.body for body in tree.bodies}
    marked |= {frame.body for frame in tree.frames.values() if frame.offset.any()}
    for number, name in {frame.body: name for name, frame in tree.frames.items()}.items():
        mass, moment, _ = tree.bodies[number].inertia
        if number not in marked and mass > 0 and moment.any():
            centres[name] = Frame(number, np.eye(3), moment / mass)
    return posed.origins(centres)
