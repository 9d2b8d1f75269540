"""--where. It comes before the coordinates are chosen, as the rows it drops must not sway that."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.scan.dataset import Dataset

if TYPE_CHECKING:
    from mvce.sources.transforms.where import Where


class NoRows(InputError):
    """The source, or what a filter keeps of it, has no rows."""


class RawDataset(ABC):
    """A dataset that still has all its columns, of any type."""

    label: str
    rows: int
    rows_dropped = 0
    notation: Mapping[str, Any]  # what has been settled of its labels
    nan_is_null = False  # pandas and NumPy have no other way to say that a number is missing

    @abstractmethod
    def keep(self, where: "Where") -> "RawDataset":
        """The rows for which a condition holds. Each keeps its number in the source."""

    @abstractmethod
    def coordinates(self) -> Dataset:
        """The same rows as numbers, in the columns that the options choose."""


def filtered(dataset: RawDataset, options: Options) -> RawDataset:
    """The rows that `options.where` keeps, of which there must be some."""
    if options.where is None:
        return dataset
    from mvce.sources.transforms.where import Where  # DuckDB is slow to load

    kept = dataset.keep(Where(options, dataset.nan_is_null, dataset.notation))
    if not kept.rows:
        raise nothing_kept(dataset.label, options)
    kept.rows_dropped = dataset.rows - kept.rows
    return kept


def nothing_kept(label: str, options: Options) -> InputError:
    """The error for a condition that no row meets."""
    return NoRows(f"{label} has no rows for which --where holds: {options.where}")
