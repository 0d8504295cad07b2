import casadi as ca

from ..core.expressions import symbols
from ..system import HybridSystem, Jump, Mode

_MOST_SPOKES_DRAWN = 24


def rimless_wheel(**parameters: float) -> HybridSystem:
    """A point mass on spokes, rolling down a ramp that falls towards +x.

    Mode ``rolling``: ``theta`` (rad), the stance spoke's angle from the vertical, positive
    downhill, and ``omega`` (rad/s). Jumps ``forward`` and ``backward``; a wheel that rocks to a
    stop enters ``standing``. Parameters ``mass`` = 1 kg, ``length`` = 1 m, ``spokes`` = 8,
    ``slope`` = 0.08 rad and ``gravity`` = 9.81, the defaults of Drake's RimlessWheel. Output
    ``energy`` (J), measured from the stance foot.
    """
    theta, omega, m, length, spokes, slope, g = symbols(
        "theta omega mass length spokes slope gravity"
    )
    half = ca.pi / spokes
    hub = length * ca.vertcat(ca.sin(theta), ca.cos(theta))
    angles = [theta + 2 * half * ca.fmin(k, spokes) for k in range(_MOST_SPOKES_DRAWN)]
    tips = [hub - length * ca.vertcat(ca.sin(angle), ca.cos(angle)) for angle in angles]
    ramp = 2 * length * ca.vertcat(ca.cos(slope), -ca.sin(slope))
    described = {
        "outputs": {"energy": m * (length * omega) ** 2 / 2 + m * g * hub[1]},
        "units": {"theta": "rad", "omega": "rad/s", "energy": "J"},
        "drawing": [[-ramp, ramp], [point for tip in tips for point in (hub, tip)], [hub]],
    }
    rolling = Mode("rolling", [theta, omega], [omega, g / length * ca.sin(theta)], **described)  # type: ignore[arg-type]
    standing = Mode("standing", [theta, omega], [0, 0], **described)  # type: ignore[arg-type]
    after, stride = omega * ca.cos(2 * half), ramp * ca.sin(half)
    jumps = [
        Jump(
            "forward",
            rolling,
            rolling,
            slope + half - theta,
            [theta - 2 * half, after],
            rest=standing,
            moves_origin=stride,
        ),
        Jump(
            "backward",
            rolling,
            rolling,
            theta - slope + half,
            [theta + 2 * half, after],
            rest=standing,
            moves_origin=-stride,
        ),
    ]
    values = {m: 1.0, length: 1.0, spokes: 8, slope: 0.08, g: 9.81}
    return HybridSystem([rolling, standing], jumps, parameters=values).with_parameters(**parameters)
