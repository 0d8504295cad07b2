import casadi as ca

from ..core.expressions import symbols
from ..mechanics import Mechanism, relabel, velocity
from ..system import HybridSystem, Jump, Mode


def compass_gait(**parameters: float) -> HybridSystem:
    """Two straight legs and a hip motor, on a ramp that falls towards +x.

    Mode ``swing_phase``: angles ``stance`` and ``swing`` (rad) from the vertical, and
    ``stance_rate``, ``swing_rate``. ``stance`` > 0 puts the hip ahead of the stance foot;
    ``swing`` > 0 puts the swing foot behind the hip. Input ``torque`` (N·m) drives the swing leg
    backwards. Jump ``heel_strike`` is plastic and swaps the legs; it needs the swing foot ahead,
    so scuffing behind is ignored.

    Parameters, the defaults of Drake's CompassGait: ``mass_hip`` = 10 kg, ``mass_leg`` = 5 kg at
    ``com_leg`` = 0.5 m from the hip, ``length`` = 1 m, ``slope`` = 0.0525 rad, ``gravity`` = 9.81.
    Outputs ``foot_height`` and ``step_length`` (across and along the ramp), ``ground_force`` and
    ``impulse`` (x, z), and ``energy``, measured from the stance foot.
    """
    q, v = symbols("stance swing toe_x toe_z"), symbols("stance_rate swing_rate toe_vx toe_vz")
    torque, hip_mass, leg_mass = symbols("torque mass_hip mass_leg")
    length, centre, slope, g = symbols("length com_leg slope gravity")
    up = [ca.vertcat(ca.sin(angle), ca.cos(angle)) for angle in q[:2]]
    hip = ca.vertcat(*q[2:]) + length * up[0]
    foot = hip - length * up[1]
    masses = [(hip_mass, hip), (leg_mass, hip - centre * up[0]), (leg_mass, hip - centre * up[1])]
    walker = Mechanism(
        q,
        v,
        kinetic=sum(m * ca.sumsqr(velocity(point, q, v)) for m, point in masses) / 2,
        potential=sum(m * g * point[1] for m, point in masses),
        forces=[-torque, torque, 0, 0],
    ).hold(q[2:])
    impact, hip, foot = walker.impact(foot), walker.at(hip), walker.at(foot)
    downhill = ca.vertcat(ca.cos(slope), -ca.sin(slope))
    mode = Mode(
        "swing_phase",
        x=walker.x,
        u=[torque],
        flow=walker.flow(),
        outputs={
            "foot_height": foot[0] * ca.sin(slope) + foot[1] * ca.cos(slope),
            "step_length": ca.dot(foot, downhill),
            "ground_force": walker.reaction(),
            "impulse": impact.impulse,
            "energy": walker.energy,
        },
        units={
            **dict.fromkeys(["stance", "swing"], "rad"),
            **dict.fromkeys(["stance_rate", "swing_rate"], "rad/s"),
            **{"torque": "N·m", "foot_height": "m", "ground_force": "N", "energy": "J"},
        },
        drawing=[[-length * downhill, length * downhill], [(0, 0), hip, foot], [hip]],
    )
    guard, reset = 2 * slope - q[0] - q[1], relabel(impact.state, [1, 0])
    strike = Jump("heel_strike", mode, mode, guard, reset, when=q[1] < q[0], moves_origin=foot)
    values = {hip_mass: 10, leg_mass: 5, length: 1, centre: 0.5, slope: 0.0525, g: 9.81}
    return HybridSystem([mode], [strike], parameters=values).with_parameters(**parameters)
