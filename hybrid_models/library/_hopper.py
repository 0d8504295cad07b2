import math

import casadi as ca

from ..core.expressions import Expression, symbols
from ..mechanics import Mechanism, velocity
from ..system import HybridSystem, Jump, Mode

_STEP_EDGE = 0.02  # m; the step is smoothed over this width, so that it has derivatives


def hopper(actuated: bool = False, **parameters: float) -> HybridSystem:
    """A point mass on a massless spring leg. x is forward, z is up; SI units.

    Mode ``flight``: ``x``, ``z``, ``vx``, ``vz``. Mode ``stance``: leg length ``r``, its ``lean``
    from the vertical (positive with the mass ahead of the foot), ``r_rate``, ``lean_rate``, and
    the foot's place ``foot_x``. Jumps ``touchdown`` and ``liftoff`` (at the rest length).

    The passive leg flies at ``touchdown_angle`` = 30°, foot ahead. The ``actuated`` one adds the
    flight states ``leg`` (signed like ``lean``) and ``leg_rate``, the flight input ``swing``
    (rad/s²), and the stance inputs ``thrust`` (N) along the leg and ``torque`` (N·m).

    Parameters ``mass`` = 80, ``rest_length`` = 1, ``stiffness`` = 8397.36 and ``gravity`` = 9.81
    are those of the spring-loaded pendulum in Tedrake's Underactuated Robotics. The ground is
    level but for a step of ``step_height`` = 0 at ``step_position`` = 0, and waves of height
    ``ripple`` = 0 and ``ripple_length`` = 3. Outputs ``forward`` and ``height`` of the mass,
    ``foot_height``, ``leg_force`` and ``energy``.
    """
    m, length, k, g = symbols("mass rest_length stiffness gravity")
    step, edge, ripple, wavelength = symbols("step_height step_position ripple ripple_length")
    values = {m: 80, length: 1, k: 8397.36, g: 9.81, step: 0, edge: 0, ripple: 0, wavelength: 3}

    def ground(place: ca.SX) -> ca.SX:
        waves = ripple * ca.sin(2 * math.pi * place / wavelength)
        return step * (1 + ca.tanh((place - edge) / _STEP_EDGE)) / 2 + waves

    def picture(mass: ca.SX, foot: ca.SX) -> list[list[Expression]]:
        places = [mass[0] + offset / 10 for offset in range(-15, 16)]
        return [[(place, ground(place)) for place in places], [foot, mass], [mass]]

    x, z, vx, vz, leg, leg_rate, swing = symbols("x z vx vz leg leg_rate swing")
    if not actuated:
        angle = symbols("touchdown_angle")
        values[angle], leg = math.radians(30), -angle
    along, across = ca.vertcat(ca.sin(leg), ca.cos(leg)), ca.vertcat(ca.cos(leg), -ca.sin(leg))
    foot, speed = ca.vertcat(x, z) - length * along, ca.vertcat(vx, vz)
    clearance = foot[1] - ground(foot[0])
    flight = Mode(
        "flight",
        x=[x, z, vx, vz] + [leg, leg_rate] * actuated,
        u=[swing] * actuated,
        flow=[vx, vz, 0, -g] + [leg_rate, swing] * actuated,
        outputs={
            **{"forward": x, "height": z, "foot_height": clearance, "leg_force": 0},
            "energy": m * ca.sumsqr(speed) / 2 + m * g * z,
        },
        units={"x": "m", "z": "m", "vx": "m/s", "vz": "m/s", "forward": "m", "height": "m"}
        | ({"leg": "rad", "leg_rate": "rad/s", "swing": "rad/s²"} if actuated else {}),
        drawing=picture(ca.vertcat(x, z), foot),
    )

    r, lean, r_rate, lean_rate, foot_x = symbols("r lean r_rate lean_rate foot_x")
    thrust, torque = symbols("thrust torque") if actuated else (0, 0)
    planted = ca.vertcat(foot_x, ground(foot_x))
    mass = planted + r * ca.vertcat(ca.sin(lean), ca.cos(lean))
    motion = velocity(mass, [r, lean], [r_rate, lean_rate])
    spring = Mechanism(
        [r, lean],
        [r_rate, lean_rate],
        kinetic=m * ca.sumsqr(motion) / 2,
        potential=m * g * mass[1] + k * (length - r) ** 2 / 2,
        forces=[thrust, torque],
    )
    stance = Mode(
        "stance",
        x=[spring.x, foot_x],
        u=[thrust, torque] * actuated,
        flow=[spring.flow(), 0],
        outputs={
            **{"forward": mass[0], "height": mass[1], "foot_height": 0},
            **{"leg_force": k * (length - r) + thrust, "energy": spring.energy},
        },
        units={"r": "m", "lean": "rad", "r_rate": "m/s", "lean_rate": "rad/s", "foot_x": "m"}
        | ({"thrust": "N", "torque": "N·m"} if actuated else {}),
        drawing=picture(mass, planted),
    )
    landed = [length, leg, ca.dot(speed, along), ca.dot(speed, across) / length, foot[0]]
    jumps = [
        Jump("touchdown", flight, stance, clearance, landed),
        Jump("liftoff", stance, flight, length - r, [mass, motion] + [lean, lean_rate] * actuated),
    ]
    return HybridSystem([flight, stance], jumps, parameters=values).with_parameters(**parameters)
