import casadi as ca

from ..core.expressions import symbols
from ..system import HybridSystem, Jump, Mode


def simplest_walker(**parameters: float) -> HybridSystem:
    """The walker of Garcia, Chatterjee, Ruina and Coleman (1998): all its mass is at the hip.

    Lengths are in leg lengths and time in √(length / gravity). Mode ``swing``: ``theta``, the
    stance leg from the ramp's normal, positive with the hip *behind* the foot (the compass gait
    has the opposite sign); ``phi``, the angle between the legs, positive with the swing foot
    behind; and their rates. Jump ``heel_strike`` needs the swing foot ahead, so scuffing is
    ignored. Parameter ``slope`` = 0.009 rad, as in that paper. Outputs ``foot_height`` and the
    hip's ``energy``, measured from the stance foot.
    """
    theta, phi, theta_rate, phi_rate, slope = symbols("theta phi theta_rate phi_rate slope")
    lean = theta - slope
    hip = ca.vertcat(-ca.sin(lean), ca.cos(lean))
    foot = hip - ca.vertcat(-ca.sin(lean - phi), ca.cos(lean - phi))
    ramp = ca.vertcat(ca.cos(slope), -ca.sin(slope))
    swing = Mode(
        "swing",
        x=[theta, phi, theta_rate, phi_rate],
        flow=[
            theta_rate,
            phi_rate,
            ca.sin(lean),
            ca.sin(lean) + (theta_rate**2 - ca.cos(lean)) * ca.sin(phi),
        ],
        outputs={
            "foot_height": ca.cos(theta) - ca.cos(theta - phi),
            "energy": theta_rate**2 / 2 + hip[1],
        },
        units={"theta": "rad", "phi": "rad"},
        drawing=[[-ramp, ramp], [(0, 0), hip, foot], [hip]],
    )
    kept = ca.cos(2 * theta)
    reset = [-theta, -2 * theta, kept * theta_rate, (1 - kept) * kept * theta_rate]
    strike = Jump(
        "heel_strike", swing, swing, 2 * theta - phi, reset, when=phi < 0, moves_origin=foot
    )
    return HybridSystem([swing], [strike], parameters={slope: 0.009}).with_parameters(**parameters)
