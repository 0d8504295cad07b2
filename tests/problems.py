"""Plans and gains that many tests share, each made once."""

from functools import cache

import casadi as ca
import numpy as np

import hybrid_models as hm
import mpc
import ocp

zb, zp, vb, vp, u = hm.symbols("zb zp vb vp u")
x, v, t = hm.symbols("x v t")
BOUNDS = [u >= -20, u <= 20]
OFFSETS = np.array([0.2, 0.03, 0.6, 0.2])
HELD = 1 - 1 / 20**2  # by this, twenty held inputs divide a cart's least effort, 12 d² / T³
juggler = cache(hm.library.juggler)
biped = cache(hm.library.five_link)


def juggle_problem(intervals=40, **options):
    phases = [ocp.Phase("flight", until="hit", intervals=intervals)]
    options = {"duration": 0.8, "periodic": True, "initial": [zp == 0], "cost": u**2, **options}
    return ocp.Problem(juggler(), phases, **options)


def catch_problem(**options):
    phases = [ocp.Phase("flight", until="hit"), ocp.Phase("flight")]
    ends = {"x0": [1, 0, 0, 0], "final": [zb == 1.2, zp == 0, vp == 0], "duration": 1}
    return ocp.Problem(juggler(), phases, u**2, **ends, **options)


def one_mode(x, flow, u, intervals=20, guess=None, t=None, **options):
    mode = hm.Mode("only", x, flow, u)
    phases = [ocp.Phase(mode, None, intervals, guess)]
    return ocp.Problem(hm.HybridSystem([mode], t=t), phases, **options)


@cache
def juggle():
    return hm.Reference(juggle_problem().solve().trajectory, periodic=True)


@cache
def juggle_gains(dt=0.01, **options):
    return ocp.jump_lqr(juggle(), Q=[10, 10, 1, 1], R=0.1, dt=dt, **options)


def cone(force):
    return [force[0] <= 0.6 * force[1], -force[0] <= 0.6 * force[1]]


def walk_problem(step=0.5, duration=0.7, friction=False, cost=None, intervals=40):
    robot = biped()
    q, torque, foot = robot["q"], robot["u"], robot["foot"]
    pose = np.array([0.15, 0.45, -0.05, -0.15, -0.45])
    rates = (pose[::-1] - pose) / 0.7
    guess = [np.r_[pose, rates], np.r_[pose[::-1], rates]]
    clearance = foot[1] >= 0.04 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration)
    limits = [torque >= -150, torque <= 150, clearance, q[1] >= q[0], q[3] >= q[4]]
    final = [foot[0] == step, robot["foot_velocity"][1] <= -0.1]
    return ocp.Problem(
        robot,
        [ocp.Phase("single_support", "heel_strike", intervals, guess, duration_guess=0.7)],
        cost=ca.sumsqr(torque) / 100 if cost is None else cost,
        constraints=limits + cone(robot["ground_force"]) * friction,
        final=final + cone(robot["impulse"]) * friction,
        duration=duration,
        periodic=True,
    )


@cache
def walk_gains():
    reference = hm.Reference(walk_problem().solve().trajectory, periodic=True)
    return ocp.jump_lqr(reference, Q=[100] * 5 + [10] * 5, R=0.01, dt=0.01)


@cache
def compass_gains():
    walker = hm.library.compass_gait()
    orbit = hm.periodic_orbit(walker, [-0.22, 0.32, 1.1, 0.4])
    reference = hm.Reference(orbit.trajectory, periodic=True)
    return ocp.jump_lqr(reference, [100, 100, 10, 10], 0.1, dt=0.01, restart_clock=True)


def hop_phases(system, start=0.0, **times):
    lift = 0.1 * ca.sin(ca.pi * ocp.phase_time / ocp.phase_duration)
    flight = [[start, 0.95, 2, 2, 0.3, 0], [start + 0.8, 0.95, 2, -2, -0.3, 0]]
    foot = start + 1.1
    stance = [[1, -0.3, -2, 1.5, foot], [0.75, 0, 0, 2.5, foot], [1, 0.3, 2, 1.5, foot]]
    times = {"duration": (0.1, 0.7), "duration_guess": 0.37, **times}
    clear = [system["foot_height"] >= lift]
    effort = (system["thrust"] / 100) ** 2 + (system["torque"] / 30) ** 2
    return [
        ocp.Phase(
            "flight",
            "touchdown",
            12,
            flight,
            cost=(system["swing"] / 10) ** 2,
            constraints=clear,
            **times,
        ),
        ocp.Phase("stance", "liftoff", 12, stance, cost=effort, **times),
    ]


def hop_problem(**options):
    hopper = hm.library.hopper(actuated=True)
    ends = {"initial": [hopper["x"] == 0], "final": [hopper["forward"] == 1.4]}
    return ocp.Problem(
        hopper, hop_phases(hopper), duration=0.75, periodic=True, cyclic=["x"], **ends, **options
    )


@cache
def hop_gains(restart_clock=True):
    reference = hm.Reference(hop_problem().solve().trajectory, periodic=True)
    Q = {"flight": [0, 10, 10, 1, 10, 0.1], "stance": [10, 10, 1, 10, 0]}
    R = {"flight": 1e-4, "stance": [1e-5, 1e-4]}
    return ocp.jump_lqr(reference, Q, R, dt=0.01, restart_clock=restart_clock)


@cache
def cart_gains(Qf=None):
    """A double integrator that stands still at 1 for a second."""
    cart = hm.HybridSystem([hm.Mode("rolling", [x, v], [v, u], [u])])
    return ocp.jump_lqr(hm.Reference(hm.simulate(cart, [1, 0], (0, 1))), 1, 1, Qf, dt=0.1)


def juggling_test(tracker, scale, count=100):
    scenario = mpc.Scenario((0.4, 8.4), initial_error=scale * OFFSETS)
    trials = mpc.campaign(tracker, scenario, count).trials
    assert max(trial.peak_input for trial in trials) <= 20
    return sum(trial.recovered and trial.events == 10 for trial in trials)


@cache
def puck_gains(R):
    """A bouncing puck with two coupled inputs, ``a`` and ``b``."""
    x, z, vx, vz, a, b = hm.symbols("x z vx vz a b")
    flow = [vx, vz, a + 0.3 * b - 0.2 * vx, -9.81 + b + 0.1 * vx]
    air = hm.Mode("air", [x, z, vx, vz], flow, [a, b])
    puck = hm.HybridSystem([air], [hm.Jump("hit", air, air, z, [x, z, 0.9 * vx, 1.5 - 0.5 * vz])])
    bounce = hm.simulate(puck, [0, 0, 0, 3], (0, 5), stop_after=1)
    return ocp.jump_lqr(hm.Reference(bounce, periodic=True), [10, 10, 1, 1], R, dt=0.01)


def within(expression, limit):
    return [expression >= -limit, expression <= limit]


def mean_input(gains, t, arc):
    """The reference's input over the sample from ``t``, cut at the arc's event, by quadrature."""
    reference, (_, end) = gains.reference, gains.reference.span(arc)
    ends = t + 1e-9 < end < t + gains.dt and (reference.periodic or arc < reference.arc_at(1e300))
    until, nodes = (
        end if ends else t + gains.dt,
        reference.trajectory.arcs[arc % len(reference.trajectory.events or [0])].t,
    )
    breaks = np.unique(np.clip(np.r_[t, until, nodes + end - nodes[-1]], t, until))
    return np.diff(breaks) @ reference.input((breaks[1:] + breaks[:-1]) / 2, arc) / (until - t)


@cache
def cart_move():
    """By 1 m in 2 s. The planned input steps from −1.5 to 0 where the rest begins."""
    cart = hm.HybridSystem([hm.Mode("roll", [x, v], [v, u], [u])], t=t)
    ends = {"x0": [0, 0], "final": [x == 1, v == 0], "duration": 2}
    plan = ocp.Problem(cart, [ocp.Phase("roll")], u**2, **ends).solve()
    return ocp.jump_lqr(hm.Reference(plan.trajectory), [100, 1], 0.1, dt=0.04)


@cache
def gear_change():
    """Gains, and limits under which the input must ramp down for a second before the change."""
    low = hm.Mode("low", [x, v], [v, 3 * u - 0.3 * v], [u])
    high = hm.Mode("high", [x, v], [v, 1.5 * u - 0.1 * v], [u])
    car = hm.HybridSystem([low, high], [hm.Jump("shift", low, high, None, [x, 0.9 * v])])
    phases = [ocp.Phase(low, "shift", duration=1.234), ocp.Phase(high, duration=2.5)]
    plan = ocp.Problem(car, phases, u**2, x0=[0, 0], final=[x == 4, v == 0]).solve()
    limits = {"slew": within(ocp.rate(u), 1), low: within(u, 2), high: [u <= 0.1, u >= -0.9]}
    return ocp.jump_lqr(hm.Reference(plan.trajectory), [10, 1], 0.3, dt=0.05), limits


@cache
def motor_gains(lag):
    """For a DC motor at the speed v, whose current i has that lag."""
    i = hm.symbols("i")
    motor = hm.HybridSystem([hm.Mode("m", [v, i], [1000 * i, (u - i - 0.05 * v) / lag], [u])])
    steady = hm.simulate(motor, [200, 0], (0, 0.2), 10, method="radau")
    return ocp.jump_lqr(hm.Reference(steady), [1, 0], 0.1, dt=0.01)


def boosted_cart(lag):
    """Gains for a cart whose force lags its input, and that is boosted at x = 1; and its power."""
    force = hm.symbols("force")
    before, after = (
        hm.Mode(name, [x, v, force], [v, push, (u - force) / lag], [u])
        for name, push in (("before", 3 * force), ("after", 2 * force - v / 2))
    )
    boost = hm.Jump("boost", before, after, 1 - x, [x, 1.3 * v, force])
    run = hm.simulate(
        hm.HybridSystem([before, after], [boost]), [0, 1, 0], (0, 2), 0.1, method="radau"
    )
    return ocp.jump_lqr(hm.Reference(run), [100, 1, 0], 0.1, [10, 1, 0], 0.02), force * v


@cache
def slider_gains():
    """The cheapest design there is: ẋ = u, held at zero for a second."""
    x, u = hm.symbols("x u")
    slider = hm.HybridSystem([hm.Mode("sliding", [x], [u], [u])])
    return ocp.jump_lqr(hm.Reference(hm.simulate(slider, [0], (0, 1))), Q=100, R=1, dt=0.05)
