"""Poses and animations of any model that has a drawing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .core.arrays import Array
from .core.checks import FilePath, as_path, as_positive, as_times, as_vector, check_size
from .core.figures import COLOURS, GREY, broken, one_axes
from .core.kernels import Native
from .core.opaque import refuse_failures
from .core.saving import replacing
from .errors import ArgumentError
from .system import bound_model
from .trajectory import Trajectory, as_trajectory

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

MOST_FRAMES = 2000
MOST_POSES = 10_000
_MOST_PIXELS, _MOST_PIXELS_IN_ALL = 50_000_000, 2_000_000_000  # Pillow holds all frames at once
# A GIF counts delays in ticks of 10 ms, in 16 bits. Viewers play a delay of one tick as ten.
_TICKS_PER_SECOND, _LEAST_TICKS, _MOST_TICKS = 100, 2, 2**16 - 1
Pose = list[Array]  # the points of each polyline


def _poses(trajectory: Trajectory, times: Array) -> list[Pose]:
    as_trajectory(trajectory)
    bound, kernels = bound_model(trajectory.system), {}
    moves: dict[str, Native] = {}
    for mode in {arc.mode.name: arc.mode for arc in trajectory.arcs}.values():
        model = bound.mode(mode)
        if not model.drawing:
            raise ArgumentError(f"Mode {mode.name!r} has no drawing=, so it cannot be shown.")
        kernels[mode.name] = model.native(*model.drawing)
    for jump in {event.jump.name: event.jump for event in trajectory.events}.values():
        moves[jump.name] = bound.mode(jump.source).native(bound.mode(jump.source).origin(jump))
    steps = [
        moves[event.jump.name](event.time, event.x_before, event.u, bound.p)[0]
        for event in trajectory.events
    ]
    origins = np.cumsum([np.zeros(2), *steps], axis=0)
    poses = []
    for t, number in zip(times.tolist(), np.searchsorted(trajectory.event_times, times, "right")):
        kernel = kernels[trajectory.arcs[number].mode.name]
        lines = kernel(t, trajectory.state(t), trajectory.input(t), bound.p)
        poses.append([line.reshape(-1, 2) + origins[number] for line in lines])
        refuse_failures(np.vstack(poses[-1])[None], np.array([t]), "The drawing")
    return poses


def _layers(pose: Pose) -> list[Array]:
    """The first polyline, which is the scenery; the other polylines; the lone points."""
    lines, balls = [p for p in pose if len(p) > 1], [p for p in pose if len(p) == 1]
    return [broken(lines[:1]), broken(lines[1:]), broken(balls)]


def _artists(ax: Axes, layers: list[Array], alpha: float = 1.0) -> list[Line2D]:
    ax.set(xlabel="horizontal position", ylabel="height", aspect="equal")
    return [
        *ax.plot(*layers[0].T, color=GREY, lw=2),
        *ax.plot(*layers[1].T, "o-", color=COLOURS[0], lw=2, ms=3, alpha=alpha),
        *ax.plot(*layers[2].T, "o", color=COLOURS[1], ms=9, alpha=alpha),
    ]


def plot_poses(trajectory: Trajectory, t: ArrayLike, ax: Axes | None = None) -> Axes:
    """The model's drawing at each of the times ``t``, the earlier ones fainter."""
    times = np.atleast_1d(as_times(t))
    check_size(len(times), MOST_POSES, "The number of poses", "Give fewer times t.")
    poses = _poses(trajectory, times)
    ax = one_axes(ax, (8.0, 3.2))
    for pose, alpha in zip(poses, np.linspace(1.0, 0.25, len(poses))[::-1]):
        _artists(ax, _layers(pose), alpha)
    ax.margins(0.02, 0.1)
    return ax


def animate(
    trajectory: Trajectory,
    path: FilePath | None = None,
    ax: Axes | None = None,
    *,
    t_span: tuple[float, float] | None = None,
    fps: float = 20,
    speed: float = 1.0,
) -> Axes:
    """Play the model's drawing when the figure is shown, and save it as a GIF at ``path``.

    ``t_span`` picks a part of the motion. The view follows a model that travels. ``speed`` is in
    simulated seconds per second. An ``fps`` above 50 plays as 50, the most that a GIF can.
    """
    from matplotlib.animation import FuncAnimation

    whole = as_trajectory(trajectory).t_span
    start, end = as_vector(whole if t_span is None else t_span, ("start", "end"), "t_span").tolist()
    if end < start:
        raise ArgumentError(f"t_span must run forwards, not from {start:g} to {end:g}.")
    delays = _frame_delays((end - start) / as_positive(speed, "speed"), as_positive(fps, "fps"))
    frames = len(delays)
    if path is not None and as_path(path).suffix.lower() != ".gif":
        raise ArgumentError(f"An animation is saved as a GIF, so {path} must end in .gif.")
    times = np.linspace(start, end, frames)
    layers = [_layers(pose) for pose in _poses(trajectory, times)]
    points = [np.vstack(frame) for frame in layers]
    low, high = (np.array([edge(p, axis=0) for p in points]) for edge in (np.nanmin, np.nanmax))
    margin = 0.08 * (high - low).max() or 1.0
    half = max((high - low)[:, 0].max() / 2 + margin, 0.4 * (high[:, 1].max() - low[:, 1].min()))
    centres = (low + high)[:, 0] / 2
    centres = np.polyval(np.polyfit(times - start, centres, min(1, frames - 1)), times - start)
    half += np.abs(centres - (low + high)[:, 0] / 2).max()

    ax = one_axes(ax, (4.8, 3.6))
    figure = cast("Figure", ax.figure)
    pixels, smaller = figure.bbox.width * figure.bbox.height, "Lower the figure's size or dpi"
    check_size(pixels, _MOST_PIXELS, "The number of pixels in a frame", f"{smaller}.")
    if path is not None:
        what = f"The number of pixels in {frames:,} frames"
        check_size(frames * pixels, _MOST_PIXELS_IN_ALL, what, f"{smaller}, or fps=.")
    # Enough to tell the frames apart; Pillow would join like ones, past the longest delay.
    decimals = max(2, math.ceil(-math.log10((end - start) / frames or 1.0)))
    artists = _artists(ax, layers[0])
    ax.set_ylim(low[:, 1].min() - margin, high[:, 1].max() + margin)

    def show(frame: int) -> list[Line2D]:
        for artist, layer in zip(artists, layers[frame]):
            artist.set_data(*layer.T)
        ax.set_xlim(centres[frame] - half, centres[frame] + half)
        ax.set_title(f"t = {times[frame]:.{decimals}f} s", fontsize="medium")
        return artists

    show(0)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # or the axes would tremble as the ticks change
    if path is not None:
        _write_gif(figure, show, delays, path)
        show(0)
    animation = FuncAnimation(figure, show, frames, interval=sum(delays) / frames)
    # Matplotlib stops an animation that nothing refers to, and warns of one that is never played.
    vars(figure)["_saltus_animation"] = animation
    animation._draw_was_started = True  # type: ignore[attr-defined]  # noqa: SLF001
    return ax


def _frame_delays(seconds: float, fps: float) -> list[int]:
    """For how many milliseconds each frame is shown: whole ticks, which add up to ``seconds``."""
    steps = seconds * min(fps, _TICKS_PER_SECOND / _LEAST_TICKS)
    frames = float(np.floor(steps)) + 1
    check_size(frames, MOST_FRAMES, "The number of frames", "Raise speed=, or lower fps=.")
    longest = _MOST_TICKS // _TICKS_PER_SECOND
    check_size(seconds / frames, longest, "A frame's time in seconds", "Raise fps=.")
    ticks = max(round(seconds * _TICKS_PER_SECOND), _LEAST_TICKS)
    count = min(int(frames), ticks // _LEAST_TICKS)
    changes = np.arange(count + 1) * ticks // count
    return (np.diff(changes) * (1000 // _TICKS_PER_SECOND)).tolist()


def _write_gif(
    figure: Figure, show: Callable[[int], object], delays: list[int], path: FilePath
) -> None:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    original, canvas = figure.canvas, FigureCanvasAgg(figure)

    def drawn() -> Iterator[Image.Image]:
        for frame in range(len(delays)):
            show(frame)
            canvas.draw()
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            yield image.quantize(32, Image.Quantize.FASTOCTREE)

    images = drawn()
    try:
        with replacing(path) as file:
            next(images).save(
                file, "GIF", save_all=True, append_images=images, duration=delays, loop=0
            )
    finally:
        figure.set_canvas(original)
