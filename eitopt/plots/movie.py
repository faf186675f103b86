"""A series as the frames of a movie. Matplotlib draws one, and then only pixels change."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from eitopt.plots.series import (
    COLOURS,
    LABEL,
    draw_image,
    scale_of,
    slice_point,
    time_axis,
    upright_mesh,
)

_SHADES = 127  # of the colour bar, which come first in the palette; odd, so that zero has one
_FASTEST, _USUAL = 25, 10  # frames a second: what a GIF can show; and without times
_MOST_FRAMES = 750  # a longer recording is shown faster


def movie_frames(series: Any) -> tuple[Iterator[Image.Image], float]:
    """Palette images of the change above its waveform; and how many to show a second."""
    mesh, (end, activity), (times, label) = (
        upright_mesh(series),
        scale_of(series),
        time_axis(series),
    )
    timed = series.times is not None and len(times) > 1
    real_time = 1 / np.median(np.diff(times)) if timed else _USUAL
    stride = int(max(np.ceil(real_time / _FASTEST - 0.05), np.ceil(len(times) / _MOST_FRAMES)))
    rate = 100 / round(100 / np.clip(real_time / stride, 4, _FASTEST))  # a GIF counts in 10 ms
    factor = f"{rate * stride / real_time:.2g}"
    speed = "" if not timed else "in real time" if factor == "1" else f"at {factor} times the speed"

    figure = Figure((4.8, 5.2), 100, layout="constrained")
    canvas, (above, below) = FigureCanvasAgg(figure), figure.subplots(2, height_ratios=(3, 1))
    point = slice_point(mesh, activity)
    draw_image(above, series, mesh, 0 * activity, end, title=speed, at=point)
    step = slice(None, None, len(times) // 5000 + 1)
    below.plot(times[step], series.mean(np.ones(len(activity)))[step], "k", lw=1)
    below.set(xlabel=label, ylabel=f"mean {LABEL}".replace(" of", "\nof"))
    canvas.draw()
    still = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3]).quantize(254 - _SHADES)
    shades = colormaps[COLOURS](np.linspace(0, 1, _SHADES), bytes=True)[:, :3].ravel()
    # After those come green for the cursor, and grey for a frame that has no image.
    palette, background = (
        [*shades.tolist(), 0, 140, 0, 128, 128, 128, *(still.getpalette() or [])],
        np.asarray(still) + _SHADES + 2,
    )

    rows, columns = np.indices(background.shape).reshape(2, -1)
    places = above.transData.inverted().transform(
        np.column_stack([columns, len(background) - rows])
    )
    cells = mesh.locate(
        places if point is None else np.column_stack([places, np.full(len(rows), point[2])])
    )
    shown, cells = np.unique(cells[inside := np.flatnonzero(cells >= 0)], return_inverse=True)
    basis, box = series.basis[:, shown], below.get_window_extent()
    span = slice(len(background) - int(box.y1), len(background) - int(box.y0))

    def frames() -> Iterator[Image.Image]:
        for frame in range(0, len(times), stride):
            levels = np.clip(series.coefficients[frame].real @ basis / end, -1, 1)
            pixels = background.astype(np.uint8)
            shade = np.round((levels + 1) * (_SHADES - 1) / 2)
            pixels.flat[inside] = np.nan_to_num(shade, nan=_SHADES + 1)[cells]
            cursor = int(below.transData.transform((times[frame], 0))[0])
            pixels[span, cursor : cursor + 2] = _SHADES
            (image := Image.fromarray(pixels)).putpalette(palette)
            yield image

    return frames(), float(rate)
