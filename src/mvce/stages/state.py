"""What a version leaves for the next refresh."""

from dataclasses import dataclass

from mvce.scan.state import ScanState, Weighted

__all__ = ["Checkpoint", "ScanState", "Weighted"]


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """With it, a refresh reads only the blocks that are new."""

    state: ScanState
    keys: tuple[str, ...]  # of the blocks as they were listed; trimming changes the scan state's
    ranking: ScanState | None = None  # under --trim: see `Outliers.ranking`
