"""What must hold for every tracker on any plant, tried on seeded random ones."""

import numpy as np
import pytest

import mpc
import ocp
from tests.cases import close
from tests.mpc.random_plants import ENDINGS, KINDS, RandomPlant

pytestmark = pytest.mark.filterwarnings("ignore:.*(reference ended|was due|cannot all be kept)")


def seeds(count):
    """Each kind of tracker meets each ending; the first three seeds are quick."""
    cases = [(seed, ENDINGS[seed % 3], KINDS[(seed + seed // 3) % 3]) for seed in range(count)]
    return pytest.mark.parametrize(
        ("seed", "ending", "kind"),
        [pytest.param(*case, marks=[pytest.mark.slow] * (case[0] > 2)) for case in cases],
    )


def limits_of(plant, kind):
    """Limits that the plain LQR passes from ``plant.error``: a bound, a rate and, for the MPCs, a
    blend of states and one of a state and an input. Each is a function of (x, u, rate of u)."""
    run = plant.run(mpc.LQR(plant.gains(plant.plain)), plant.plain, 1.5, plant.error)
    times, blend = np.linspace(0, 1.5, 1501), plant.random.normal(size=plant.nx)
    x, u = run.state(times), run.input(times)
    rate = np.diff(run.input(np.arange(plant.dt / 2, 1.5, plant.dt))[:, 0]) / plant.dt

    def near_top(values, share):
        return values.max() - share * np.ptp(values)

    most, fastest = near_top(u[:, 0], 0.1), 0.8 * np.abs(rate).max()
    level, mixed = (
        max(near_top(x @ blend, 0.03), x[0] @ blend + 0.05),
        near_top(x[:, 0] - u[:, -1], 0.05),
    )
    limits = [lambda x, u, rate: u[0] - most, lambda x, u, rate: rate[0] / fastest - 1]
    if kind is not mpc.LQR:
        limits.append(lambda x, u, rate: sum(w * x[i] for i, w in enumerate(blend)) - level)
        limits.append(lambda x, u, rate: x[0] - u[plant.nu - 1] - mixed)
    return limits


def tracker_in(units, plant, kind, limits):
    _, u, plain_x, plain_u = plant.signals(units)
    rate = ocp.rate(u) / units.inputs * units.second
    return kind(plant.gains(units), constraints=[f(plain_x, plain_u, rate) <= 0 for f in limits])


@seeds(27)
@pytest.mark.parametrize("start", [0, 86_400, pytest.param(1.7e9, marks=pytest.mark.slow)])
def test_other_units_and_clocks_give_the_same_closed_loop(seed, ending, kind, start):
    plant = RandomPlant(seed, ending)
    limits, times, found = limits_of(plant, kind), np.linspace(0.013, 1.29, 20), []
    for units in (plant.plain, plant.other_units(start)):
        run = plant.run(tracker_in(units, plant, kind, limits), units, 1.3, plant.error)
        found.append(plant.states(run, units, times))
    close(*found, 1e-6 if start < 1e9 else 1e-3)  # a clock at 1.7e9 ticks by 2.4e-7 s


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
