"""Poses on flat axes. A drawing in space is seen from the side."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.figures import COLOURS, GREY
from ._poses import SIDE, Pose, extents, steady

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D


def draw(ax: Axes, poses: list[Pose], alphas: Array) -> None:
    for pose, alpha in zip(poses, alphas):
        _artists(ax, pose, alpha)
    ax.margins(0.02, 0.1)


def film(ax: Axes, poses: list[Pose], times: Array) -> Callable[[int], None]:
    """A function that shows the frame with a given number."""
    low, high = (edge[:, SIDE] for edge in extents(poses))
    margin = 0.08 * (high - low).max() or 1.0
    half = max((high - low)[:, 0].max() / 2 + margin, 0.4 * (high[:, 1].max() - low[:, 1].min()))
    centres = steady(times, (low + high)[:, 0] / 2)
    half += np.abs(centres - (low + high)[:, 0] / 2).max()
    artists = _artists(ax, poses[0])
    ax.set_ylim(low[:, 1].min() - margin, high[:, 1].max() + margin)

    def show(frame: int) -> None:
        for artist, layer in zip(artists, poses[frame]):
            artist.set_data(*layer[:, SIDE].T)
        ax.set_xlim(centres[frame] - half, centres[frame] + half)

    return show


def _artists(ax: Axes, pose: Pose, alpha: float = 1.0) -> list[Line2D]:
    ax.set(xlabel="horizontal position", ylabel="height", aspect="equal")
    scenery, links, balls = (layer[:, SIDE].T for layer in pose)
    return [
        *ax.plot(*scenery, color=GREY, lw=2),
        *ax.plot(*links, "o-", color=COLOURS[0], lw=2, ms=3, alpha=alpha),
        *ax.plot(*balls, "o", color=COLOURS[1], ms=9, alpha=alpha),
    ]
