from ..core.expressions import symbols
from ..system import HybridSystem, Jump, Mode


def juggler(**parameters: float) -> HybridSystem:
    """A ball on a paddle that is too heavy to feel it.

    Mode ``flight``: heights ``zb``, ``zp`` (m) and speeds ``vb``, ``vp`` (m/s) of ball and paddle,
    up positive; input ``u``, the paddle's acceleration (m/s²). Jump ``hit``. Parameters
    ``restitution`` = 0.8 and ``gravity`` = 9.81, chosen for this library. Outputs ``gap`` and the
    ball's ``energy`` (J/kg).
    """
    zb, zp, vb, vp, u, e, g = symbols("zb zp vb vp u restitution gravity")
    flight = Mode(
        "flight",
        x=[zb, zp, vb, vp],
        u=[u],
        flow=[vb, vp, -g, u],
        outputs={"gap": zb - zp, "energy": vb**2 / 2 + g * zb},
        units={"zb": "m", "zp": "m", "vb": "m/s", "vp": "m/s", "u": "m/s²", "gap": "m"},
        drawing=[[(-0.15, zp), (0.15, zp)], [(0, zb)]],
    )
    hit = Jump("hit", flight, flight, guard=zb - zp, reset=[zb, zp, vp - e * (vb - vp), vp])
    return HybridSystem([flight], [hit], parameters={e: 0.8, g: 9.81}).with_parameters(**parameters)
