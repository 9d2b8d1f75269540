"""The ellipsoid's shadows in one small picture, without the second that Matplotlib costs a run."""

import math
from collections.abc import Sequence
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mvce.base.arrays import Floats
from mvce.results.result import Result
from mvce.views import words
from mvce.views.plots.colours import ELLIPSE, INK, MUTED, ROWS, RULE, SUPPORT
from mvce.views.plots.pairs import outline, panels, previewed

_FINE = 2  # it is drawn so many times too large, which smooths its lines
_WIDE, _HIGH, _LEFT, _BELOW, _ABOVE = (_FINE * pixels for pixels in (330, 280, 70, 42, 24))
_LAST_LETTER = 0x052F  # the font has Latin, Greek and Cyrillic


def shadows_png(result: Result, others: Sequence[Result] = ()) -> bytes:
    """The most telling shadows, over some of the rows, and before those of other groups."""
    pairs = panels(result)
    across = min(len(pairs), 3)
    picture = Image.new("RGB", (across * _WIDE, math.ceil(len(pairs) / across) * _HIGH), "white")
    pen, spec = ImageDraw.Draw(picture), find_spec("matplotlib")
    fonts = Path(str(spec and spec.origin)).parent / "mpl-data" / "fonts" / "ttf"
    font = next(fonts.glob("DejaVuSans.ttf"), None)
    pen.font = ImageFont.truetype(font, 11 * _FINE) if font else ImageFont.load_default(11 * _FINE)
    for place, pair in enumerate(pairs):
        down, right = divmod(place, across)
        _draw(pen, np.array([right * _WIDE, down * _HIGH]), result, pair, others)
    picture.reduce(_FINE).save(file := BytesIO(), "png", compress_level=3)
    return file.getvalue()


def _draw(
    pen: ImageDraw.ImageDraw,
    corner: Floats,
    result: Result,
    pair: tuple[int, ...],
    others: Sequence[Result],
) -> None:
    edges = [outline(group.ellipsoid.project(pair)) for group in (result, *others)]
    every = np.vstack(edges)
    middle, half = every.max(axis=0) / 2 + every.min(axis=0) / 2, np.ptp(every / 2, axis=0)
    left, top = corner + np.array([_LEFT, _ABOVE])
    right, bottom = corner + np.array([_WIDE - 12 * _FINE, _HIGH - _BELOW])

    def pixels(points: Floats) -> list[tuple[float, float]]:
        points = np.pad(points, ((0, 0), (0, 2 - points.shape[1])))
        x, y = ((points - middle) / np.where(half > 0, 2.16 * half, np.inf) + 0.5).T
        return list(zip(left + x * (right - left), bottom - y * (bottom - top), strict=True))

    pen.line([(left, top), (left, bottom), (right, bottom)], RULE, _FINE)
    for edge in edges[1:]:
        pen.line(pixels(edge), ROWS, 1)
    if len(edges[0]) > 2:
        pen.polygon(pixels(edges[0]), "#f0f4fb")
    pen.line(pixels(edges[0]), ELLIPSE, 2 * _FINE)
    center = result.center[list(pair)]
    for point in pixels(previewed(result, "rows")[:, pair] + center):
        pen.circle(point, 1.2 * _FINE, ROWS)
    for point in pixels(previewed(result, "support")[:, pair] + center):
        pen.circle(point, 3.5 * _FINE, outline=SUPPORT, width=_FINE)
    ends = np.array([middle - half, middle + half])
    for end, (x, y) in zip(ends, pixels(ends), strict=True):
        across, up = (words.number_near(end[j], 2 * half[j], 3) for j in (0, 1))
        pen.text(
            (x, bottom + 4 * _FINE), across, MUTED, anchor="ra" if end[0] > middle[0] else "la"
        )
        if len(pair) == 2:
            pen.text((left - 4 * _FINE, y), up, MUTED, anchor="rm")
    names = [_legible(result.columns[j]) for j in pair]
    pen.text((right, bottom + 20 * _FINE), f"{names[0]} →", INK, anchor="ra")
    if len(pair) == 2:
        pen.text((left - 5 * _FINE, top - 4 * _FINE), f"↑ {names[1]}", INK, anchor="ld")


def _legible(column: str) -> str:
    """A letter that the font lacks is spelled out, which says more than an empty box."""
    return "".join(c if ord(c) <= _LAST_LETTER else ascii(c)[1:-1] for c in words.name(column, 30))
