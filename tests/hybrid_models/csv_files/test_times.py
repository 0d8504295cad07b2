"""Time columns and units as loggers write them."""

from datetime import datetime, timedelta

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import BALL, FALL, ball, write

MS = np.arange(0, 601, 10)
Z, V = ball(MS / 1000)
SIGNALS = {"z": Z, "v": V, "u": 0 * Z}
NS = 1_700_000_000_823_456_789 + MS * 10**6


def stamps(form, start="2024-03-05T23:59:59.8"):
    first = datetime.strptime(start, "%Y-%m-%dT%H:%M:%S.%f")
    return [(first + timedelta(milliseconds=int(ms))).strftime(form) for ms in MS]


CLOCKS = {
    **{title: {title: MS} for title in ["Time [msec]", "time_ms", "t_ms", "millis", "timeMs"]},
    **{title: {title: MS} for title in ["t/ms", "t/(ms)", "time_boot_ms", "uptime_ms"]},
    **{title: {title: MS * 1000} for title in ["Time [μs]", "Time [µs]", "TimeUS"]},
    **{title: {title: MS / 1000} for title in ["time_s", "Elapsed Time (s)", "__time"]},
    "minutes": {"Time (min)": MS / 60_000},
    "past a minute": {"Time": stamps("%H:%M:%S.%f", "2024-03-05T14:07:59.8")},
    "past midnight": {"Time": stamps("%H:%M:%S.%f")},
    "past noon": {"Time": stamps("%I:%M:%S.%f %p", "2024-03-05T11:59:59.8")},
    "past one, with no PM": {"Time": stamps("%I:%M:%S.%f", "2024-03-05T12:59:59.8")},
    "no hours": {"Time": stamps("%M:%S.%f")},
    "decimal comma": {"Time (hh:mm:ss)": stamps('"%H:%M:%S,%f"')},
    "iso": {"timestamp": stamps("%Y-%m-%dT%H:%M:%S.%fZ")},
    "new year": {"datetime": stamps("%Y-%m-%d %H:%M:%S.%f-05:30", "2024-12-31T23:59:59.8")},
    "summer time": {
        "time": stamps("%Y-%m-%d %H:%M:%S.%f+01:00", "2024-03-31T01:59:59.8")[:20]
        + stamps("%Y-%m-%d %H:%M:%S.%f+02:00", "2024-03-31T02:59:59.8")[20:]
    },
    "nanosecond digits": {"stamp": np.datetime_as_string(NS.astype("datetime64[ns]"))},
    "day first": {"time": stamps("%d.%m.%Y %H:%M:%S.%f", "2024-03-25T23:59:59.8")},
    "one day": {"time": stamps("%m/%d/%Y %H:%M:%S.%f", "2024-03-05T14:07:59.8")},
    "date apart": {"Date": stamps("%Y-%m-%d"), "Time": stamps("%H:%M:%S.%f")},
    "ros": {"%time": NS},
    "ros 2": {"header.stamp.sec": NS // 10**9, "header.stamp.nanosec": NS % 10**9},
    "pair": {"secs": NS // 10**9, "nsecs": NS % 10**9},
    "epoch ns": {"timestamp_ns": NS},
    "epoch us": {"timestamp": NS // 1000},
    "epoch ms": {"time": [f"{ns // 10**6}.{ns % 10**6:06}" for ns in NS]},
    "beside a temperature": {"T": 20 + Z, "time_s": MS / 1000},
}


@pytest.mark.parametrize("form", CLOCKS)
def test_every_clock_gives_the_same_times(tmp_path, form):
    run = hm.load_csv(write(tmp_path, CLOCKS[form] | SIGNALS), BALL).trajectory
    close(np.r_[run.arcs[0].t[:-1], run.arcs[1].t[1:]], MS / 1000, 1e-12)
    close(run.event_times, [FALL], 1e-11)


@pytest.mark.parametrize("form", ["iso", "ros", "ros 2", "time_ms", "date apart"])
def test_a_picture_has_the_same_times(tmp_path, form):
    (axes,) = hm.plot_file(write(tmp_path, CLOCKS[form] | {"z": Z}))
    close(axes.lines[0].get_xydata()[:-1], np.c_[MS / 1000, Z], 1e-12)


def test_a_picture_names_the_numbers_that_it_leaves_out(tmp_path):
    columns = {"t": [0, 1], "z": ["1.5 mm", "1.6 mm"], "v": [0, 1], "mode": ["Flight", "flight"]}
    with pytest.warns(hm.HybridWarning, match=r"Line 2 .* '1.5 mm' in column 'z'"):
        (axes,) = hm.plot_file(write(tmp_path, columns))
    assert not axes.collections[0].get_segments()


def test_the_report_has_the_first_stamp(tmp_path):
    found = hm.load_csv(write(tmp_path, CLOCKS["ros"] | SIGNALS), BALL)
    assert found.origin == "1700000000823456789 ns since 1970" and found.origin in repr(found)


@pytest.mark.parametrize("title, per_second", [("t", 1), ("time (ms)", 1000)])
def test_a_number_with_its_unit_keeps_its_origin(tmp_path, title, per_second):
    path = write(tmp_path, {title: (1.7e9 + MS / 1000) * per_second} | SIGNALS)
    close(hm.load_csv(path, BALL).trajectory.event_times - 1.7e9, [FALL], 1e-6)


@pytest.mark.parametrize(
    "title, unit, in_ms", [("time", "ms", 1), ("t", "min", 6e4), ("time_ms", "s", 1e3)]
)
def test_a_time_in_another_unit_is_pointed_out(tmp_path, title, unit, in_ms):
    with pytest.warns(hm.HybridWarning, match=rf"name it 'time \({unit}\)'"):
        hm.load_csv(write(tmp_path, {title: MS / in_ms} | SIGNALS), BALL)


def test_a_row_of_units_under_dates(tmp_path):
    columns = CLOCKS["iso"] | SIGNALS | {"z": 1000 * Z}
    lines = write(tmp_path, columns).read_text().replace("\n", "\n,mm,m/s,\n", 1)
    (tmp_path / "log.csv").write_text(lines)
    close(hm.load_csv(tmp_path / "log.csv", BALL).trajectory.event_times, [FALL], 1e-11)


FAULTS = {
    r"Line 3 .* '14:61:00' .* not a time": ["14:00:00", "14:61:00"],
    r"Line 3 .* 'soon' .* not a time": ["14:00:00", "soon"],
    r"'14:07' .* hours and minutes, or minutes and seconds": ["14:07", "14:08"],
    r"line 3 .* '14:06:59' after '14:07:00'": ["14:07:00", "14:06:59"],
    r"line 3 .* AM and PM": ["2024-03-05 12:59:59", "2024-03-05 01:00:00"],
    r"Line 3 .* day or the month": ["01/02/2024 23:59:59", "02/02/2024 00:00:00"],
    r"Line 3 .* not a date": ["2023-02-28T23:59:59", "2023-02-29T00:00:00"],
    r"Line 3 .* time zone": ["2024-03-05T14:00:00Z", "2024-03-05T14:00:01"],
}


@pytest.mark.parametrize("words", FAULTS)
def test_an_unclear_time_is_refused(tmp_path, words):
    with pytest.raises(hm.FileFormatError, match=words):
        hm.load_csv(write(tmp_path, {"time": FAULTS[words]} | SIGNALS), BALL)


@pytest.mark.parametrize(
    "titles, factors",
    [
        (["z_mm", "v_mm_s", "u_m_s2"], [1e3, 1e3, 1]),
        (["Z_cm", "v_mps", "u_mps2"], [100, 1, 1]),
        (["z [μm]", "v (km/h)", "u"], [1e6, 3.6, 1]),
        (["z/mm", "v/(cm/s)", "u/m s-2"], [1e3, 100, 1]),
        (["z", "v (mm s-1)", "u [ms⁻²]"], [1, 1e3, 1]),
        (["field.z", "field.v_m_per_s", "field.u"], [1, 1, 1]),
    ],
)
def test_a_unit_can_end_a_name(tmp_path, titles, factors):
    columns = {title: k * values for title, k, values in zip(titles, factors, SIGNALS.values())}
    found = hm.load_csv(write(tmp_path, {"t": MS / 1000, "z_min": 0 * Z} | columns), BALL)
    close(found.trajectory.x_final, [Z[-1], V[-1]], 1e-12)
    assert found.ignored == ("z_min",)


def test_a_suffix_that_cannot_be_used_is_pointed_out(tmp_path):
    with pytest.raises(hm.FileFormatError, match="'z_m' and 'z_mm' for 'z'"):
        hm.load_csv(write(tmp_path, {"t": MS, "z_m": Z, "z_mm": Z, "v": V, "u": V}), BALL)
    x = hm.symbols("x")
    with pytest.warns(hm.HybridWarning, match="'x_mm' is not converted"):
        system = hm.HybridSystem([hm.Mode("moving", [x], [1])])
        hm.load_csv(write(tmp_path, {"t": MS, "x_mm": MS}), system)
