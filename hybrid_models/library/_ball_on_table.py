import casadi as ca

from ..core.expressions import symbols
from ..mechanics import Mechanism, velocity
from ..system import HybridSystem, Jump, Mode


def ball_on_table(**parameters: float) -> HybridSystem:
    """A ball on an infinitely heavy table at height ``amplitude`` · sin(``frequency`` · t).

    Mode ``flight``: height ``z`` (m) and speed ``v`` (m/s), up positive; no input. Jump
    ``bounce``, whose guard and reset depend on ``t``. Parameters ``amplitude`` = 0.11 m,
    ``frequency`` = 10 rad/s, ``restitution`` = 0.5 and ``gravity`` = 9.81, chosen for this library
    inside the stable window. Outputs ``table_height``, ``table_velocity``,
    ``table_acceleration``, ``gap`` and ``energy`` (J/kg).
    """
    z, v, t, amplitude, frequency, e, g = symbols("z v t amplitude frequency restitution gravity")
    table = amplitude * ca.sin(frequency * t)
    ball = Mechanism([z], [v], kinetic=v**2 / 2, potential=g * z, t=t)
    flight = Mode(
        "flight",
        x=ball.x,
        flow=ball.flow(),
        outputs={
            "table_height": table,
            "table_velocity": velocity(table, z, v, t),
            "table_acceleration": -(frequency**2) * table,
            "gap": z - table,
            "energy": ball.energy,
        },
        units={"z": "m", "v": "m/s", "table_height": "m", "gap": "m", "energy": "J/kg"},
        drawing=[[(-0.2, table), (0.2, table)], [(0, z)]],
    )
    bounce = Jump("bounce", flight, flight, z - table, ball.impact(z - table, e).state)
    values = {amplitude: 0.11, frequency: 10.0, e: 0.5, g: 9.81}
    return HybridSystem([flight], [bounce], t, values).with_parameters(**parameters)
