"""Poses on axes in three dimensions, to one scale, with the ground and their shadows on it."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.figures import COLOURS, GREY, broken
from ._poses import Pose, extents, steady

if TYPE_CHECKING:
    from mpl_toolkits.mplot3d import Axes3D
    from mpl_toolkits.mplot3d.art3d import Line3D

# Shares of a pose's largest extent:
_MARGIN, _THINNEST = 0.12, 0.4
_DEEPEST, _HIGHEST = 0.1, 3.0  # a motion whose lowest point is between these is on the ground
_WIDEST = 2.5  # of a view that stands still
_FILLED = 0.85  # of the room for the axes; the rest is for their labels
_ROUND = (1, 2, 5, 10)  # the steps between ticks, and between tiles
_TICK_PAD, _LABEL_PAD = 8.0, 21.0  # points that Matplotlib adds to any pad
_LABEL_ROOM = 1.3  # times Matplotlib's own distance of a label
_PAD_SHARE = 3.84  # a pad moves a label by this times the box, over the axes' width plus height
_GROUND, _SHADOW = "ground", "shadow"


def new_axes(size: tuple[float, float]) -> Axes3D:
    from matplotlib import pyplot

    # Matplotlib keeps such axes square, and its layouts would leave them small in a wide figure.
    figure = pyplot.figure(figsize=size)
    return figure.add_axes((0.0, 0.04, 0.96, 0.88), projection="3d", elev=20, azim=-54)


def draw(ax: Axes3D, poses: list[Pose], alphas: Array) -> None:
    """The view also holds what the axes had before."""
    earlier = [line for line in ax.lines if line.get_gid() not in (_GROUND, _SHADOW)]
    points = np.vstack([np.column_stack(line.get_data_3d()) for line in earlier] + [*poses[0]])
    low, high = extents(poses)
    size = float((high - low).max())
    low, high = np.nanmin([*low, *points], axis=0), np.nanmax([*high, *points], axis=0)
    view = _View(ax, low, high, size)
    for pose, alpha in zip(poses, alphas):
        view.artists(pose, alpha)


def film(ax: Axes3D, poses: list[Pose], times: Array) -> Callable[[int], None]:
    """A function that shows the frame with a given number."""
    low, high = extents(poses)
    centres, size = np.zeros_like(low), float((high - low).max())
    travels = (high.max(axis=0) - low.min(axis=0))[:2].max() > _WIDEST * size
    if travels and not any(len(pose.scenery) for pose in poses):  # the view would have to keep that
        centres[:, :2] = np.column_stack([steady(times, each) for each in (low + high).T[:2] / 2])
    view = _View(ax, (low - centres).min(axis=0), (high - centres).max(axis=0), size)
    artists = view.artists(poses[0], 1.0)

    def show(frame: int) -> None:
        for artist, layer in zip(artists, (*poses[frame], _shadow(poses[frame]))):
            artist.set_data_3d(*layer.T)
        view.move(centres[frame])

    return show


class _View:
    """The box from ``low`` to ``high``, with room for poses of that ``size``."""

    def __init__(self, ax: Axes3D, low: Array, high: Array, size: float) -> None:
        from matplotlib.ticker import MaxNLocator

        size = size or float((high - low).max()) or float(np.abs(high).max()) or 1.0
        self._ax, self._grounded = ax, -_DEEPEST * size <= low[2] <= _HIGHEST * size
        room = np.maximum(_MARGIN * size, (_THINNEST * size - (high - low)) / 2)
        self._low, self._high = low - room, high + room
        if self._grounded:
            self._low[2] = 0.0
        sides = self._high - self._low
        ax.computed_zorder = False
        ax.set_proj_type("ortho")
        ax.set(xlabel="x", ylabel="y", zlabel="z", facecolor="none")
        ax.grid(False)
        for axis, side in zip((ax.xaxis, ax.yaxis, ax.zaxis), sides):
            axis.set_major_locator(
                MaxNLocator(1 + int(4.5 * side / sides.max()), min_n_ticks=1, steps=_ROUND)
            )
            axis.set_pane_color("0.92" if self._grounded and axis is ax.zaxis else "none")
            axis.pane.set(edgecolor="none", clip_on=False)
            axis.line.set(color=GREY, clip_on=False)
        for line in [line for line in ax.lines if line.get_gid() == _GROUND]:
            line.remove()
        ticks = MaxNLocator(12, steps=_ROUND).tick_values(0, sides.max())
        self._tile = float(ticks[1] - ticks[0])
        self._tiles = self._line(np.empty((0, 3)), "-", "white", 0.8, zorder=1.6, gid=_GROUND)
        self.move(np.zeros(3))
        self._fill(sides)

    def artists(self, pose: Pose, alpha: float) -> list[Line3D]:
        """For the layers of the pose, and then for its shadow if there is ground."""
        found = [
            self._line(pose.scenery, "-", GREY, 2, zorder=2),
            self._line(pose.links, "o-", COLOURS[0], 2, alpha, zorder=3),
            self._line(pose.balls, "o", COLOURS[1], 6, alpha, zorder=4),
        ]
        if self._grounded:
            found.append(self._line(_shadow(pose), "o-", "0.72", 2, alpha, zorder=1.8, gid=_SHADOW))
        return found

    def move(self, centre: Array) -> None:
        """The ground's tiles stay where they are, which shows the travel."""
        low, high = self._low + centre, self._high + centre
        self._ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), zlim=(low[2], high[2]))
        if self._grounded:
            xs, ys = (
                self._tile * np.arange(np.ceil(a / self._tile), b / self._tile)
                for a, b in zip(low[:2], high[:2])
            )
            lines = [[(x, low[1], 0), (x, high[1], 0)] for x in xs]
            lines += [[(low[0], y, 0), (high[0], y, 0)] for y in ys]
            self._tiles.set_data_3d(*broken(np.array(lines, float)).reshape(-1, 3).T)

    def _fill(self, sides: Array) -> None:
        """Zoom until the box fills the room of the axes, which need not be square."""
        ax = self._ax
        ax.set_box_aspect(sides)
        ax.apply_aspect()
        corners = self._pixels(list(product((0, 1), repeat=3)))
        room = ax.get_position(original=True).transformed(ax.figure.transSubfigure).size
        zoom = _FILLED * (room / np.ptp(corners, axis=0)).min()
        # The labels of x and y hang below the ground's edges, by a share of the box's height.
        edges = self._pixels([(0.5, 0, 0), (0.5, 1, 0), (0, 0.5, 0), (1, 0.5, 0)])
        drop = corners[:, 1].mean() - edges[:, 1].min()
        share = _LABEL_PAD * _LABEL_ROOM * _PAD_SHARE / (ax.bbox.size.sum() * 72 / ax.figure.dpi)
        # In tiny axes, the labels would leave no room for the box.
        zoom = np.clip(room[1] / 2 / drop - 2 * share, zoom / 2, zoom)
        ax.set_box_aspect(sides, zoom=zoom)
        # The zoom would also push the labels away.
        ax.tick_params(labelsize="small", pad=_TICK_PAD * (1.2 / zoom - 1))
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            axis.labelpad = _LABEL_PAD * (_LABEL_ROOM / zoom - 1)

    def _pixels(self, shares: list[tuple[float, ...]]) -> Array:
        """Where points are seen, that are given as shares of the box's sides."""
        from mpl_toolkits.mplot3d import proj3d

        points = self._low + np.array(shares) * (self._high - self._low)
        seen = proj3d.proj_transform(*points.T, self._ax.get_proj())[:2]
        return self._ax.transData.transform(np.column_stack(seen))

    def _line(
        self,
        points: Array,
        style: str,
        colour: str,
        width: float,
        alpha: float = 1.0,
        *,
        zorder: float,
        gid: str | None = None,
    ) -> Line3D:
        (line,) = self._ax.plot([], [], [], style, color=colour, lw=width, ms=1.5 * width)
        line.set(alpha=alpha, zorder=zorder, gid=gid, clip_on=False, in_layout=False)
        line.set_data_3d(*points.T)
        self._ax.set_autoscale_on(False)
        return line


def _shadow(pose: Pose) -> Array:
    return np.vstack([pose.links, pose.balls]) * [1, 1, 0]
