"""The numbers of a distance, laid out so that no engine's arithmetic can fail on them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from mvce.base.arrays import Floats, as_stored
from mvce.base.options import Options, sentinels
from mvce.monitor.outside.envelopes import Envelopes
from mvce.results.ellipsoid import Ellipsoid, reading_of
from mvce.results.groups import fits_of
from mvce.results.version import Version
from mvce.sources.schema.choice import NESTED, Pick, as_item

T = TypeVar("T")

TINY = 1e-150  # its square is far from underflow, and that of its inverse from overflow
_NEGLIGIBLE = 1e-100  # of the largest coefficient of a column
_IN_A_ROW = (
    16  # terms that are joined one by one; more are halved, so that depth grows as their log
)

Term = tuple[int, Floats]  # a coordinate's place, and its coefficient in each group


class Coordinate(NamedTuple):
    """Where a coordinate comes from, and its numbers in each group."""

    pick: Pick
    kind: str | None  # of its column, where the fit has noted that
    center: Floats
    reach: Floats  # from the centre. A row farther out could overflow, and is infinitely far.


class Formula:
    """|T(x − c)| and |F(x − c)|, as sums of the squares of sums of terms."""

    def __init__(self, fitted: Version | Ellipsoid) -> None:
        envelopes = Envelopes(fitted)
        first = fitted if isinstance(fitted, Ellipsoid) else fits_of(fitted)[0].ellipsoid
        missing, kinds = reading_of(first)
        self.by, self.keys = envelopes.by, envelopes.keys
        self._structs = [name for name, kind in kinds.items() if kind == NESTED]
        # A column of float32 holds a value that means missing only as nearly as it can.
        marks = sentinels(Options(missing_value=missing))
        stored = {as_stored(mark, type_) for mark in marks for type_ in ("f4", "f8")}
        self.marks = sorted(filter(np.isfinite, stored))

        scale = np.abs(envelopes.matrices).max(axis=1)
        reach = 10.0 ** np.minimum(np.floor(-np.log10(TINY) - np.log10(scale)), 300)
        self.coordinates = []
        for j, name in enumerate(envelopes.columns):
            item = None if name in kinds else as_item(name)
            pick = item if item and item.column not in envelopes.columns else Pick(name)
            center = envelopes.centers[:, j]
            self.coordinates.append(Coordinate(pick, kinds.get(name), center, reach[:, j]))

        matrices = envelopes.matrices * (np.abs(envelopes.matrices) / scale[:, None] > _NEGLIGIBLE)
        along = envelopes.along(np.arange(len(envelopes)))[:, :, None]
        self.along, self.across = [*_sums(matrices * along)], [*_sums(matrices * ~along)]
        self.terms = sum(map(len, [*self.along, *self.across]))

    def path(self, column: str) -> list[str]:
        """The names that lead to a column: its own, or those of some structs and of a field."""
        above = [name for name in self._structs if column.startswith(f"{name}.")]
        if not above:
            return [column]
        struct = max(above, key=len)
        return [*self.path(struct), column[len(struct) + 1 :]]


def _sums(matrices: Floats) -> Iterator[list[Term]]:
    """The rows of some groups' matrices, less what is zero in all of them."""
    for i, used in enumerate(np.asarray(matrices.any(axis=0))):
        if used.any():
            yield [(j, matrices[:, i, j]) for j in np.flatnonzero(used).tolist()]


def balanced(items: Sequence[T], join: Callable[[Sequence[T]], T]) -> T:
    """Some items joined in a shallow tree. Engines recurse once for each term of a chain."""
    if len(items) <= _IN_A_ROW:
        return join(items)
    half = len(items) // 2
    return join([balanced(items[:half], join), balanced(items[half:], join)])
