"""A row of poses, and an animation."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.checks import FilePath, as_path, as_positive, as_times, as_vector, check_size
from ..core.figures import one_axes
from ..errors import ArgumentError
from ..system import Polylines
from ..trajectory import Trajectory, as_trajectory
from . import _plane, _space
from ._gif import frame_delays, write_gif
from ._poses import poses_at

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_POSES = 10_000
_MOST_PIXELS, _MOST_PIXELS_IN_ALL = 50_000_000, 2_000_000_000  # Pillow holds all frames at once


def plot_poses(
    trajectory: Trajectory,
    t: ArrayLike,
    ax: Axes | None = None,
    *,
    drawing: Polylines | None = None,
) -> Axes:
    """The model's drawing at each of the times ``t``, the earlier ones fainter.

    ``drawing``, such as a robot's, takes the place of the modes' own. One in space gets axes in
    three dimensions, or is seen from the side if ``ax`` is flat.
    """
    times = np.atleast_1d(as_times(t))
    check_size(len(times), MOST_POSES, "The number of poses", "Give fewer times t.")
    poses, in_space = poses_at(as_trajectory(trajectory), times, drawing)
    ax = _space.new_axes((8.0, 4.4)) if in_space and ax is None else one_axes(ax, (8.0, 3.2))
    draw = _space.draw if ax.name == "3d" and poses else _plane.draw
    draw(ax, poses, np.linspace(1.0, 0.25, len(poses))[::-1])
    return ax


def animate(
    trajectory: Trajectory,
    path: FilePath | None = None,
    ax: Axes | None = None,
    *,
    t_span: tuple[float, float] | None = None,
    fps: float = 20,
    speed: float = 1.0,
    drawing: Polylines | None = None,
) -> Axes:
    """Play the model's drawing when the figure is shown, and save it as a GIF at ``path``.

    ``t_span`` picks a part of the motion. The view follows a model that travels. ``speed`` is in
    simulated seconds per second. An ``fps`` above 50 plays as 50, the most that a GIF can.
    ``drawing`` is as for ``plot_poses``.
    """
    from matplotlib.animation import FuncAnimation

    whole = as_trajectory(trajectory).t_span
    start, end = as_vector(whole if t_span is None else t_span, ("start", "end"), "t_span").tolist()
    if end < start:
        raise ArgumentError(f"t_span must run forwards, not from {start:g} to {end:g}.")
    delays = frame_delays((end - start) / as_positive(speed, "speed"), as_positive(fps, "fps"))
    frames = len(delays)
    if path is not None and as_path(path).suffix.lower() != ".gif":
        raise ArgumentError(f"An animation is saved as a GIF, so {path} must end in .gif.")
    times = np.linspace(start, end, frames)
    poses, in_space = poses_at(trajectory, times, drawing)

    ax = _space.new_axes((4.8, 3.6)) if in_space and ax is None else one_axes(ax, (4.8, 3.6))
    figure = cast("Figure", ax.figure)
    pixels, smaller = figure.bbox.width * figure.bbox.height, "Lower the figure's size or dpi"
    check_size(pixels, _MOST_PIXELS, "The number of pixels in a frame", f"{smaller}.")
    if path is not None:
        what = f"The number of pixels in {frames:,} frames"
        check_size(frames * pixels, _MOST_PIXELS_IN_ALL, what, f"{smaller}, or fps=.")
    # Enough to tell the frames apart; Pillow would join like ones, past the longest delay.
    decimals = max(2, math.ceil(-math.log10((end - start) / frames or 1.0)))
    show_pose = (_space.film if ax.name == "3d" else _plane.film)(ax, poses, times)

    def show(frame: int) -> list[Artist]:
        show_pose(frame)
        ax.set_title(f"t = {times[frame]:.{decimals}f} s", fontsize="medium")
        return list(ax.lines)

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the axes would tremble as the ticks change
    if path is not None:
        write_gif(figure, show, delays, path)
        show(0)
    animation = FuncAnimation(figure, show, frames, interval=sum(delays) / frames)
    # Matplotlib stops an animation that nothing refers to, and warns of one that is never played.
    vars(figure)["_saltus_animation"] = animation
    animation._draw_was_started = True  # type: ignore[attr-defined]  # noqa: SLF001
    return ax
