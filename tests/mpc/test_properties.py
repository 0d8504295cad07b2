"""What must hold for every tracker on any plant, tried on seeded random ones."""

import numpy as np
import pytest

import mpc
from tests.cases import close
from tests.mpc.random_plants import ENDINGS, KINDS, RandomPlant, limits_of, tracker_in

pytestmark = pytest.mark.filterwarnings("ignore:.*(reference ended|was due|cannot all be kept)")


def seeds(count):
    """Each kind of tracker meets each ending; the first three seeds are quick."""
    cases = [(seed, ENDINGS[seed % 3], KINDS[(seed + seed // 3) % 3]) for seed in range(count)]
    return pytest.mark.parametrize(
        ("seed", "ending", "kind"),
        [pytest.param(*case, marks=[pytest.mark.slow] * (case[0] > 2)) for case in cases],
    )


@seeds(27)
@pytest.mark.parametrize("start", [0, 86_400, pytest.param(1.7e9, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_other_units_and_clocks_give_the_same_closed_loop(seed, ending, kind, start):
    plant = RandomPlant(seed, ending)
    limits, times, found = limits_of(plant, kind), np.linspace(0.013, 1.29, 20), []
    for units in (plant.plain, plant.other_units(start)):
        run = plant.run(tracker_in(units, plant, kind, limits), units, 1.3, plant.error)
        found.append(plant.states(run, units, times))
    close(*found, 1e-6 if start < 1e9 else 1e-3)  # a clock at 1.7e9 ticks by 2.4e-7 s


@seeds(9)
@pytest.mark.parametrize("start", [0, pytest.param(86_400, marks=pytest.mark.slow)])
def test_so_they_do_behind_a_filter(seed, ending, kind, start):
    plant = RandomPlant(seed, ending)
    limits, times, found = limits_of(plant, kind)[:2], np.linspace(0.013, 0.99, 20), []
    for units in (plant.plain, plant.other_units(start)):
        tracker, x = tracker_in(units, plant, kind, limits), plant.signals(units)[0]
        x0, variances = units.origin + units.states * plant.x0, units.states**2
        ekf = mpc.EKF(
            tracker.reference.system,
            x[1:],
            1e-6 * variances[1:],
            x0,
            1e-2 * variances,
            process_noise=1e-4 * variances / units.second,
            contact_sensor=1e-4 * units.second if seed % 2 else None,
        )
        run = plant.run(mpc.OutputFeedback(tracker, ekf).simulated(seed), units, 1, plant.error)
        found.append(plant.states(run, units, times))
    close(*found, 1e-6)


@seeds(27)
def test_an_undisturbed_run_stays_on_its_plan(seed, ending, kind):
    """The error is of second order in dt. A plan that ends in motion has one for as long as it is
    extended."""
    plant = RandomPlant(seed, ending)
    gains, duration = (
        plant.gains(plant.plain),
        plant.duration * (1.4 if ending == "in motion" else 5),
    )
    x = plant.signals(plant.plain)[0]
    tracker = kind(gains, constraints=[x <= 1e3, x >= -1e3] * (kind is not mpc.LQR))
    run = plant.run(tracker, plant.plain, duration, 0.0)
    for number, arc in enumerate(run.arcs):
        close(arc.x, gains.reference.state(arc.t, number), 3 * plant.dt**2)
    if ending == "at rest":
        close(run.x_final, gains.reference.state(duration), 0.3 * plant.dt**2)
    assert set(tracker.incidents) <= ({"ended"} if ending == "in motion" else set())


@seeds(54)
def test_until_a_status_is_not_ok_no_constraint_is_broken(seed, ending, kind):
    plant = RandomPlant(seed, ending)
    limits = limits_of(plant, kind)
    tracker, doubts = tracker_in(plant.plain, plant, kind, limits), [2.5]
    step = tracker.step

    def watched(t, x):
        u = step(t, x)
        doubts.extend([t] * (tracker.report.status != "ok"))
        return u

    tracker.step = watched
    run, until = plant.run(tracker, plant.plain, 2.5, plant.error), min(doubts)
    times = np.r_[np.linspace(0, 2.5, 5001), run.event_times]
    rates = np.diff(run.input(np.arange(plant.dt / 2, until, plant.dt)), axis=0).T / plant.dt
    for side in ("left", "right"):
        x, u = (read(times[times < until], side).T for read in (run.state, run.input))
        assert max(np.max(limit(x, u, rates), initial=-1) for limit in limits) < 1e-4
