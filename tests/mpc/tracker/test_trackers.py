"""One suite over all trackers."""

import pickle

import numpy as np
import pytest

import hybrid_models as hm
import mpc
import ocp
from tests.cases import ball, close
from tests.problems import (
    BOUNDS,
    cart_gains,
    compass_gains,
    hop_gains,
    juggle,
    juggle_gains,
    juggler,
    u,
    walk_gains,
    zp,
)

pytestmark = pytest.mark.parametrize("kind", [mpc.LQR, mpc.MPC, mpc.NMPC])
APEX = np.array([1.0, 0, 0, 0])


def started(kind, t=0.4, gains=None, **options):
    tracker = kind(gains or juggle_gains(), **options)
    tracker.reset(t)
    return tracker


@pytest.mark.parametrize("height", [0.6, 1.0])
@pytest.mark.parametrize("switching", ["event", "nearest"])
@pytest.mark.slow
def test_early_and_late_hits_are_recovered_within_the_bounds(kind, switching, height):
    tracker = kind(juggle_gains(), constraints=[u >= -5, u <= 5], switching=switching)
    run = hm.simulate(juggler(), [height, 0, 0, 0], (0.4, 5.2), tracker)
    close(run.x_final, juggle().state(5.2), 0.01)
    assert len(run.events) == tracker.arc == 6 and not tracker.incidents
    assert max(np.abs(arc.u).max() for arc in run.arcs) <= 5


def test_on_the_reference_the_input_is_the_feedforward(kind):
    for t in (0.0, 0.33, 0.79, 16.4):
        close(started(kind, t).step(t, juggle().state(t)), juggle().input(t), 1e-6)


@pytest.mark.parametrize(("switching", "order"), [("event", 1), ("nearest", 1), ("clock", 0)])
@pytest.mark.slow
def test_the_order_of_the_peak_feedback_effort(kind, switching, order):
    reference = hm.Reference(hm.simulate(ball(gravity=10), [1.25, 0], (0, 1)))
    tracker = kind(ocp.jump_lqr(reference, [100, 1], 1, [100, 10], dt=0.01), switching=switching)
    runs = [
        hm.simulate(reference.system, [1.25 + size, 0], (0, 1), tracker) for size in (1e-3, 1e-5)
    ]
    peaks = [max(np.abs(arc.u).max() for arc in run.arcs) for run in runs]
    close(np.log10(peaks[0] / peaks[1]) / 2, order, 0.05)


@pytest.mark.parametrize(
    ("make", "push", "duration", "tolerance"),
    [
        (compass_gains, [0, 0, -0.05, 0], 4, 1e-3),
        (walk_gains, [0] * 5 + [-0.2, -0.2, 0, 0, 0], 3.2, 0.03),
        (hop_gains, [0, 0.03, 0.2, 0, 0, 0], 4, 0.03),
    ],
)
@pytest.mark.slow
def test_walkers_and_the_hopper_recover_from_a_push(kind, make, push, duration, tolerance):
    reference, tracker = make().reference, kind(make())
    run = hm.simulate(reference.system, reference.state(0.1) + push, (0.1, duration), tracker)
    assert abs(len(run.events) - reference.arc_at(duration)) <= 1 and not tracker.incidents
    counted = [i for i, name in enumerate(tracker.mode.state_names) if name not in ("x", "foot_x")]
    assert np.abs(tracker.report.error[counted]).max() < tolerance


def test_restarting_the_clock(kind):
    tracker = started(kind, 0.0, compass_gains())
    tracker.on_jump(0.9, "heel_strike")
    close(tracker.step(1.0, compass_gains().reference.state(0.1)), [0], 1e-6)


@pytest.mark.filterwarnings("ignore:.*NMPC")
def test_an_event_that_never_comes(kind):
    tracker = started(kind, constraints=BOUNDS)
    with pytest.warns(hm.HybridWarning, match=r"'hit' was due at t = 0\.8|NMPC"):
        inputs = [tracker.step(t, APEX) for t in (1.7, 30.0)]
    assert np.abs(inputs).max() <= 20 and tracker.arc == 0
    assert tracker.report.flag == "overdue" and tracker.incidents["overdue"] == 2


def test_a_doubled_detection_is_ignored(kind):
    tracker = started(kind)
    for t in (0.8, 0.8, 0.803):
        tracker.on_jump(t, "hit")
    assert (tracker.arc, tracker.incidents) == (1, {"doubled": 2})
    chattering = started(kind, 0.1, hop_gains(), debounce=0.02)
    for t, name in ((0.4, "touchdown"), (0.401, "liftoff"), (0.402, "touchdown")):
        chattering.on_jump(t, name)
    assert (chattering.arc, chattering.mode.name) == (1, "stance")


def test_a_late_detection_with_fading(kind):
    plain, faded = started(kind), started(kind, fade=0.04)
    after = juggle().state(0.801)
    assert abs(plain.step(0.801, after)[0]) > 20 > abs(faded.step(0.801, after)[0])
    for tracker in (plain, faded):
        tracker.on_jump(0.8, "hit")
        close(tracker.step(0.81, juggle().state(0.81)), juggle().input(0.81), 1e-6)


def test_an_event_that_was_not_planned(kind):
    table = hm.library.billiard()
    reference = hm.Reference(hm.simulate(table, [0.5, 0.5, 1, 0], (0, 1)))
    tracker = started(kind, 0.0, ocp.jump_lqr(reference, 1, 1, 1, dt=0.05))
    with pytest.warns(hm.HybridWarning, match="'wall_0' at t = 0.2 is not the next"):
        tracker.on_jump(0.2, "wall_0")
    tracker.on_jump(0.5, "wall_1")
    assert (tracker.arc, tracker.incidents) == (1, {"unplanned": 1})


def test_a_mode_that_the_reference_never_visits(kind):
    system = hop_gains().reference.system
    flight = hm.Reference(hm.simulate(system, [0, 3, 0, 0, 0, 0], (0, 0.2)))
    with pytest.raises(mpc.TrackingError, match="'stance', which it never visits"):
        started(kind, 0.0, ocp.jump_lqr(flight, 1, 1, dt=0.05)).on_jump(0.1, "touchdown")


def test_the_end_of_a_finite_reference(kind):
    tracker = kind(cart_gains(), constraints=[u >= -0.3, u <= 0.3])
    close(hm.simulate(tracker.reference.system, [2, 0], (0, 15), tracker).x_final, [1, 0], 1e-4)
    reference = hm.Reference(hm.simulate(ball(), [5, 0], (0, 0.5)))
    tracker = started(kind, 0.0, ocp.jump_lqr(reference, 1, 1, 1, dt=0.05))
    with pytest.warns(hm.HybridWarning, match=r"ended at t = 0\.5"):
        close(tracker.step(0.7, reference.state(0.7)), [0], 1e-9)
    assert tracker.report.flag == "ended"


def test_bad_measurements_are_refused_and_spoil_nothing(kind):
    tracker, twin = started(kind, constraints=BOUNDS), started(kind, constraints=BOUNDS)
    for t, x, words in [
        (0.4, [np.nan, 0, 0, 0], "zb is nan"),
        (0.4, np.ones(3), "needs 4 values"),
        (np.inf, APEX, "finite"),
    ]:
        with pytest.raises(hm.ArgumentError, match=words):
            tracker.step(t, x)
    with pytest.raises(KeyError, match="no jump named 'miss'"):
        tracker.on_jump(0.4, "miss")
    close(tracker.step(0.4, [1, 0, 0, 0]), twin.step(0.4, APEX))


@pytest.mark.slow
def test_pickling_and_resuming(kind):
    tracker = kind(juggle_gains(), constraints=BOUNDS + [zp <= 0.05] * (kind is not mpc.LQR))
    whole = hm.simulate(juggler(), APEX, (0.4, 1.3), pickle.loads(pickle.dumps(tracker)))
    first = hm.simulate(juggler(), APEX, (0.4, 0.905), tracker)
    for _ in range(2):
        close(
            hm.simulate(juggler(), first.x_final, (0.905, 1.3), resume=first).x_final,
            whole.x_final,
            1e-9,
        )


def test_switching_without_detection_refuses_what_it_cannot_tell_apart(kind):
    for rule in ("nearest", "clock"):
        with pytest.raises(hm.ArgumentError, match="different signals"):
            kind(hop_gains(), switching=rule)
    with pytest.raises(hm.ArgumentError, match="cannot be told apart"):
        kind(juggle_gains(), switching="nearest", metric=[1, 1, 0, 1])


def test_nearest_switching_does_not_chatter(kind):
    tracker, arcs = started(kind, switching="nearest"), []
    for t, arc in zip(np.linspace(0.78, 0.82, 6), (0, 1, 0, 1, 0, 1)):
        tracker.step(t, juggle().state(t, arc))
        arcs.append(tracker.arc)
    assert arcs == [0, 1, 1, 1, 1, 1]
