"""What one run hands to the next, and what its stages hand to each other."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from mvce.base.arrays import Ints
from mvce.base.options import Options
from mvce.results.version import Version, Window
from mvce.scan.dataset import Dataset
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState

if TYPE_CHECKING:  # these need pyarrow, which the fit of an array does not
    from mvce.method.groups.state import PackedGroups
    from mvce.monitor.guard.reading import Memo
    from mvce.monitor.guard.stage import Before, Guarded


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """With it, a refresh reads only the blocks that are new. It is cache, and may be lost."""

    blocks: tuple[str, ...] = ()  # the keys of those in the window
    guard: "Memo | None" = None
    times: dict[str, list[int]] = field(default_factory=dict)  # each block's `TimeRange`, by key
    groups: "PackedGroups | None" = None  # under --by, in place of the next three
    state: ScanState | None = None
    ranking: ScanState | None = None  # under --trim: see `Outliers.ranking`
    hidden: Rows | None = None  # the rows that `state` does not know


@dataclass(frozen=True, eq=False)
class State:
    """Where a dataset stands between two runs. Before the first, it is `State()`."""

    version: Version | None = None  # the newest that can be read
    number: int = 1  # of the next version
    checkpoint: Checkpoint | None = None
    guard: "Before | None" = None  # the incidents, and what the guard has learned of each group
    trimmed: Ints | None = None  # under --guard, the hashes of the rows that the version trimmed

    def checkpoint_for(
        self, dataset: Dataset, options: Options, same: Iterable[str]
    ) -> Checkpoint | None:
        """The checkpoint, if its run had these columns and the `same` values of some options."""
        if not self.version or tuple(self.version.columns) != dataset.columns:
            return None
        then, now = self.version.options, options.changed()
        return self.checkpoint if all(then.get(name) == now.get(name) for name in same) else None


@dataclass(frozen=True, eq=False)
class Intake:
    """The rows that a run is to cover, and how it came to them."""

    listed: Dataset  # every row of the sources
    recent: Dataset  # those in the window
    admitted: Dataset  # those of them that the guard does not hold
    window: Window | None = None
    times: dict[str, list[int]] = field(default_factory=dict)  # as in `Checkpoint`
    guarded: "Guarded | None" = None

    @staticmethod
    def of(dataset: Dataset) -> "Intake":
        return Intake(dataset, dataset, dataset)


class Finding(NamedTuple):
    """The ellipsoids that the stages have found, before they become a version."""

    version: Version
    with_drift: Callable[[Version, Version, bool], Version]  # see `versioning.advance`
    trimmed: Rows  # those that were left outside, if the guard will need to know them again
    checkpoint: Callable[[], Checkpoint]  # which takes a while, and is not always needed
