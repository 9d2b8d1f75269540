"""Drift: how a version's ellipsoid differs from the one before."""

import math

import numpy as np

from mvce.base.arrays import Floats
from mvce.monitor.outside.attribution import columns_at_fault
from mvce.numerics.linalg.metric import Metric
from mvce.results.ellipsoid import metric_of
from mvce.results.result import Result
from mvce.results.version import Drift

_NOISE = 1e-3  # two solves of one problem can differ by less, so it has no columns behind it
_OFF_FLAT = 1000  # an ellipsoid reaches past its rows, and so past their rounding, but not so far


def measure(
    old: Result,
    new: Result,
    new_rows: int | None,
    outside: int | None,
    support: Floats | None = None,
) -> Drift:
    """Hold a result against the previous version.

    `new_rows` counts the rows of blocks that are new since then, and `outside` those of them that
    lay outside its ellipsoid. They are None where that version's summaries could not be used.
    `support` has the values of the new support rows, which are to blame for any growth.
    """
    drift = Drift(
        previous=old.version or 0,
        volume_ratio=None,
        center_shift=None,
        stretch=None,
        stretch_columns=[],
        new_rows=max(0, new.rows - old.rows) if new_rows is None else new_rows,
        new_rows_outside=outside,
    )
    if set(old.columns) != set(new.columns):
        drift["note"] = "The columns changed."
        return drift
    same = np.array_equal(old.transform, new.transform) and np.array_equal(old.center, new.center)
    if same and old.columns == new.columns and outside is not None:
        return {**drift, "volume_ratio": 1.0, "center_shift": 0.0, "stretch": 1.0}
    order = [old.columns.index(column) for column in new.columns]
    before = Metric(old.center[order], old.transform[:, order], old.flat[:, order])
    after = metric_of(new.ellipsoid)
    with np.errstate(all="ignore"):
        notes = _compare(before, after, new.log_volume - old.log_volume, drift)
    if support is not None and (drift["stretch"] or math.inf) > 1 + _NOISE:
        values = support[:, [new.columns.index(column) for column in old.columns]]
        drift["stretch_columns"] = columns_at_fault(old, values)
    if outside is None:
        notes.append("That version left no usable summaries, so new rows are the net gain.")
    if notes:
        drift["note"] = " ".join(notes)
    return drift


def _compare(before: Metric, after: Metric, log_ratio: float, drift: Drift) -> list[str]:
    """Fill in the geometry, and say why any of it is missing."""
    shift = after.center - before.center
    steps = np.column_stack([after.span, shift])
    across = np.abs(before.flat @ steps)
    if across.max(initial=0) > _OFF_FLAT:
        return [f"The data left its flat, of {before.rank} dimensions; it now spans {after.rank}."]
    notes = []
    if before.rank != after.rank:
        notes.append(f"The data spanned {before.rank} dimensions, and now spans {after.rank}.")
    else:
        drift["volume_ratio"] = _finite(np.exp(log_ratio))
    drift["center_shift"] = _finite(np.linalg.norm(before.transform @ shift))
    # The new ellipsoid, in the coordinates in which the old one is the unit ball.
    A = before.transform @ after.span
    if A.size and np.isfinite(A).all():
        drift["stretch"] = _finite(np.linalg.norm(A, 2))
    if not notes and A.size and None in (drift["volume_ratio"], drift["stretch"]):
        notes.append(f"The volume changed by a factor of exp({log_ratio:.0f}).")
    return notes


def _finite(value: float | np.floating) -> float | None:
    return float(value) if math.isfinite(value) else None
