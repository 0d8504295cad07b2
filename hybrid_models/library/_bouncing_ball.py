from ..core.expressions import symbols
from ..system import HybridSystem, Jump, Mode


def bouncing_ball(**parameters: float) -> HybridSystem:
    """A ball over a floor, with a thruster.

    Mode ``flight``: height ``z`` (m) and speed ``v`` (m/s), up positive; input ``u`` (m/s²).
    Jump ``bounce``. Parameters ``restitution`` = 0.8 and ``gravity`` = 9.81, chosen for this
    library. Outputs ``height`` and ``energy`` (J/kg).
    """
    z, v, u, e, g = symbols("z v u restitution gravity")
    flight = Mode(
        "flight",
        x=[z, v],
        u=[u],
        flow=[v, u - g],
        outputs={"height": z, "energy": v**2 / 2 + g * z},
        units={"z": "m", "v": "m/s", "u": "m/s²", "height": "m", "energy": "J/kg"},
        drawing=[[(-0.5, 0), (0.5, 0)], [(0, z)]],
    )
    bounce = Jump("bounce", flight, flight, guard=z, reset=[z, -e * v])
    system = HybridSystem([flight], [bounce], parameters={e: 0.8, g: 9.81})
    return system.with_parameters(**parameters)
