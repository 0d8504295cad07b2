"""Headers as particular programs and instruments write them."""

import numpy as np
import pytest

import hybrid_models as hm
from tests.cases import close

from .logs import BALL, write
from .test_headers import MS, SIGNALS, T, V, Z, load, steady

LABVIEW = (
    "Y_Unit_Label\tmm\tm/s\t\t\nX_Dimension\tTime\tTime\tTime\t\nDelta_X\t0.01\t0.01\t0.01\t\n"
)


@pytest.mark.parametrize(
    "top, delimiter",
    [
        ("Unit,mm,m/s,m/s^2\nRange,2000,10,1\nt,z,v,u", ","),
        ("Model,MSO54\nVertical Units,mm,m/s,m/s^2\nTIME,z,v,u", ","),
        ("Vertical Units,mm,m/s,m/s^2\nHorizontal Units,s,s,s\nTIME,z,v,u", ","),
        ("t [s] z [mm] v (m s-1) u", " "),
        ("__time,/ball/z (mm),/ball/v,/motor/u", ","),
        (LABVIEW + "***End_of_Header***\t\t\t\t\nX_Value\tz\tv\tu\tComment", "\t"),
    ],
)
def test_a_header_is_understood(tmp_path, top, delimiter):
    run = load(tmp_path, top, zip(T, 1000 * Z, V, 0 * Z), BALL, delimiter).trajectory
    close([*run.t_span, *run.x_final], [0, T[-1], Z[-1], V[-1]], 1e-12)


@pytest.mark.parametrize(
    "title, unit, value",
    [
        ("x_kmh", "m/s", 2.5),
        ("x_ms", "m/s", 9),
        ("x_ft", "m", 2.7432),
        ("x_C", "degC", 9),
        ("x (C)", "degC", 9),
        ("x [Millimeter]", "m", 0.009),
        ("x (rev/s)", "rpm", 540),
        ("x (rps)", "rad/s", 18 * np.pi),
    ],
)
def test_a_unit_is_converted(tmp_path, title, unit, value):
    found = load(tmp_path, f"t,{title}", [(0, 9), (1, 9)], steady(x=unit))
    close(found.trajectory.x_final, [value], 1e-12)


def test_a_unit_in_full_that_the_model_lacks(tmp_path):
    with pytest.warns(hm.HybridWarning, match="not converted from Millimeter"):
        load(tmp_path, "t,x [Millimeter]", [(0, 9), (1, 9)], steady())


def test_metres_come_before_feet(tmp_path):
    assert load(tmp_path, "t,x_ft,x_m", [(0, 9, 3), (1, 9, 3)], steady(x="m")).ignored == ("x_ft",)


@pytest.mark.parametrize("titles", [("/a/x", "/b/x"), ("x_c", "x_raw")])
def test_near_titles_are_named(tmp_path, titles):
    with pytest.raises(hm.FileFormatError, match="no column for x .* '{}', '{}'".format(*titles)):
        load(tmp_path, ",".join(["t", *titles]), [(0, 9, 9), (1, 9, 9)], steady(x="degC"))


NS = 12_500_000_000 + MS * 10**6


@pytest.mark.parametrize(
    "title, columns",
    [
        ("millis", {"timestamp": 1_711_375_678 + (MS + 800) // 1000, "millis": MS}),
        ("field.header.stamp", {"%time": NS + MS**2, "field.header.stamp": NS}),
        ("%time", {"%time": NS, "field.seq": MS}),
        ("%time", {"%time": T, "field.seq": MS}),
    ],
)
def test_the_clock_of_a_logger(tmp_path, title, columns):
    found = hm.load_csv(write(tmp_path, columns | SIGNALS), BALL)
    close(found.trajectory.arcs[0].t, T, 1e-12)
    assert found.time_column == title


def test_a_unit_with_a_remark_is_quoted_whole(tmp_path):
    with pytest.raises(hm.FileFormatError, match=r"is in m \(x1000\), but must be in m"):
        load(tmp_path, "t,x\ns,m (x1000)", [(0, 9), (1, 9)], steady(x="m"))
