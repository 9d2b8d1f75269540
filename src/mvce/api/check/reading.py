"""The data of a check, read as it was for the fit, so that what the fit covered is inside."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.api.check import CHECK_OPTIONS, READING_OPTIONS
from mvce.base.errors import InputError
from mvce.base.options import Options, flag
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import by_of
from mvce.results.points import with_names
from mvce.results.version import Version
from mvce.scan.dataset import Dataset
from mvce.sources.memory.arrays import as_matrix
from mvce.sources.opening import is_bare, open_dataset
from mvce.sources.schema.choice import ColumnError, Labels, column_names
from mvce.sources.transforms.labels import labels_at
from mvce.views.text.reading import notation
from mvce.views.words import count, names


class Reading(NamedTuple):
    """Some data, opened."""

    dataset: Dataset
    options: Options
    labels: Labels

    def present(self, table: pa.Table) -> pa.Table:
        """Some labels, less those of the fit that this data lacks."""
        lacking = (field.name for field in table.schema if pa.types.is_null(field.type))
        return table.drop_columns([name for name in lacking if name in self.labels.optional])

    def label_schema(self) -> pa.Schema:
        """Types that hold the labels of every file, in which they may differ."""
        if not self.labels.flags:
            return pa.schema([])
        starts = self.dataset.starts
        files = (file for file, _ in self.dataset.locate(starts))
        one_each = np.array([*dict(zip(files, starts, strict=True)).values()])
        return self.present(labels_at(self.dataset, list(self.labels.flags), one_each)).schema


def open_for(fitted: Version | Ellipsoid, data: Any, given: Mapping[str, Any]) -> Reading:
    """The ellipsoid's columns of some data, and its labels. The fit's window does not apply."""
    Options.of(dict.fromkeys(given))  # refuses a name that is unknown
    if other := next((name for name in given if name not in CHECK_OPTIONS), None):
        raise InputError(f"{flag(other)} applies to a fit, and not to a check. Leave it out.")
    own = {} if isinstance(fitted, Ellipsoid) else fitted.options
    by = by_of(fitted)
    labelling = ("by", "time", "time_format", "time_zone", "id")
    values = {name: own.get(name) for name in (*READING_OPTIONS, *labelling)}
    values["by"], columns = by or values["by"], list(fitted.columns)
    if bare := is_bare(data := with_names(data)):
        data = as_matrix(data)
        positions = column_names(data.shape[1])
        if not {*columns, *by} <= set(positions):  # as they are after a fit of such an array
            _require_positions(len(positions), columns, by)
            columns, values = positions, {**values, "where": None, "by": None}
    for name, value in given.items():
        if value is not None:
            values[name] = None if isinstance(value, str | list) and value in ("", [""]) else value
    options = Options.of({**values, "columns": columns})
    if isinstance(options.alarm_at, str):
        raise InputError(
            f"--alarm-at {options.alarm_at} is a share of false alarms, which only a fit can "
            "calibrate. Give it to `mvce fit` or `mvce run`, or give a distance such as 1.3 here."
        )
    needed = {*by, *(options.id if options.id and given.get("id") is not None else ())}
    flags = {
        name: "--id" if name in needed and name not in by else option
        for name, option in options.labels.items()
        if name in needed or not bare or name in positions
    }
    labels = Labels(flags, optional=frozenset(flags) - needed)
    kept = {} if isinstance(fitted, Ellipsoid) else notation(fitted)
    try:
        dataset = open_dataset(data, options, labels=labels, notation=kept)
    except InputError as why:
        raise _reworded(why, options, given) from None
    if dataset.columns != tuple(columns):
        raise InputError(
            f"{dataset.label} has lists in a column that the ellipsoid has as one number. "
            "Check that it is the same kind of data."
        )
    return Reading(dataset, options, labels)


def _require_positions(width: int, columns: list[str], by: list[str]) -> None:
    if by:
        raise InputError(
            f"An array does not say which group each row is in. Give a table with the columns "
            f"{names([*by, *columns])}, or check the array against one group's result."
        )
    if width != len(columns):
        raise InputError(
            f"The array has {count(width, 'column')}, and the ellipsoid has {len(columns):,}. "
            f"Give rows of {names(columns)}, or a table that names them."
        )


def _reworded(why: InputError, options: Options, given: Mapping[str, Any]) -> InputError:
    """An error that blames no flag which the user did not give, unless it says whose it is."""
    text = str(why)
    if isinstance(why, ColumnError) and why.asker == "--by names":
        return InputError(why.worded("the fit is grouped by", ""))
    if isinstance(why, ColumnError) and "--columns" in text:
        return InputError(why.worded("the ellipsoid has", "The ellipsoid needs it as numbers."))
    changed = options.changed("group")
    inherited = (name for name in CHECK_OPTIONS if name in changed and given.get(name) is None)
    blamed = [flag(name) for name in inherited if flag(name) in text]
    notes = (f" {name} is the fit's own; give another, or '' for none." for name in blamed)
    return InputError("".join([text, *notes]))
