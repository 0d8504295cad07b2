"""The frames of a figure as a GIF that plays for as long as it should."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..core.checks import FilePath, check_size
from ..core.saving import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_FRAMES = 2000
# A GIF counts delays in ticks of 10 ms, in 16 bits. Viewers play a delay of one tick as ten.
_TICKS_PER_SECOND, _LEAST_TICKS, _MOST_TICKS = 100, 2, 2**16 - 1


def frame_delays(seconds: float, fps: float) -> list[int]:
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


def write_gif(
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
