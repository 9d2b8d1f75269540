"""What an incident keeps so that it can be drawn, normal beside abnormal, without the data."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mvce.monitor.guard.cases import Case
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.timeline import UNTIMED, Part

_ROWS = 300  # of the stretch in which it began, and as many of the latest


def picture_of(
    case: Case,
    envelope: Envelope,
    columns: Sequence[str],
    parts: Iterable[Part],
    peaks: Sequence[tuple[int, float]],
) -> dict[str, Any] | None:
    """From the rows of its latest period or batch, and the farthest distance in each period.

    A row is its time or None, its distance, the value of the column most at fault, and what the
    other columns predict of that.
    """
    old, blamed = case.picture or {}, case.incident()["columns"]
    if not blamed or not (thinned := [_thinned(part, envelope) for part in parts]):
        return case.picture
    rows = Part.join(thinned)
    rows = _thinned(rows.where(np.argsort(rows.times, kind="stable")), envelope)
    column = columns.index(blamed[0])
    expected, leeway = envelope.expected(rows.values, column)
    figures = np.column_stack([envelope.distances(rows.values), rows.values[:, column], expected])
    latest = [
        [
            None if time == UNTIMED else time,
            *(float(f"{x:.7g}") if np.isfinite(x) else None for x in row),
        ]
        for time, row in zip(rows.times.tolist(), figures.tolist(), strict=True)
    ]
    onset = latest
    if len(case.stretches) > 1 and old.get("column") == blamed[0] and latest[0][0] is not None:
        onset = old["onset"]
    return {
        "column": blamed[0],
        "leeway": leeway,
        "limit": float(np.exp(envelope.level.sharp)),
        "peaks": sorted({**dict(old.get("peaks", [])[:30]), **dict(peaks[-30:])}.items()),
        "onset": onset,
        "latest": [] if onset is latest else latest,
    }


def _thinned(rows: Part, envelope: Envelope) -> Part:
    """The farthest row of each of some even stretches, so that no glitch is lost."""
    if (step := -(-len(rows.ids) // _ROWS)) <= 1:
        return rows
    distances = np.pad(envelope.distances(rows.values), (0, -len(rows.ids) % step))
    return rows.where(
        distances.reshape(-1, step).argmax(axis=1) + np.arange(0, len(distances), step)
    )
