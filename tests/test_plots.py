"""What the pictures hold."""

import casadi as ca
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image, ImageSequence

import hybrid_models as hm
import mpc
import ocp
from tests.cases import close
from tests.problems import BOUNDS, hop_gains, juggle, juggle_gains, juggler


def line(ax, label):
    return next(found for found in ax.lines if found.get_label() == label)


def test_no_line_crosses_a_jump_and_axes_carry_names_and_units():
    run = hm.simulate(hm.library.bouncing_ball(), [1, 0], (0, 2))
    axes = hm.plot_signals(run)
    assert [ax.get_ylabel() for ax in axes] == ["z (m)", "v (m/s)", "u (m/s²)"]
    for speeds in (axes[1].lines[0].get_ydata(), hm.plot_phase(run, "z", "v").lines[0].get_ydata()):
        assert np.nanmax(np.diff(speeds)) < 1e-9  # only a bounce makes the speed rise
    assert list(hm.plot_signals(run, axes=axes)) == list(axes)
    assert axes[0].lines[0].get_color() != axes[0].lines[1].get_color()


def test_the_tracking_picture():
    run = hm.simulate(juggler(), [1, 0, 0, 0], (0.4, 2), mpc.LQR(juggle_gains(), BOUNDS))
    axes = mpc.plot_tracking(run, juggle())
    extension = line(axes[0], "its extensions")
    assert (
        len(axes) == 6
        and extension.get_linestyle() == "--"
        and np.nanmin(extension.get_ydata()) < -0.3
    )
    assert set(line(axes[4], "input limit").get_ydata()[:2]) == {-20}
    assert np.nanmax(line(axes[5], "to the extended reference").get_ydata()) < 1
    assert np.nanmin(line(axes[5], "to the reference by the clock").get_ydata()) > 7


def test_pictures_of_modes_of_different_size(tmp_path):
    gains = hop_gains()
    run = hm.simulate(
        gains.reference.system, gains.reference.state(0.1), (0.1, 1.5), mpc.LQR(gains)
    )
    assert len(mpc.plot_tracking(run, gains.reference)) == 6 + 5 + 3 + 1
    assert [len(ax.lines) for ax in ocp.plot_gains(gains)] == [6, 5, 5]
    close(hm.plot_multipliers(gains).lines[1].get_xdata(), gains.multipliers.real)
    ocp.save_gains(gains, tmp_path / "gains.npz")
    assert len(hm.plot_file(tmp_path / "gains.npz")) == 14


def test_a_walker_is_drawn_where_it_has_walked_to(tmp_path):
    run = hm.simulate(hm.library.compass_gait(), [0, 0, 0.4, -2], (0, 1.5))
    strike = run.event_times[1]
    before, after = (
        hm.plot_poses(run, t).lines[2].get_xydata()[0] for t in (strike - 1e-9, strike)
    )
    close(before, after, 1e-7)
    hm.animate(run, tmp_path / "walk.gif", fps=4)
    with Image.open(tmp_path / "walk.gif") as image:
        assert image.n_frames == 7
    with pytest.raises(hm.ArgumentError, match="limit of 2,000"):
        hm.animate(run, speed=1e-3)


def test_names_are_not_read_as_mathematics():
    x = ca.SX.sym(r"$\bad{$")
    system = hm.HybridSystem([hm.Mode("m", [x], [1])])
    (ax,) = hm.plot_signals(hm.simulate(system, [0], (0, 1)), label="_$x^$")
    pyplot.gcf().canvas.draw()
    assert len(ax.get_legend().get_texts()) == 1


@pytest.mark.parametrize(
    ("seconds", "fps", "speed"),
    [
        (0.2, 30, 1),
        (0.1, 60, 1),
        (1e-6, 2.5, 1e-6),
        (0.01, 20, 1),
        pytest.param(1, 40, 1, marks=pytest.mark.slow),
        pytest.param(1, 29.97, 0.7, marks=pytest.mark.slow),
        pytest.param(1, 1e9, 3, marks=pytest.mark.slow),
        pytest.param(1e-3, 0.01, 1e-6, marks=pytest.mark.slow),
    ],
)
def test_a_gif_plays_for_as_long_as_its_motion(seconds, fps, speed, tmp_path):
    run = hm.simulate(hm.library.bouncing_ball(), [1, 0], (0, seconds))
    hm.animate(run, tmp_path / "ball.gif", fps=fps, speed=speed)
    with Image.open(tmp_path / "ball.gif") as gif:
        delays = [frame.info["duration"] for frame in ImageSequence.Iterator(gif)]
    close(sum(delays), max(1000 * seconds / speed, 20), 5)
    assert min(delays) >= 20 and np.ptp(delays) <= 10  # viewers play a shorter one as 100 ms
    close(len(delays), min(fps, 50) * seconds / speed, 1)
