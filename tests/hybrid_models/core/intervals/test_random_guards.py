"""Bounds on random guards against dense sampling, and their events against SciPy's brentq."""

import math

import casadi as ca
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

import hybrid_models as hm
from hybrid_models.core.intervals import Interval, enclose
from hybrid_models.core.polynomials import TERMS

from .expressions import EXTREME, ORDINARY, RandomExpression, kernels_of

X, P = ca.vertcat(*hm.symbols("x y z")), ca.SX.sym("p")
SAMPLES = 101


def random_guard(seed):
    rng = np.random.default_rng(seed)
    constants = ORDINARY + (EXTREME if seed % 2 else [])
    tables = 0.3 * (seed % 5 == 0)
    guard = RandomExpression(rng, X, P, int(rng.integers(1, 4 if tables else 5)), constants, tables)
    return rng, guard, constants


def random_step(rng):
    """Some states rest, at whole numbers too. The span is of any width."""
    piece = rng.normal(size=(TERMS, 3)) * 2 * rng.choice([0.1, 0.5, 1]) ** np.arange(TERMS)[:, None]
    for state in np.flatnonzero(rng.random(3) < 0.15):
        piece[:, state] = 0
        piece[0, state] = rng.choice([-2, -1, 0.5, 1, 2])
    width = rng.choice([1, 0.3, 0.03, 1e-3, 1e-6])
    start = rng.uniform(0, 1 - width)
    return piece, (start, start + width)


def outside(values, low, high, noise):
    with np.errstate(invalid="ignore", over="ignore"):
        return ((values + noise < low) | (values - noise > high)).any()


def check_bounds(seed):
    """Returns how many of its spans had finite bounds on the slope."""
    rng, guard, constants = random_guard(seed)
    kernels = kernels_of(guard.exact, X, P)
    sample, finite = guard.sampler(), 0
    for _ in range(6):
        (piece, span), p = random_step(rng), rng.choice(constants)
        row = kernels.bounds([0, 1, 0, 0], piece.ravel(), span, p)[0].ravel()
        theta = np.linspace(*span, SAMPLES)
        values, noise = sample(polyval(theta, piece), p)
        low, high, least, most = row[:4]
        where = f"seed {seed}: {row} over {span} with p = {p}, for {guard.exact}"
        if np.isnan(values).all():
            continue
        assert low <= np.inf and high <= np.inf and least <= most, where
        assert not outside(values, low, high, noise + noise[[0, -1]].max()), where
        with np.errstate(invalid="ignore", over="ignore"):
            secants = np.diff(values) / np.diff(theta)
            blur = (noise[1:] + noise[:-1]) / np.diff(theta) + 1e-7 * np.abs(secants)
        assert not outside(secants, least, most, np.nan_to_num(blur, posinf=np.inf)), where
        finite += bool(np.isfinite([least, most]).all())
    return finite


def check_band(seed):
    """A state is on the guard only if rounding can explain all that is left of the guard."""
    rng, guard, constants = random_guard(seed)
    kernels, sample = kernels_of(guard.exact, X, P), guard.sampler()
    for state in rng.normal(size=(4, 3, 1)) * 2:
        p = rng.choice(constants)
        row = kernels.reading(0, state.ravel(), [], p, np.zeros(4))[0].ravel()
        (value,), (noise,) = sample(state, p)
        where = f"seed {seed}: {row} at {state.T} with p = {p}, for {guard.exact}"
        if math.isfinite(value):
            assert not outside(np.array(value), *row[3:], noise / 100), where
            assert abs(value) / 1e3 <= noise or not row[3] <= 0 <= row[4], where


def check_box(seed):
    rng, guard, constants = random_guard(seed)
    low, high = ca.SX.sym("low", 3), ca.SX.sym("high", 3)
    box = map(Interval, low.elements(), high.elements())
    (enclosure,) = enclose(ca.vertcat(X, P), guard.exact, [*box, P])
    bounds, sample = ca.Function("bounds", [low, high, P], [enclosure.packed()]), guard.sampler()
    for width in (4, 1, 0.1, 1e-4):
        corner, p = rng.normal(size=(3, 1)) * 2, rng.choice(constants)
        least, most, _, _, _, undefined = row = bounds(corner, corner + width, p).full().ravel()
        values, noise = sample(corner + width * rng.random((3, SAMPLES)), p)
        where = f"seed {seed}: {row} from {corner.T} + {width} with p = {p}, for {guard.exact}"
        assert not outside(values, least, most, noise), where
        failures = np.isnan(values[noise == 0])
        assert undefined >= failures.any() and (undefined < 2 or failures.all()), where


def check_first_event(seed):
    """Along a throw, whose steps are long. Returns whether there was an event to compare."""
    rng, guard, _ = random_guard(seed)
    start, speed, pull = rng.normal(size=(3, 3, 1))
    sample, times = guard.sampler(), np.linspace(0, 3, 3001)

    def along(t):
        return sample(start + speed * t + pull * np.atleast_1d(t) ** 2 / 2, 0.7)

    values, noise = along(times)
    if not np.isfinite(values).all() or np.ptp(values) == 0 or guard.exact.is_constant():
        return False
    side = 1 if values[0] > np.median(values) else -1
    levels = np.unique(side * values)
    levels = levels[: np.searchsorted(levels, side * values[0]) + 1]
    if len(levels) < 2:
        return False
    rank = int((len(levels) - 1) * rng.random() ** 4)  # mostly near the lowest, where it is brief
    level = (levels[rank] + levels[rank + 1]) / 2
    gap = side * values - level
    first = np.argmax(gap <= 0)
    if (np.abs(gap) <= 100 * noise)[: first + 1].any():
        return False
    expected = brentq(lambda t: side * along(t)[0][0] - level, *times[first - 1 : first + 1])

    v = ca.SX.sym("v", 3)
    flying, stopped = hm.Mode("flying", [X, v], [v, pull]), hm.Mode("stopped", X, [0, 0, 0])
    stop = hm.Jump("stop", flying, stopped, side * guard.exact - level)
    system = hm.HybridSystem([flying, stopped], [stop], parameters={P: 0.7})
    run = hm.simulate(system, np.append(start, speed), (0, 3), max_steps=3000)
    where = f"seed {seed}: {run.event_times}, not {expected}, at {level} of {guard.exact}"
    assert len(run.events) == 1, where
    found = run.event_times[0]
    assert found < expected + 1e-7, where
    if found < expected - 1e-7:  # then it is a crossing that the samples stepped over
        close_by = found + np.outer([-1, 0, 1], np.geomspace(1e-15, 1e-7, 200)).ravel()
        assert (side * along(close_by)[0] <= level).any(), where
    return True


@pytest.mark.parametrize(
    "seeds", [range(15), pytest.param(range(15, 600), marks=pytest.mark.slow)], ids=str
)
def test_bounds_hold_over_spans_boxes_and_bands(seeds):
    for seed in seeds:
        check_box(seed)
        check_band(seed)
    assert sum(map(check_bounds, seeds)) > 3 * len(seeds)  # of 6 spans each: they say something


@pytest.mark.parametrize(
    "seeds", [range(8), pytest.param(range(8, 200), marks=pytest.mark.slow)], ids=str
)
def test_the_first_event_is_found(seeds):
    assert sum(map(check_first_event, seeds)) > len(seeds) / 5
