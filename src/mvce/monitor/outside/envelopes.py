"""One ellipsoid, or one for each group, as arrays that measure rows of many groups at once."""

from functools import cached_property

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats, Ints
from mvce.base.keys import Key, KeyIndex, tidy
from mvce.numerics.linalg.metric import Metric
from mvce.results.ellipsoid import Ellipsoid, metric_of
from mvce.results.groups import by_of, fits_of, key_of
from mvce.results.version import Version
from mvce.sources.transforms.labels import keys_in

_GATHERED_CELLS = 2**16  # of the matrices that are copied at a time, so that they stay in cache
_OWN_PRODUCT = 2**12  # multiplications from which a group's rows repay a product of their own


class Envelopes:
    """The ellipsoids of a result, in the order of `fits_of`. Without `by` there is one."""

    def __init__(self, fitted: Version | Ellipsoid) -> None:
        results = [] if isinstance(fitted, Ellipsoid) else fits_of(fitted)
        shapes = [fitted] if isinstance(fitted, Ellipsoid) else results
        self.columns = list(fitted.columns)
        self.by = by_of(fitted)
        self.keys: list[Key] = list(map(key_of, results)) or [()]
        self.alarm_at = np.array([result.alarm_at or 1.0 for result in results] or [1.0])
        self.centers = np.array([shape.center for shape in shapes], float)
        self.ranks = np.array([shape.rank for shape in shapes])
        rows = np.concatenate([part for shape in shapes for part in (shape.transform, shape.flat)])
        self.matrices = rows.reshape(len(shapes), -1, len(self.columns))  # each is T above F
        self._index = KeyIndex(self.keys)
        self._places: dict[str, dict[Key, int]] = {}  # by the keys' types, since True == 1
        if isinstance(fitted, Ellipsoid):
            self.metric = metric_of(fitted)

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def metric(self) -> Metric:
        """The first ellipsoid."""
        return Metric(self.centers[0], *np.split(self.matrices[0], self.ranks[:1]))

    def groups_of(self, labels: pa.Table) -> tuple[Ints, list[Key]]:
        """Each row's group, and the keys that have none. A row with the k-th of those gets ~k."""
        table = labels.select(self.by)
        keys, codes = keys_in(table, as_written=True)  # a stored key may have spaces around it
        known = self._places.setdefault(str(table.schema.types), {})
        places = np.array([known.get(key, -1) for key in keys], np.int64)
        unknown: list[Key] = []
        for at in np.flatnonzero(places < 0).tolist():
            if (place := self._index.find(keys[at])) >= 0:
                places[at] = known[keys[at]] = place
            else:
                places[at] = ~len(unknown)
                unknown.append(tuple(map(tidy, keys[at])))
        return places[codes], unknown

    def measure(self, values: Floats, groups: Ints) -> tuple[Floats, Floats]:
        """|T(x − c)|² and |F(x − c)|² for an array of rows × columns, each by its own group."""
        with np.errstate(all="ignore"):
            y = products(self.matrices, groups, values - self.centers.take(groups, axis=0))
            if self.ranks.min() == len(self.columns):
                return np.einsum("ij,ij->i", y, y), np.zeros(len(y))
            along = self.along(groups)
            return (y * y).sum(axis=1, where=along), (y * y).sum(axis=1, where=~along)

    def along(self, groups: Ints) -> np.ndarray:
        """For each of some rows, which rows of its group's matrix are those of T."""
        return np.arange(len(self.columns)) < self.ranks[groups, None]


def products(matrices: Floats, groups: Ints, rows: Floats) -> Floats:
    """matrices[groups[i]] @ rows[i], for each i."""
    if len(matrices) == 1:
        return np.asarray(rows @ matrices[0].T)
    out, cells = np.empty(rows.shape), matrices[0].size
    counts = np.bincount(groups)
    large = counts * cells >= _OWN_PRODUCT
    in_large = large[groups]
    places = np.flatnonzero(in_large)
    places = places[
        np.argsort(groups[places].astype(np.min_scalar_type(len(counts))), kind="stable")
    ]
    ends = np.cumsum(counts[large]).tolist()
    ordered = rows.take(places, axis=0)
    for group, start, end in zip(np.flatnonzero(large).tolist(), [0, *ends], ends, strict=False):
        ordered[start:end] = ordered[start:end] @ matrices[group].T
    out[places] = ordered
    places, step = np.flatnonzero(~in_large), _GATHERED_CELLS // cells + 1
    for start in range(0, len(places), step):
        some = places[start : start + step]
        own = matrices.take(groups[some], axis=0)
        out[some] = np.einsum("ijk,ik->ij", own, rows.take(some, axis=0))
    return out
