"""Check: which rows lie outside an ellipsoid."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from mvce.api.check.reading import Reading, open_for
from mvce.api.check.summary import Check, Filter, GroupChecked, UnknownGroup
from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.io.row_files import table_writer
from mvce.base.keywords import CheckKeywords
from mvce.base.threads import serial_blas
from mvce.monitor.outside.envelopes import Envelopes
from mvce.monitor.outside.find_outside import FindOutside, Streamed, Tally
from mvce.monitor.outside.outside_rows import OutsideRows, TableSink
from mvce.pipeline.store import resolve
from mvce.pipeline.store.home import home_folder
from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import Groups
from mvce.results.loading import load
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.scanner import Progress, Scanner
from mvce.sources.transforms.labels import Labelled, labels_at
from mvce.views.output import sources_in, table_target
from mvce.views.text.reading import sources

FORMAT = 1
_MOST_GROUPS = 100  # that are listed, of those with rows outside, and of those unknown


def check(
    ellipsoid: Result | Groups | Ellipsoid | str | os.PathLike[str],
    data: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    home: str | os.PathLike[str] | None = None,
    **options: Unpack[CheckKeywords],
) -> Check:
    """Count the rows outside an ellipsoid, in one pass and in bounded memory.

    Args:
        ellipsoid: a result, its ellipsoid, the path of its file, or NAME[@VERSION]. With `Groups`,
            each row is held against its own group.
        data: whatever `mvce.fit` takes. Columns are matched by name, or by position in an array.
        out: a .parquet or .csv file for every row outside.
        home: where NAME is stored (default: $MVCE_HOME, then ./.mvce).
        **options: `memory`, and `id`, `alarm_at` and the options for reading data, such as
            `where`. Those are the result's own unless given here; "" turns one off.

    Raises:
        InputError: if the data lacks a column, or an argument is wrong.

    Examples:
        >>> found = mvce.check(mvce.fit([[-1], [1]]), [[0.5], [3]])
        >>> found.outside, found.worst[0]["row"]
        (1, 1)
    """
    return check_with(ellipsoid, data, out, home, options)


@serial_blas()
def check_with(
    reference: Result | Groups | Ellipsoid | str | os.PathLike[str],
    data: Any,
    out: str | os.PathLike[str] | None,
    home: str | os.PathLike[str] | None,
    given: Mapping[str, Any],
    progress: Progress | None = None,
) -> Check:
    """`check`, with a callback for progress."""
    fitted = _resolve(reference, home)
    fitted_on = [] if isinstance(fitted, Ellipsoid) else sources(fitted)
    target = None if out is None else table_target(out, [*sources_in(data), *fitted_on])
    dataset, options, labels = reading = open_for(fitted, data, given)
    envelopes = Envelopes(fitted)
    limits = envelopes.alarm_at
    if given.get("alarm_at") is not None:
        limits = np.full(len(envelopes), options.alarm_at or 1.0)
    described = OutsideRows(dataset, envelopes)
    tally = _scan(reading, FindOutside(envelopes, alarm_at=limits), described, target, progress)
    worst = tally.worst
    if labels.flags and len(worst):
        table = reading.present(labels_at(dataset, list(labels.flags), worst.rows.ids))
        worst = replace(worst, labels=table if table.num_columns else None)
    missing = zip(envelopes.columns, tally.missing.tolist(), strict=True)
    unknown = sorted(tally.unknown.items(), key=lambda item: -item[1])[:_MOST_GROUPS]
    return Check(
        format=FORMAT,
        rows=int(tally.rows.sum()),
        outside=int(tally.outside.sum()),
        off_flat=tally.off_flat,
        alarms=int(tally.alarms.sum()),
        alarm_at=float(limits[0]) if (limits == limits[0]).all() else None,
        rows_unknown=tally.rows_unknown,
        rows_skipped=tally.incomplete,
        missing={column: rows for column, rows in missing if rows},
        worst=described.listed(worst),
        groups=_groups(envelopes, tally, limits),
        groups_with_alarms=int(np.count_nonzero(tally.alarms)) if envelopes.by else 0,
        unknown=[
            UnknownGroup(key=dict(zip(envelopes.by, key, strict=True)), rows=rows)
            for key, rows in unknown
        ],
        filter=_filter(reading, None if isinstance(fitted, Ellipsoid) else fitted.options),
        options={k: v for k, v in options.changed("ingest").items() if k != "columns"},
    )


def _resolve(reference: object, home: str | os.PathLike[str] | None) -> Version | Ellipsoid:
    if isinstance(reference, str):
        return resolve(reference, home_folder(home))
    if isinstance(reference, os.PathLike):
        return load(reference)
    if not isinstance(reference, Result | Groups | Ellipsoid):
        raise InputError(
            "The first argument must be a result, its ellipsoid, its file or NAME[@VERSION], "
            f"not {type(reference).__name__}. The data comes second."
        )
    return reference


def _scan(
    reading: Reading,
    job: FindOutside,
    described: OutsideRows,
    target: Path | None,
    progress: Progress | None,
) -> Tally:
    """Run the job, and write the rows that it finds to the target, if there is one."""
    dataset, memory = reading.dataset, reading.options.memory
    schema = reading.label_schema() if target else pa.schema([])
    job = replace(job, labels=schema.names)
    scanner = Scanner(Labelled(dataset, job.names) if job.names else dataset, memory, progress)
    if target is None:
        tally = scanner.run(job, "check")
        dataset.check_unchanged()
        return tally
    with table_writer(target, memory) as write:
        sink = TableSink(described, write, schema)
        job = replace(job, keep=True, folder=target.resolve().parent)
        tally = scanner.run(Streamed(job, sink.add), "check")
        dataset.check_unchanged()
        sink.flush()
    return tally


def _groups(envelopes: Envelopes, tally: Tally, limits: Floats) -> list[GroupChecked]:
    """Those with the most alarms, and then with the most rows outside."""
    first = np.lexsort([-tally.outside, -tally.alarms])[:_MOST_GROUPS].tolist()
    return [
        GroupChecked(
            key=dict(zip(envelopes.by, envelopes.keys[group], strict=True)),
            rows=int(tally.rows[group]),
            outside=int(tally.outside[group]),
            alarms=int(tally.alarms[group]),
            alarm_at=float(limits[group]),
        )
        for group in first
        if envelopes.by and (tally.outside[group] or tally.alarms[group])
    ]


def _filter(reading: Reading, fitted_with: Mapping[str, Any] | None) -> Filter | None:
    dataset, own = reading.dataset, (fitted_with or {}).get("where")
    if not (own or reading.options.where):
        return None
    return Filter(
        where=reading.options.where,
        fit_where=own,
        rows_dropped=dataset.rows_dropped,
        files_dropped=dataset.files_dropped,
    )
