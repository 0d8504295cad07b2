"""Plans for the library's quadruped, for tests and benchmarks."""

import casadi as ca
import numpy as np

import hybrid_models as hm
import ocp

# By an interior-point method with 16 RK4 steps per interval, checked with Pinocchio and DOP853.
JUMP_COST = 5.893353
LEGS, HEIGHT = ("lf", "rf", "lh", "rh"), 0.278557285936
BEND = {"abduction": 0, "hip": 0.8, "knee": -1.6}
POSE = {f"{leg}_{joint}": angle for leg in LEGS for joint, angle in BEND.items()}


def pyramid(force, friction=0.6):
    return [side * force[axis::3] <= friction * force[2::3] for axis in (0, 1) for side in (1, -1)]


def jump_problem(intervals=20, ahead=0.4, torque=12):
    """Stance, flight and stance, of 0.3 s each, from the standing pose as a guess."""
    robot = hm.library.quadruped_robot()
    body, base, u = robot.mechanism, robot.base, robot.u
    start, end = (robot.state(joints=POSE, position=[x, 0, HEIGHT]) for x in (0, ahead))
    feet = ca.vertcat(*(robot.origins[f"{leg}_foot"] for leg in LEGS))
    stance, grip = hm.Mode("stance", body.x, body.flow(feet), u), pyramid(body.contact_force(feet))
    flight, impact = hm.Mode("flight", body.x, body.flow(), u), body.impact(feet)
    take_off, land = (
        hm.Jump("take_off", stance, flight),
        hm.Jump("land", flight, stance, None, impact.state),
    )
    landing = [feet == ca.Function("feet", [body.x], [feet])(end), *pyramid(impact.impulse)]
    posture = sum(
        10 * (stance[j] - q) ** 2 + 0.1 * stance[f"{j}_rate"] ** 2 for j, q in POSE.items()
    )
    turn = base.rotation
    at_rest = ca.vertcat(turn[2, 1], turn[0, 2], turn[1, 0], base.velocity, base.angular_velocity)
    return ocp.Problem(
        hm.HybridSystem([stance, flight], [take_off, land]),
        [
            ocp.Phase(stance, take_off, intervals, [start, start], 0.3, constraints=grip),
            ocp.Phase(
                flight,
                land,
                intervals,
                [start, end],
                0.3,
                constraints=feet[2::3] >= 0,
                final=landing,
            ),
            ocp.Phase(stance, None, intervals, [end, end], 0.3, constraints=grip),
        ],
        cost=0.01 * ca.sumsqr(u) + posture + ca.sumsqr(base.angular_velocity),
        constraints=[u <= torque, u >= -torque, *robot.limits],
        final=[base.position == np.array([ahead, 0, HEIGHT]), at_rest == 0],
        x0=start,
    )
