"""What all pictures share: axes, colours, and labels that stay plain text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import ArgumentError
from .arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AxesArray = NDArray[np.object_]  # flat, of Matplotlib axes
GivenAxes: TypeAlias = "AxesArray | Sequence[Axes] | Axes"


# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
MOST_PANELS = 40


def plain(text: str) -> str:
    """Matplotlib reads $…$ as mathematics, and hides a label that begins with an underscore."""
    text = "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def one_axes(ax: Axes | None, size: tuple[float, float] = (5.0, 4.0)) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return _styled(pyplot.subplots(figsize=size, layout="constrained")[1])


def time_axes(axes: GivenAxes | None, count: int) -> AxesArray:
    """``count`` axes over one time axis, as a flat array; in two columns if they are many."""
    if axes is not None:
        given = np.ravel(np.asarray(axes))
        if len(given) != count:
            raise ArgumentError(f"This picture needs {count} axes, but got {len(given)}.")
        return given
    if count > MOST_PANELS:
        raise ArgumentError(f"{count} signals are above the limit of {MOST_PANELS}; give signals=.")
    from matplotlib import pyplot

    columns = 1 if count <= 6 else 2
    rows = -(-count // columns)
    size = 8.0 if columns == 1 else 12.0, 1.0 + 1.35 * rows
    grid = pyplot.subplots(rows, columns, sharex=True, figsize=size, layout="constrained")[1]
    made = np.ravel(grid, order="F")
    for spare in made[count:]:
        spare.remove()
    for ax in {made[rows - 1], made[count - 1]}:
        ax.set_xlabel("time (s)")
        ax.tick_params(labelbottom=True)
    for ax in made[:count]:
        _styled(ax)
    return made[:count]


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def next_colour(ax: Axes) -> str:
    """The first colour that no line on the axes has."""
    used = [line.get_color() for line in ax.lines]
    return next((colour for colour in COLOURS if colour not in used), GREY)


def broken(parts: Iterable[Array]) -> Array:
    """Rows of several curves in one array, parted by NaN so that no line joins them."""
    pieces = [p for part in parts for p in (part, np.full((1, *np.shape(part)[1:]), np.nan))]
    return np.concatenate(pieces) if pieces else np.empty((0, 2))


def mark_events(ax: Axes, times: ArrayLike, label: str = "") -> None:
    where = ax.get_xaxis_transform()
    ax.vlines(times, 0, 1, transform=where, color=GREY, lw=0.5, alpha=0.5, zorder=0, label=label)
