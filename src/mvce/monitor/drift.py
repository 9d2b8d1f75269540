"""Drift: how a version's ellipsoid differs from the one before."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mvce.base.arrays import Floats, Ints
from mvce.numerics.batch.stacks import along, inverses, stacked
from mvce.results.groups import column_of
from mvce.results.result import Result
from mvce.results.version import Drift, Version

if TYPE_CHECKING:  # these need pyarrow, which a fit with no previous version does not
    from mvce.monitor.outside.attribution import Attribution
    from mvce.monitor.outside.envelopes import Envelopes

_NOISE = 1e-3  # two solves of one problem can differ by less, so it has no columns behind it
_OFF_FLAT = 1000  # an ellipsoid reaches past its rows, and so past their rounding, but not so far
_AT_ONCE = 2**18  # entries of matrices


class Growth(NamedTuple):
    """What the drift of one fit takes from its run.

    The counts are None where the previous version's summaries could not be used.
    """

    new_rows: int | None  # those of the blocks that are new since the previous version
    outside: int | None  # those of them outside its ellipsoid
    support: Floats | None  # the values of the new support rows, which are to blame for any growth


class _Figures(NamedTuple):
    """A new ellipsoid, in the coordinates in which the old one is the unit ball."""

    same: bool
    across: float  # how far it reaches off the old flat
    shift: float
    stretch: float


def measure(
    old: Result,
    new: Result,
    new_rows: int | None,
    outside: int | None,
    support: Floats | None = None,
) -> Drift:
    """Hold a result against the previous version. The last three are as in `Growth`."""
    return measure_all(old, new, [(0, 0)], [Growth(new_rows, outside, support)])[0]


def measure_all(
    old: Version, new: Version, pairs: Sequence[tuple[int, int]], growth: Sequence[Growth]
) -> list[Drift]:
    """The drift of some fits. A pair has a fit's place in the old version, and in the new."""
    from mvce.monitor.outside.attribution import Attribution
    from mvce.monitor.outside.envelopes import Envelopes

    if not pairs:
        return []
    names = "rows", "rank", "log_volume"
    before, after = (list(zip(*(column_of(v, n) for n in names), strict=True)) for v in (old, new))
    drifts = [
        Drift(
            previous=old.version or 0,
            volume_ratio=None,
            center_shift=None,
            stretch=None,
            stretch_columns=[],
            new_rows=max(0, after[j][0] - before[i][0]) if new_rows is None else new_rows,
            new_rows_outside=outside,
        )
        for (i, j), (new_rows, outside, _) in zip(pairs, growth, strict=True)
    ]
    if set(old.columns) != set(new.columns):
        return [{**drift, "note": "The columns changed."} for drift in drifts]
    envelopes, step = Envelopes(old), 1 + _AT_ONCE // len(old.columns) ** 2
    order = [new.columns.index(column) for column in old.columns]
    shapes = [column_of(new, name) for name in ("center", "transform", "flat")]
    attribution, grown = Attribution(envelopes), {}
    for first in range(0, len(pairs), step):
        olds, news = np.array(pairs[first : first + step]).T
        centers, transforms, flats = ([column[j] for j in news.tolist()] for column in shapes)
        matrices, ranks = stacked(transforms, flats), np.array(list(map(len, transforms)))
        found = _figures(envelopes, olds, np.array(centers)[:, order], matrices[..., order], ranks)
        for at, figures in enumerate(found, first):
            (i, j), (_, outside, support), drift = pairs[at], growth[at], drifts[at]
            if figures.same and outside is not None:
                drift.update({"volume_ratio": 1.0, "center_shift": 0.0, "stretch": 1.0})
                continue
            notes = _fill(drift, figures, before[i][1], after[j][1], after[j][2] - before[i][2])
            if support is not None and (drift["stretch"] or math.inf) > 1 + _NOISE:
                grown[at] = support[:, order]
            if outside is None:
                notes.append("That version left no usable summaries, so new rows are the net gain.")
            if notes:
                drift["note"] = " ".join(notes)
        places = np.array([pairs[at][0] for at in grown], np.int64)
        blamed = _columns_at_fault(envelopes, attribution, places, list(grown.values()))
        for at, columns in zip(grown, blamed, strict=True):
            drifts[at]["stretch_columns"] = columns
        grown.clear()
    return drifts


@np.errstate(all="ignore")
def _figures(
    envelopes: "Envelopes", places: Ints, centers: Floats, matrices: Floats, ranks: Ints
) -> list[_Figures]:
    """Compare some new ellipsoids with the old ones at some places."""
    old, shifts = envelopes.matrices[places], centers - envelopes.centers[places]
    same = (old == matrices).all(axis=(1, 2)) & ~shifts.any(axis=1)
    same &= ranks == envelopes.ranks[places]
    spans = np.where(along(matrices, ranks)[:, None], inverses(matrices), 0)
    images = old @ np.concatenate([spans, shifts[..., None]], axis=2)
    on_flat = envelopes.along(places)[..., None]
    across = np.abs(np.where(on_flat, 0, images)).max(axis=(1, 2))
    images = np.where(on_flat, images, 0)
    finite = np.isfinite(images[..., :-1]).all(axis=(1, 2))
    stretch = np.full(len(old), np.nan)
    stretch[finite] = np.linalg.svd(images[finite, :, :-1], compute_uv=False)[:, 0]
    columns = same, across, np.linalg.norm(images[..., -1], axis=1), stretch
    return list(map(_Figures, *(column.tolist() for column in columns)))


def _fill(drift: Drift, figures: _Figures, was: int, now: int, log_ratio: float) -> list[str]:
    """Fill in the geometry, given the ranks, and say why any of it is missing."""
    if figures.across > _OFF_FLAT:
        return [f"The data left its flat, of {was} dimensions; it now spans {now}."]
    drift["center_shift"] = _finite(figures.shift)
    drift["stretch"] = _finite(figures.stretch) if was and now else None
    if was != now:
        return [f"The data spanned {was} dimensions, and now spans {now}."]
    drift["volume_ratio"] = math.exp(log_ratio) if log_ratio < 709 else None
    if now and None in (drift["volume_ratio"], drift["stretch"]):
        return [f"The volume changed by a factor of exp({log_ratio:.0f})."]
    return []


def _columns_at_fault(
    envelopes: "Envelopes", attribution: "Attribution", places: Ints, supports: list[Floats]
) -> list[list[str]]:
    """`columns_at_fault` for several old ellipsoids at once, each with some new rows."""
    from mvce.monitor.outside.attribution import LEAST_VOTES, LOUDEST, MOST_COLUMNS

    if not supports:
        return []
    values = np.concatenate(supports)
    owners = np.repeat(np.arange(len(places)), list(map(len, supports)))
    square, off = envelopes.measure(values, places[owners])
    distance = np.where(off <= 1, np.sqrt(np.fmin(square, LOUDEST**2)), LOUDEST)
    votes = np.zeros((len(places), len(envelopes.columns)))
    if len(voters := np.flatnonzero(distance > 1)):
        _, columns, shares = attribution(values[voters], places[owners[voters]])
        np.add.at(votes, (owners[voters, None], columns), shares * np.log(distance[voters, None]))
    first = np.argsort(-votes, axis=1, kind="stable")[:, :MOST_COLUMNS]
    most = np.take_along_axis(votes, first, axis=1)
    named = np.where((most > 0) & (most >= LEAST_VOTES * most[:, :1]), first, -1)
    return [[envelopes.columns[j] for j in line if j >= 0] for line in named.tolist()]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
