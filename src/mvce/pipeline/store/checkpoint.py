"""What a version leaves for the next run. It is cache, and may be lost."""

from dataclasses import dataclass, field

from mvce.method.groups.state import PackedGroups
from mvce.monitor.guard.stage import Listing
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """With it, a refresh reads only the blocks that are new."""

    listing: Listing  # the window's blocks, with the held and the trimmed rows still in them
    times: dict[str, list[int]] = field(default_factory=dict)  # each block's `TimeRange`, by key
    groups: PackedGroups | None = None  # under --by, in place of the next three
    state: ScanState | None = None
    ranking: ScanState | None = None  # under --trim: see `Outliers.ranking`
    hidden: Rows | None = None  # the rows that `state` does not know
