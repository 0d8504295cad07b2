import casadi as ca

from ..core.expressions import symbols
from ..mechanics import Mechanism, relabel, velocity
from ..system import HybridSystem, Jump, Mode

_DEFAULTS = {
    **{"tibia_mass": 3.2, "tibia_inertia": 0.93, "tibia_length": 0.4, "tibia_com": 0.128},
    **{"femur_mass": 6.8, "femur_inertia": 1.08, "femur_length": 0.4, "femur_com": 0.163},
    **{"torso_mass": 20.0, "torso_inertia": 2.22, "torso_length": 0.625, "torso_com": 0.2},
    **{"gravity": 9.81, "shortest_step": 0.1},
}


def five_link(**parameters: float) -> HybridSystem:
    """A planar biped with knees, a torso and point feet, on level ground. x is forward, z is up.

    Mode ``single_support``: ``q_0`` … ``q_4`` (rad) are the absolute angles of stance tibia,
    stance femur, torso, swing femur and swing tibia, counter-clockwise from the vertical (the
    compass gait has the opposite sign); ``v`` are their rates. ``u_0`` … ``u_3`` (N·m) act at the
    stance knee, stance hip, swing hip and swing knee, counter-clockwise on the later link. Jump
    ``heel_strike`` is plastic, without slip, and swaps the legs; it needs the swing foot
    ``shortest_step`` = 0.1 m ahead.

    ``tibia_``, ``femur_`` and ``torso_`` each have ``mass``, ``inertia`` (about the centre of
    mass), ``length`` and ``com`` (from the knee, the hip and the hip). The values are those of
    the robot RABBIT as Kelly's OptimTraj gives them, with the torso's mass 0.2 m above the hip.
    Outputs, each (x, z) from the stance foot: ``foot``, ``foot_velocity``, ``hip``,
    ``ground_force``, and at a strike ``impulse`` and the old foot's ``lift_velocity``; also
    ``foot_height`` and ``energy``.
    """
    p = {name: ca.SX.sym(name) for name in _DEFAULTS}
    angles, rates, u = ca.SX.sym("q", 5), ca.SX.sym("v", 5), ca.SX.sym("u", 4)
    toe = ca.vertcat(*symbols("toe_x toe_z"))
    q, v = ca.vertcat(angles, toe), ca.vertcat(rates, *symbols("toe_vx toe_vz"))
    up = [ca.vertcat(-ca.sin(angle), ca.cos(angle)) for angle in angles.elements()]
    knee = toe + p["tibia_length"] * up[0]
    hip = knee + p["femur_length"] * up[1]
    swing_knee = hip - p["femur_length"] * up[3]
    foot = swing_knee - p["tibia_length"] * up[4]
    links = [
        ("tibia", knee - p["tibia_com"] * up[0]),
        ("femur", hip - p["femur_com"] * up[1]),
        ("torso", hip + p["torso_com"] * up[2]),
        ("femur", hip - p["femur_com"] * up[3]),
        ("tibia", swing_knee - p["tibia_com"] * up[4]),
    ]
    kinetic = potential = 0
    for (link, centre), rate in zip(links, rates.elements()):
        mass, inertia = p[f"{link}_mass"], p[f"{link}_inertia"]
        kinetic += (mass * ca.sumsqr(velocity(centre, q, v)) + inertia * rate**2) / 2
        potential += mass * p["gravity"] * centre[1]
    torques = ca.vertcat(0, u, 0, 0) - ca.vertcat(u, 0, 0, 0)
    biped = Mechanism(q, v, kinetic, potential, torques).hold(toe)
    impact, foot_velocity = biped.impact(foot), biped.velocity(foot)
    knee, hip, swing_knee, foot = map(biped.at, (knee, hip, swing_knee, foot))
    mode = Mode(
        "single_support",
        x=biped.x,
        u=u,
        flow=biped.flow(),
        outputs={
            **{"foot": foot, "foot_height": foot[1], "foot_velocity": foot_velocity, "hip": hip},
            **{"ground_force": biped.reaction(), "energy": biped.energy},
            **{"impulse": impact.impulse, "lift_velocity": impact.released},
        },
        units={
            f"{s}_{i}": unit
            for s, n, unit in (("q", 5, "rad"), ("v", 5, "rad/s"), ("u", 4, "N·m"))
            for i in range(n)
        }
        | {"foot_height": "m", "ground_force": "N", "energy": "J"},
        drawing=[
            [(-0.8, 0), (0.8, 0)],
            [(0, 0), knee, hip, hip + p["torso_length"] * up[2]],
            [hip, swing_knee, foot],
        ],
    )
    reset = relabel(impact.state, [4, 3, 2, 1, 0])
    strike = Jump(
        "heel_strike",
        mode,
        mode,
        foot[1],
        reset,
        when=foot[0] >= p["shortest_step"],
        moves_origin=foot,
    )
    return HybridSystem([mode], [strike], parameters=_DEFAULTS).with_parameters(**parameters)
