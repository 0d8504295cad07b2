"""The mode in which a log begins, and the one in which its bounces end."""

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import FALL, G, write
from .test_doubts import COOLING, WARMING, heat, load_heat

T = np.arange(300) / 50
Z, V = hm.symbols("z v")
REST = 3 * FALL  # FALL (1 + e) / (1 - e), for e = 1/2


@pytest.mark.parametrize("start", [WARMING + 0.004, WARMING + COOLING - 0.05])
def test_a_start_in_another_mode_next_to_a_switch(tmp_path, start):
    with pytest.warns(hm.HybridWarning, match="Line 2 .* give mode='off'"):
        load_heat(tmp_path, T, heat(start + T))


@pytest.mark.parametrize("start", [WARMING - 0.004, WARMING - 0.05])
def test_a_start_in_the_first_mode_is_no_doubt(tmp_path, start):
    assert not load_heat(tmp_path, T, heat(start + T)).doubts


def test_a_cold_start_with_a_sensor_that_reads_low(tmp_path):
    assert not load_heat(
        tmp_path, T, np.where(T < 0.1, 30 - 12 * np.exp((0.1 - T) / 2), heat(T - 0.1)) - 0.08
    ).doubts


def settling(when=None):
    air, floor = hm.Mode("air", [Z, V], [V, -G]), hm.Mode("floor", [Z, V], [0, 0])
    return hm.HybridSystem(
        [air, floor], [hm.Jump("hit", air, air, Z, [Z, -V / 2], when, rest=floor)]
    )


def dying_bounces(count=500, rate=200):
    t = np.arange(count) / rate
    hits = np.searchsorted(REST - 2 * FALL / 2.0 ** np.arange(40), t)
    since, launch = t - REST + 4 * FALL / 2.0**hits, G * FALL / 2.0**hits
    moving = t < REST
    return {
        "t": t,
        "z": moving * (launch - G * since / 2) * since,
        "v": moving * (launch - G * since),
    }


def noisy(columns, deviation, seed=0):
    rng, count = np.random.default_rng(seed), len(columns["t"])
    columns["z"] += rng.normal(0, deviation, count)
    columns["v"] += rng.normal(0, 10 * deviation, count)
    return columns


@pytest.mark.parametrize(
    "when, noise, slack", [(None, 0, 0.005), (V < 0, 0, 0.005), (None, 1e-4, 0.05)]
)
def test_bounces_end_in_the_mode_of_rest(tmp_path, when, noise, slack):
    columns = noisy(dying_bounces(), noise)
    found = hm.load_csv(write(tmp_path, columns), settling(when)).trajectory
    assert found.arcs[-1].mode.name == "floor" and found.events[-1].accumulated
    close(found.event_times[-1], REST, slack)


def test_a_column_of_modes_is_not_overruled(tmp_path):
    path = write(tmp_path, dying_bounces() | {"mode": ["air"] * 500})
    with pytest.warns(hm.HybridWarning, match=r"Line 27[23] .* name mode 'floor' in a column"):
        assert hm.load_csv(path, settling()).trajectory.arcs[-1].mode.name == "air"


@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.parametrize("count", [600, 30_000])
@pytest.mark.parametrize(
    "names, factor", [("z", 1000), ("v", 1000), ("zv", 100), ("v", 3.6), ("z", 39.37)]
)
@pytest.mark.slow
def test_a_long_rest_hides_no_wrong_unit(tmp_path, count, names, factor):
    columns = noisy(dying_bounces(count), 1e-3)
    columns |= {name: factor * columns[name] for name in names}
    doubts = " ".join(hm.load_csv(write(tmp_path, columns), settling()).doubts)
    assert f"would fit with {' and '.join(names)} divided by {factor}" in doubts


@pytest.mark.filterwarnings("ignore::hybrid_models.HybridWarning")
@pytest.mark.parametrize("seed", range(8))
def test_a_long_rest_takes_no_bounce_from_before_it(tmp_path, seed):
    path = write(tmp_path, noisy(dying_bounces(4000, 1000), 1e-3, seed))
    times = hm.load_csv(path, settling()).trajectory.event_times
    close(times[:3], REST - 2 * FALL / 2.0 ** np.arange(3), 0.005)


def test_a_room_logged_in_fahrenheit(tmp_path):
    with pytest.warns(hm.HybridWarning, match="heat converted from degF to degC"):
        load_heat(tmp_path, T, 1.8 * heat(T) + 32)
