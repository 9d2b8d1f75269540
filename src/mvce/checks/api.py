"""Check: which rows lie outside an ellipsoid."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from mvce.checks import CHECK_OPTIONS
from mvce.checks.summary import Check
from mvce.ellipsoid import Ellipsoid
from mvce.errors import InputError
from mvce.io.row_files import table_writer
from mvce.keywords import ReadingKeywords
from mvce.loading import load
from mvce.options import Options, flag
from mvce.outside.envelopes import Envelopes
from mvce.outside.find_outside import FindOutside, Streamed
from mvce.outside.outside_rows import OutsideRows, TableSink
from mvce.points import with_names
from mvce.result import Result
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner
from mvce.sources import is_bare, open_dataset
from mvce.sources.memory.arrays import as_matrix
from mvce.sources.schema.choice import ColumnError, column_names
from mvce.store import resolve
from mvce.store.home import home_folder
from mvce.threads import serial_blas
from mvce.views.output import sources_in, table_target
from mvce.views.reading import notation, sources
from mvce.views.words import count, names

FORMAT = 1


def check(
    ellipsoid: Result | Ellipsoid | str | os.PathLike[str],
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    home: str | os.PathLike[str] | None = None,
    **options: Unpack[ReadingKeywords],
) -> Check:
    """Count the rows outside an ellipsoid, in one pass and in bounded memory.

    Args:
        ellipsoid: a result, its ellipsoid, the path of its file, or NAME[@VERSION].
        data: whatever `mvce.fit` takes. Columns are matched by name, or by position in an array.
        out: a .parquet or .csv file for every row outside.
        home: where NAME is stored (default: $MVCE_HOME, then ./.mvce).
        **options: `memory`, and the options for reading data, such as `where`. Those are the
            result's own unless given here; "" turns one off.

    Raises:
        InputError: if the data lacks a column, or an argument is wrong.

    Example:
        >>> found = mvce.check(mvce.fit([[-1], [1]]), [[0.5], [3]])
        >>> found.outside, found.worst[0]["row"]
        (1, 1)
    """
    return check_with(ellipsoid, data, out, home, options)


@serial_blas()
def check_with(
    reference: Result | Ellipsoid | str | os.PathLike[str],
    data: Any,
    out: str | os.PathLike[str] | None,
    home: str | os.PathLike[str] | None,
    given: Mapping[str, Any],
    progress: Progress | None = None,
) -> Check:
    """`check`, with a callback for progress."""
    ellipsoid, fitted_with, fitted_on, kept = _resolve(reference, home)
    target = None if out is None else table_target(out, [*sources_in(data), *fitted_on])
    dataset, options = _open(data, ellipsoid.columns, fitted_with, given, kept)
    scanner = Scanner(dataset, options.memory, progress)
    envelopes = Envelopes(ellipsoid)
    described = OutsideRows(dataset, envelopes)
    if target is None:
        tally = scanner.run(FindOutside(envelopes), "check")
        dataset.check_unchanged()
    else:
        with table_writer(target, options.memory) as write:
            sink = TableSink(described, write)
            job = FindOutside(envelopes, keep=True, folder=target.resolve().parent)
            tally = scanner.run(Streamed(job, sink.add), "check")
            dataset.check_unchanged()
            sink.flush()
    reading = options.changed("ingest")
    del reading["columns"]
    missing = zip(ellipsoid.columns, tally.missing.tolist(), strict=True)
    return Check(
        format=FORMAT,
        rows=dataset.rows - tally.incomplete,
        outside=int(tally.outside.sum()),
        off_flat=tally.off_flat,
        rows_skipped=tally.incomplete,
        missing={column: rows for column, rows in missing if rows},
        worst=described.listed(tally.worst),
        options=reading,
    )


def _resolve(
    reference: object, home: str | os.PathLike[str] | None
) -> tuple[Ellipsoid, Mapping[str, Any], list[str], Mapping[str, Any]]:
    """The ellipsoid, and the options, sources and notation of its fit."""
    if isinstance(reference, Ellipsoid):
        return reference, {}, [], {}
    if isinstance(reference, str):
        reference = resolve(reference, home_folder(home))
    elif isinstance(reference, os.PathLike):
        reference = load(reference)
    if not isinstance(reference, Result):
        raise InputError(
            "The first argument must be a result, its ellipsoid, its file or NAME[@VERSION], "
            f"not {type(reference).__name__}. The data comes second."
        )
    return reference.ellipsoid, reference.options, sources(reference), notation(reference)


def _open(
    data: Any,
    columns: Sequence[str],
    fitted_with: Mapping[str, Any],
    given: Mapping[str, Any],
    kept: Mapping[str, Any],
) -> tuple[Dataset, Options]:
    """The ellipsoid's columns, read as they were for its fit, so that what it covered is inside."""
    Options.of(dict.fromkeys(given))  # refuses a name that is unknown
    if other := next((name for name in given if name not in CHECK_OPTIONS), None):
        raise InputError(f"{flag(other)} applies to a fit, and not to a check. Leave it out.")
    values = {name: fitted_with.get(name) for name in CHECK_OPTIONS if name != "memory"}
    if is_bare(data := with_names(data)):
        data = as_matrix(data)
        positions = column_names(data.shape[1])
        if not set(columns) <= set(positions):  # as they are after a fit of such an array
            if len(positions) != len(columns):
                raise InputError(
                    f"The array has {count(len(positions), 'column')}, and the ellipsoid has "
                    f"{len(columns):,}. Give rows of {names(columns)}, or a table that names them."
                )
            columns, values["where"] = positions, None
    for name, value in given.items():
        if value is not None:
            values[name] = None if isinstance(value, str | list) and value in ("", [""]) else value
    options = Options.of({**values, "columns": columns})
    try:
        dataset = open_dataset(data, options, notation=kept)
    except ColumnError as why:
        raise InputError(
            why.worded("the ellipsoid has", "The ellipsoid needs it as numbers.")
        ) from None
    except InputError as why:
        inherited = (name for name in options.changed("ingest") if given.get(name) is None)
        blamed = [flag(name) for name in inherited if name != "columns" and flag(name) in str(why)]
        notes = "".join(
            f" {name} is the fit's own; give another, or '' for none." for name in blamed
        )
        raise InputError(f"{why}{notes}") from None
    if dataset.columns != tuple(columns):
        raise InputError(
            f"{dataset.label} has lists in a column that the ellipsoid has as one number. "
            "Check that it is the same kind of data."
        )
    return dataset, options
