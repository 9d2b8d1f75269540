"""Which pairs of columns are worth a picture, and the points to draw on them."""

from itertools import cycle, islice
from typing import Literal

import numpy as np

from mvce.base.arrays import Floats
from mvce.results.ellipsoid import Ellipsoid, metric_of
from mvce.results.result import Result
from mvce.views.extent import Extent, extent

_MOST_PANELS = 6
_LINE = 1 - 1e-9  # past this correlation, a shadow is a line, and shows nothing of the data
_FEW_VALUES = 10  # a column with no more is a code or a flag, whose rows hide one another


def telling_pairs(extent: Extent, rows: Floats, most: int) -> list[tuple[int, ...]]:
    """By turns, the pair whose shadow leans most and the pair whose shadow is emptiest.

    The first shows columns that move together, and the second what outliers have widened. Each
    showing of a column counts against the next. `rows` are offsets from the centre.
    """
    varying = np.flatnonzero(~extent.constant)
    if len(varying) < 2:
        return [(int(varying[0]) if len(varying) else 0,)]
    first, second = np.triu_indices(len(varying), 1)
    directions = extent.directions[varying]
    lean = np.abs(directions @ directions.T)[first, second]
    filled, coded = np.ones(len(varying)), np.zeros(len(varying))
    if len(rows):
        scaled = np.sort(rows[:, varying] / extent.reach[varying], axis=0)
        low, high = np.quantile(scaled, [0.01, 0.99], axis=0)
        filled = np.where(high > low, (high - low) / 2, 1.0)  # a rare flag is no outlier
        coded = 1.0 * (np.count_nonzero(np.diff(scaled, axis=0), axis=0) < _FEW_VALUES)
    emptiness = 1 - np.sqrt(np.minimum(filled[first] * filled[second], 1))
    penalty = np.where(lean > _LINE, 4.0 * most, 0.0) + 1.5 * (coded[first] + coded[second])
    pairs: list[tuple[int, ...]] = []
    for merit in islice(cycle([lean, emptiness]), min(most, len(lean))):
        best = int(np.argmax(merit - penalty))
        for shown in first[best], second[best]:
            penalty[(first == shown) | (second == shown)] += 1
        penalty[best] = np.inf
        pairs.append((int(varying[first[best]]), int(varying[second[best]])))
    return pairs


def panels(result: Result) -> list[tuple[int, ...]]:
    """The columns of each shadow to show: pairs, or one column if no two vary."""
    return telling_pairs(extent(result.ellipsoid), previewed(result, "rows"), _MOST_PANELS)


def previewed(result: Result, which: Literal["rows", "support"]) -> Floats:
    """The rows that the result keeps for drawing, as offsets from the centre. It may keep none."""
    rows = result.preview[which] if result.preview else []
    return np.array(rows, dtype=float).reshape(-1, len(result.columns))


def outline(shadow: Ellipsoid) -> Floats:
    """Points of shape (n, 2) around an ellipse, at the ends of a segment, or at a point.

    An ellipsoid of one column lies along y = 0.
    """
    if shadow.rank == 2:
        angles = np.linspace(0, 2 * np.pi, 361)
        sphere = np.column_stack([np.cos(angles), np.sin(angles)])
    else:
        sphere = np.array([[-1.0], [1.0]]) if shadow.rank else np.empty((1, 0))
    points = shadow.center + sphere @ metric_of(shadow).span.T
    return np.pad(points, ((0, 0), (0, 2 - len(shadow.center))))
