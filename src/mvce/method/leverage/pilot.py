"""Approximate scores from a pilot: a few rows from all over the dataset stand in for the rest.

This costs no pass of its own. A poor pilot, as on sorted data, costs time and never correctness.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.numerics.linalg.frame import reweighted
from mvce.numerics.linalg.metric import Metric
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner, Tile

_CLIPPING_STEPS = 6


@dataclass(frozen=True)
class _FirstRows:
    """A job that keeps the first complete rows that it meets."""

    dims: int
    count: int

    def map(self, tiles: Iterable[Tile]) -> Rows:
        def complete(tile: Tile) -> Rows:
            rows = Rows.of(tile, np.arange(tile.data.shape[1]))
            finite = np.isfinite(rows.values)
            return rows if finite.all() else rows[np.flatnonzero(finite.all(axis=1))]

        return self.reduce(map(complete, tiles))

    def reduce(self, parts: Iterable[Rows]) -> Rows:
        kept, room = [Rows.none(self.dims)], self.count
        for part in parts:
            if room > 0:
                kept.append(part[:room])
                room -= len(part)
        return Rows.join(kept)


def pilot_size(scanner: Scanner) -> int:
    """How many rows a pilot usually has."""
    n, d = scanner.dataset.rows, scanner.budget.dims
    size = max(1000 + 20 * d, min(n // 50, 1000 * d, max(2**20 // d, 60 * d)))
    return min(size, scanner.budget.rows // 2)


def draw_larger_pilot(scanner: Scanner, seed: int) -> Rows | None:
    """A pilot for a better metric, or None if the rows or the budget allow none much larger."""
    usual = pilot_size(scanner)
    size = min(5 * usual, scanner.dataset.rows // 20, scanner.budget.rows // 2)
    return draw_pilot(scanner, seed, size) if size > 2 * usual else None


def draw_pilot(scanner: Scanner, seed: int, size: int | None = None) -> Rows:
    """The first rows of some blocks, one from each segment of the dataset."""
    dataset, d = scanner.dataset, scanner.budget.dims
    n, blocks, size = dataset.rows, len(dataset.blocks), size or pilot_size(scanner)
    if n <= size:
        pilot = scanner.run(_FirstRows(d, n), "pilot")
    else:
        # A block's first rows cost a page of every column, so few blocks are opened.
        spots = min(blocks, max(8, min(64, blocks // 16), 2 * size * blocks // n))
        places = (np.arange(spots) + np.random.default_rng(seed).random(spots)) * (n / spots)
        chosen = np.unique(np.searchsorted(dataset.starts, places, side="right") - 1).tolist()
        pilot = scanner.run(_FirstRows(d, size), "pilot", chosen, head=max(1, size // len(chosen)))
        if not len(pilot):
            pilot = scanner.run(_FirstRows(d, size), "pilot")
    if not len(pilot):
        raise _no_complete_row(scanner)
    return pilot


class _CountMissing:
    def map(self, tiles: Iterable[Tile]) -> np.ndarray:
        return self.reduce((~np.isfinite(tile.values)).sum(axis=1) for tile in tiles)

    def reduce(self, parts: Iterable[np.ndarray]) -> np.ndarray:
        return np.asarray(sum(parts))


def _no_complete_row(scanner: Scanner) -> InputError:
    dataset = scanner.dataset
    if not dataset.rows:
        return InputError(f"{dataset.label} has no rows. Check the source, and --where if given.")
    counts = scanner.run(_CountMissing(), "pilot")
    worst = [j for j in np.argsort(-counts, kind="stable")[:5] if counts[j]]
    causes = ", ".join(f"{dataset.columns[j]!r} in {counts[j]:,}" for j in worst)
    return InputError(
        f"{dataset.label} has no complete row: each of its {dataset.rows:,} rows has a null, NaN "
        f"or infinity ({causes}). Leave such columns out with --exclude."
    )


def pilot_metric(scanner: Scanner, pilot: Rows, options: Options) -> Metric:
    """The pilot's covariance, with the weight of its far rows clipped as in Huber's estimator.

    Under heavy tails, the pilot's few largest rows would set the metric, and they say nothing of
    the dataset's largest rows.
    """
    metric = pilot.frame(options.centered)
    if len(pilot) == scanner.dataset.rows:
        return metric  # the pilot is the dataset, and its scores are exact
    far = 4 * metric.rank + 40
    for _ in range(_CLIPPING_STEPS):
        weights = far / np.maximum(metric.measure(pilot.values)[0], far)
        if weights.min() == 1:
            break
        before = metric
        metric = reweighted(metric, pilot.values, weights / weights.sum(), options.centered)
        if np.linalg.slogdet(metric.transform @ before.span)[1] < 0.1:  # the volume has settled
            break
    return metric
