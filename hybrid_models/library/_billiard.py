import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import as_array, check_size
from ..core.expressions import symbols
from ..errors import ArgumentError
from ..mechanics import Mechanism
from ..system import HybridSystem, Jump, Mode

_MOST_VERTICES = 5000


def billiard(
    vertices: ArrayLike = ((0, 0), (1, 0), (1, 1), (0, 1)), **parameters: float
) -> HybridSystem:
    """A point mass with thrusters inside a polygon with frictionless walls.

    ``vertices`` (m) go round the polygon either way; it need not be convex. Mode ``free``:
    position ``x``, ``y`` (m) and velocity ``vx``, ``vy`` (m/s); inputs ``ux``, ``uy`` (m/s²). Jump
    ``wall_i`` is the wall from vertex i to the next. Parameters ``restitution`` = 1 and
    ``gravity`` = 0, along −y. Output ``energy`` (J/kg).
    """
    corners = as_array(vertices, "vertices")
    if corners.ndim != 2 or corners.shape[1] != 2 or len(corners) < 3:
        raise ArgumentError("vertices must be three or more (x, y) points.")
    check_size(len(corners), _MOST_VERTICES, "The number of vertices")
    edges = np.roll(corners, -1, axis=0) - corners
    lengths = np.linalg.norm(edges, axis=1)
    turning = np.sign(np.sum(corners[:, 0] * edges[:, 1] - corners[:, 1] * edges[:, 0]))
    if not (lengths.min() > 0 and abs(turning) == 1):
        raise ArgumentError("vertices must be finite, differ from the next, and enclose an area.")

    x, y, vx, vy, ux, uy, e, g = symbols("x y vx vy ux uy restitution gravity")
    ball = Mechanism([x, y], [vx, vy], (vx**2 + vy**2) / 2, g * y, [ux, uy])
    free = Mode(
        "free",
        x=ball.x,
        u=[ux, uy],
        flow=ball.flow(),
        outputs={"energy": ball.energy},
        units={"x": "m", "y": "m", "vx": "m/s", "vy": "m/s", "ux": "m/s²", "uy": "m/s²"},
        drawing=[[*corners.tolist(), corners[0].tolist()], [(x, y)]],
    )
    walls = []
    for i, (corner, tangent, length) in enumerate(zip(corners, edges / lengths[:, None], lengths)):
        inward = turning * np.array([-tangent[1], tangent[0]])
        gap, along = (ca.dot(ca.DM(d), ball.q - ca.DM(corner)) for d in (inward, tangent))
        # A wall whose line cuts through the polygon only counts between its two ends.
        cuts = ((corners - corner) @ inward).min() < -1e-12 * length
        ends = [along >= -1e-9 * length, along <= (1 + 1e-9) * length] if cuts else None
        walls.append(Jump(f"wall_{i}", free, free, gap, ball.impact(gap, e).state, ends))
    return HybridSystem([free], walls, parameters={e: 1.0, g: 0.0}).with_parameters(**parameters)
