"""Columns whose sum is constant but for their rounding, as the shares of a mixture are."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from mvce.base.arrays import Floats
from mvce.base.options import Options
from mvce.scan.budget import Budget
from mvce.scan.dataset import Dataset
from mvce.sources.transforms.terms import FixedSum

_MOST_COLUMNS = 500  # the search takes the cube of this
_SLIGHT = 0.12  # a sum that varies by more than this share of its parts' range is a factor
_EXACT = 1e-13  # the relative error of a sum that needs no mending
_STEPS = 10.0 ** -np.arange(7)  # to which people round
_SINGLE = 2e-7  # the relative error of a value that was once in single precision


def rounded_sums(dataset: Dataset, options: Options) -> list[FixedSum]:
    """The sums and differences of columns that vary by no more than rounding explains."""
    if not 1 < len(dataset.columns) <= _MOST_COLUMNS:
        return []
    if not len(signs := _likely_sums(_tiles(dataset, options))):
        return []
    measures = np.vstack([signs, np.eye(len(dataset.columns))])
    low, high = np.full(len(measures), np.inf), np.full(len(measures), -np.inf)
    for tile in _tiles(dataset, options):
        low = np.minimum(low, (values := measures @ tile).min(axis=1))
        high = np.maximum(high, values.max(axis=1))
    sizes = np.maximum(-low, high)[len(signs) :]
    steps = np.full(len(sizes), _STEPS[0])
    for tile in _tiles(dataset, options):
        steps = np.minimum(steps, _steps(tile, sizes))
    ranges, found = (high - low)[len(signs) :], []
    for sign, least, most in zip(signs, low, high, strict=False):
        parts = sign != 0
        slack = float(np.maximum(steps, _SINGLE * sizes)[parts].sum())
        limit = min(slack * 1.001, _SLIGHT * np.sort(ranges[parts])[-2])
        if _EXACT * sizes[parts].sum() < most - least <= limit:
            found.append(FixedSum(sign, _roundest(least, most, slack), slack))
    return found


def _tiles(dataset: Dataset, options: Options) -> Iterator[Floats]:
    """The complete rows."""
    budget = Budget(options.memory, len(dataset.columns)).per_thread
    for tile in chain.from_iterable(dataset.read(b, budget) for b in range(len(dataset.blocks))):
        if (complete := tile[:, np.isfinite(tile).all(axis=0)]).size:
            yield complete.astype(float)


def _likely_sums(tiles: Iterator[Floats]) -> Floats:
    """The signs with which a column and some earlier ones nearly cancel, one row for each sum."""
    moments, origin = np.zeros(()), None
    with np.errstate(over="ignore", invalid="ignore"):
        for tile in tiles:
            origin = tile[:, :1] if origin is None else origin
            lifted = np.vstack([np.ones(tile.shape[1]), tile - origin])
            moments = moments + lifted @ lifted.T
            # What holds for all rows holds for the first, so most data is not read any further.
            if moments[0, 0] > 10 * len(moments) and not _dependences(moments):
                break
        signs = np.round(_dependences(moments) if moments.ndim else [])
    return np.array([sign for sign in signs if abs(sign).max() == 1 < abs(sign).sum()])


def _dependences(moments: Floats) -> list[Floats]:
    """The weights for each column that earlier ones determine, or with which it nearly cancels."""
    scatter = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / moments[0, 0]
    weights, found = np.eye(len(scatter)), list[Floats]()
    for j, own in enumerate(weights):  # each is made uncorrelated with the earlier ones
        covariances = scatter @ own
        left = covariances @ own
        is_sum = abs(own - np.round(own)).max() < 0.25 and np.count_nonzero(np.round(own)) > 1
        scale = np.diag(scatter)[abs(own) > 0.5].max() if is_sum else 0.0
        if left > max((3 * _SLIGHT) ** 2 * scale, 1e-10 * scatter[j, j]):
            weights[j + 1 :] -= np.outer(weights[j + 1 :] @ covariances / left, own)
        else:
            found.append(own)
    return found


def _steps(tile: Floats, sizes: Floats) -> Floats:
    """The last decimal place of each column's larger values. Smaller ones may have more places."""
    steps, large = np.zeros(len(tile)), np.where(10 * abs(tile) >= sizes[:, None], tile, 0)
    for step in _STEPS[::-1]:
        steps[(abs(large - step * np.round(large / step)) <= _SINGLE * abs(large)).all(axis=1)] = (
            step
        )
    return steps


def _roundest(least: float, most: float, slack: float) -> float:
    """The total with the fewest digits that could have given these sums, such as 1 or 100."""
    totals = (round(float(least + most) / 2, places) for places in range(-2, 16))
    return next(t for t in totals if max(most - t, t - least) <= 0.501 * slack)
