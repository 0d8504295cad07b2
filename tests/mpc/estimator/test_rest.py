"""Events that accumulate take the estimate into the jump's rest mode."""

import itertools
import warnings

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import ball, close, differences
from tests.mpc.estimator.checks import assert_covariance

z, v, w, u, timer = hm.symbols("z v w u timer")
G, slow = 9.81, pytest.mark.slow
FLOOR = hm.Mode("floor", [z, v], [0, 0])


def settling_time(height, restitution):
    return np.sqrt(2 * height / G) * (1 + restitution) / (1 - restitution)


@pytest.mark.parametrize("timing", [None, 1e-3])
@pytest.mark.parametrize(
    ("metre", "second", "start"), [(1, 1, 0), (1e-9, 1e3, 0), (1e9, 1e-6, 0), (1, 1, 1.7e9)]
)
@pytest.mark.parametrize("restitution", [0, 0.5])
def test_one_prediction_ends_at_rest(restitution, metre, second, start, timing):
    """A timer that runs at rest has the doubt of the time of settling."""
    air = hm.Mode("air", [z, v, timer], [v, -G * metre / second**2, 0])
    floor = hm.Mode("floor", [z, v, timer], [0, 0, 1 / second])
    bounce = hm.Jump("bounce", air, air, z, [z, -restitution * v, timer], rest=floor)
    P0, sensor = [(0.01 * metre) ** 2, 0, 0], timing and timing * second
    system = hm.HybridSystem([air, floor], [bounce])
    ekf = mpc.EKF(system, z, metre**2, [metre, 0, 0], P0, contact_sensor=sensor)
    ekf.reset(start)
    events, end = ekf.predict(start + 2 * second), settling_time(1, restitution)
    assert ekf.mode is floor and [e.accumulated for e in events[::-1]][:2] == [True, False]
    close((events[-1].time - start) / second, end, 1e-6)
    close(ekf.x / [metre, metre / second, 1], [0, 0, 2 - end], 1e-6)
    close(np.sqrt(ekf.P.diagonal()) / [metre, metre / second, 1], [0, 0, 0.005 * end], 1e-7)


def two_masses():
    """A ball settles on a free plate, which something pushes up. Rest keeps the plate's states."""
    plate, speed = hm.symbols("plate speed")
    apart = hm.Mode("apart", [z, plate, v, speed], [v, speed, -G, 2])
    together = hm.Mode("together", [plate, speed], [speed, (3 * 2 - G) / 4])
    impulse = 1.5 * (speed - v) * 3 / 4
    reset = [z, plate, v + impulse, speed - impulse / 3]
    hit = hm.Jump("hit", apart, apart, z - plate, reset, rest=together)
    return hm.HybridSystem([apart, together], [hit]), [0.3, 0, 0, 0], plate


def relay():
    """It slides along z = 0, where w grows at a third rate."""
    down, up = hm.Mode("down", [z, w], [-1 - z, 1]), hm.Mode("up", [z, w], [2, 0])
    sliding = hm.Mode("sliding", [z, w], [0, 2 / 3])
    jumps = [hm.Jump("on", down, up, z, rest=sliding), hm.Jump("off", up, down, -z, rest=sliding)]
    return hm.HybridSystem([down, up, sliding], jumps), [1, 0], w


@pytest.mark.parametrize("case", [two_masses, relay])
def test_the_covariance_at_rest_is_that_of_differences(case):
    system, x0, measured = case()
    ekf = mpc.EKF(system, measured, 1, x0, 1e-6)
    assert ekf.predict(1.5)[-1].accumulated
    slopes = differences(lambda x: hm.simulate(system, x, (0, 1.5)).x_final, np.array(x0), 1e-4)
    close(ekf.x, hm.simulate(system, x0, (0, 1.5)).x_final, 1e-6)
    close(ekf.P / 1e-6, slopes @ slopes.T, 1e-4)


def rocking():
    """It rocks between two guards, and what is measured changes sign at each event."""
    tilted, still = hm.Mode("tilted", [z, v], [v, G * z]), hm.Mode("still", [z, v], [0, 0])
    sides = {"left": 0.4 + z, "right": 0.4 - z}
    jumps = [hm.Jump(n, tilted, tilted, g, [-z, v / 2], rest=still) for n, g in sides.items()]
    return hm.HybridSystem([tilted, still], jumps), [0.2, 0], z


@slow
@pytest.mark.parametrize("timing", [None, 0, 1e-3])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("case", [relay, rocking])
def test_two_jumps_that_take_turns_settle_under_noise(case, seed, timing):
    (system, x0, _), random = case(), np.random.default_rng(seed)
    truth = hm.simulate(system, x0, (0, 1.5))
    heard = [] if timing is None else truth.events
    reports = [(event.time + timing * random.normal(), event.jump.name) for event in heard]
    ekf, events = mpc.EKF(system, z, 1e-6, x0, 1e-5, process_noise=1e-4, contact_sensor=timing), []
    for t in np.arange(0.01, 1.5, 0.01):
        while reports and reports[0][0] <= t:
            ekf.on_jump(*reports.pop(0))
        events += ekf.predict(t) + ekf.update(truth.state(t)[0] + 1e-3 * random.normal())
    assert events[-1].accumulated and ekf.mode is truth.arcs[-1].mode
    close(events[-1].time, truth.events[-1].time, 0.1)


SENSORS = [(None, 0), (0, 0), (1e-3, 0), (1e-4, 0.03)]  # its timing, and the least hop it reports
NOISY = [(0.5, 0.01, 1e-3, 1e-2, sensor) for sensor in SENSORS] + [
    pytest.param(*case, marks=slow)
    for case in itertools.product([0, 0.8], [0.002, 0.01], [1e-4, 1e-2], [0, 1e-4, 1], SENSORS)
]


@pytest.mark.parametrize(("restitution", "dt", "noise", "growth", "sensor"), NOISY)
def test_noisy_measurements_do_not_keep_it_from_settling(restitution, dt, noise, growth, sensor):
    system, (timing, least) = ball(restitution, rest=FLOOR), sensor
    random, end = np.random.default_rng(0), settling_time(0.2, restitution)
    truth = hm.simulate(system, [0.2, 0], (0, end + 0.2))
    heard = truth.event_times[np.diff(truth.event_times, prepend=-1) >= least]
    reports = [] if timing is None else list(heard + timing * random.normal(size=len(heard)))
    options = {"process_noise": {"air": [0, growth], "floor": 0}, "contact_sensor": timing}
    ekf, events = mpc.EKF(system, z, noise**2, [0.21, 0], [1e-4, 1e-3], **options), []
    for t in np.arange(dt, end + 0.2, dt):
        while reports and reports[0] <= t:
            ekf.on_jump(reports.pop(0), "bounce")
        events += ekf.predict(t) + ekf.update(truth.state(t)[0] + noise * random.normal())
        assert_covariance(ekf.P)
        # While it waits for a report, it may sink by a missed hop and by the report's error.
        waiting = 0 if timing is None else 3 * (noise + timing * abs(ekf.x[1])) + G * least**2 / 8
        assert ekf.x[0] > -1e-12 - waiting
        assert abs(ekf.x[0] - truth.state(t)[0]) < 4 * noise + 2e-3
    assert ekf.mode is FLOOR and sum(event.accumulated for event in events) == 1
    close(ekf.x, [0, 0], 1e-9)
    close(ekf.P, np.zeros((2, 2)), 1e-18)


@pytest.mark.parametrize("timing", [None, 1e-3])
@pytest.mark.parametrize("height", [0, -1e-3])
def test_a_start_at_rest_stays_there(height, timing):
    ekf = mpc.EKF(ball(rest=FLOOR), z, 1e-4, [height, 0], 1e-4, contact_sensor=timing)
    for t in 0.01 * np.arange(10):
        ekf.predict(t)
        ekf.update(-0.002)
    assert ekf.mode is FLOOR
    close(ekf.x, [0, 0], 1e-9)


@pytest.mark.parametrize("timing", [None, 1e-3])
def test_with_no_rest_mode_it_says_so(timing):
    ekf = mpc.EKF(ball(0.5), z, 1e-6, [0.05, 0], 1e-6, contact_sensor=timing)
    if timing:
        ekf.on_jump(np.sqrt(0.1 / G), "bounce")
    before = ekf.t, *ekf.x
    with pytest.raises(hm.ZenoError, match=r"estimate.*'bounce' accumulate.*rest=mode"):
        ekf.predict(1)
    assert (ekf.t, *ekf.x) == before
    random = np.random.default_rng(0)
    with pytest.raises(hm.ZenoError):
        for t in np.arange(0.11, 1, 0.01):
            ekf.predict(t)
            ekf.update(1e-3 * random.normal())


class Thruster:
    """Off until t = 0.8, and then stronger than gravity."""

    dt, reference = 0.02, "its own"

    def reset(self, t, arc=None):
        pass

    def step(self, t, x):
        return np.array([12.0 * (t > 0.79)])

    def on_jump(self, t, name):
        pass


class Wrapped:
    """As a user would, to log."""

    def __init__(self, inner):
        self.dt, self.reset, self.step = inner.dt, inner.reset, inner.step
        self.on_jump = inner.on_jump


@pytest.mark.parametrize("timing", [None, 1e-3])
def test_the_loop_settles_and_lifts_off_again(timing):
    air, floor = hm.Mode("air", [z, v], [v, u - G], [u]), hm.Mode("floor", [z], [0], [u])
    bounce = hm.Jump("bounce", air, air, z, [z, -v / 2], rest=floor)
    system = hm.HybridSystem([air, floor], [bounce, hm.Jump("lift", floor, air, G - u, [z, 0])])
    options = {"process_noise": 1e-6, "contact_sensor": timing}
    ekf = mpc.EKF(system, {"air": [z, v], "floor": z}, 1e-5, [0.21, 0], 1e-4, **options)
    loop = mpc.OutputFeedback(Thruster(), ekf)
    assert loop.reference == loop.simulated().reference == "its own"
    run = hm.simulate(system, [0.2, 0], (0, 1), Wrapped(loop.simulated()))
    assert [arc.mode.name for arc in run.arcs[-2:]] == ["floor", "air"] and ekf.mode is air
    close(ekf.x, run.state(ekf.t), 0.01)


@pytest.mark.parametrize("timing", [None, 1e-3])
@pytest.mark.parametrize(("states", "measured"), [([z, v], [v]), ([z], [z]), ([z], [])])
def test_a_tracker_goes_on_while_the_plant_rests_in_a_smaller_mode(states, measured, timing):
    floor = hm.Mode("floor", states, [0] * len(states))
    system = ball(0.5, rest=floor)
    reference = hm.Reference(hm.simulate(system, [0.1, 0], (0, 0.25)))
    tracker = mpc.LQR(ocp.jump_lqr(reference, 1e-6, 1, dt=0.02))
    seen = {"air": [z], "floor": measured}
    ekf = mpc.EKF(system, seen, 1e-6, [0.1, 0], 1e-5, contact_sensor=timing)
    controller = mpc.OutputFeedback(tracker, ekf).simulated()
    assert controller.reference is reference
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hm.HybridWarning)  # of the bounces that were not planned
        run = hm.simulate(system, [0.102, 0], (0, 0.6), controller)
    assert run.arcs[-1].mode is ekf.mode is floor
    close(ekf.x, run.x_final, 1e-9)
