"""The groups as the result that users see, and as the state that the next run starts from."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.io.arrow import concatenated, to_arrow, to_numpy
from mvce.base.keys import rank_of
from mvce.base.options import Options
from mvce.method.groups.solve import Solved, total_of
from mvce.method.groups.spool import COMPLETE, SKIPPED
from mvce.method.groups.state import GroupFit, PackedGroups, pack
from mvce.results.fits import Fits, OnDemand
from mvce.results.groups import FORMAT, Groups
from mvce.results.result import FORMAT as GROUP_FORMAT
from mvce.results.result import SampleMetrics, SupportRow
from mvce.results.version import Work
from mvce.scan.dataset import Dataset
from mvce.scan.summary import Move
from mvce.sources.transforms.labels import json_values, labels_at

# The fields that a group's result takes as they are.
_OF_ELLIPSOID = ("center", "transform", "flat")
_OF_FIT = ("reason", "alarm_at", "guard_at", "learning")


class RowLabels(NamedTuple):
    """The values of --time and --id for some rows. A refresh keeps them, so as not to read them."""

    ids: Ints  # rising
    table: pa.Table

    def at(self, ids: Ints) -> pa.Table:
        return self.table.take(to_arrow(np.searchsorted(self.ids, ids)))


def row_labels(
    dataset: Dataset, solved: Solved, options: Options, earlier: PackedGroups | None
) -> RowLabels | None:
    """The labels of every group's support and kept rows, if there are any besides the keys."""
    if not (names := [name for name in options.labels if name not in (options.by or ())]):
        return None
    rows = (r.ids for s in solved.states.values() for r in (s.fit.support.rows, s.kept))
    wanted, ids, tables = np.unique(np.concatenate(list(rows))), [], []
    if earlier and len(earlier.labels):
        table = pa.ipc.open_stream(pa.py_buffer(earlier.labels)).read_all()
        move = Move.to(dataset.blocks, earlier.starts, earlier.blocks)
        known = move.ids(to_numpy(table.column(0).combine_chunks()))
        ids.append(known[places := np.flatnonzero(np.isin(known, wanted))])
        tables.append(table.remove_column(0).take(to_arrow(places)))
        wanted = np.setdiff1d(wanted, ids[0], assume_unique=True)
    if len(wanted):
        ids.append(wanted)
        tables.append(labels_at(dataset, names, wanted))
    order = np.argsort(every := np.concatenate(ids))
    return RowLabels(every[order], concatenated(tables).take(to_arrow(order)))


def in_order(solved: Solved) -> list[int]:
    """The numbers of the groups that have an ellipsoid, by key."""
    return sorted(solved.states, key=lambda group: rank_of(solved.keys[group]))


def conclude(
    dataset: Dataset, solved: Solved, labels: RowLabels | None, options: Options, work: Work
) -> Groups:
    """The result, with its groups sorted by key."""
    by, columns, count = list(options.by or ()), list(dataset.columns), len(solved.keys)
    complete, skipped = (total_of(solved.counts, what, count) for what in (COMPLETE, SKIPPED))
    kinds = np.unique(solved.counts[solved.counts[:, 2] >= 0, 2]).tolist()
    missing = {columns[j]: total_of(solved.counts, j, count) for j in kinds}
    order, stated = in_order(solved), options.changed()
    fits = [solved.states[group].fit for group in order]
    keys = [dict(zip(by, solved.keys[group], strict=True)) for group in order]
    trimmed = np.array([fit.trimmed for fit in fits])
    support = _supports(dataset, fits, keys, labels)
    dataset.check_unchanged()
    each: dict[str, list[Any]] = {
        "key": keys,
        "status": ["covering" if fit.reason else "optimal" for fit in fits],
        "rank": [fit.ellipsoid.rank for fit in fits],
        **{name: [getattr(fit.ellipsoid, name) for fit in fits] for name in _OF_ELLIPSOID},
        **{name: [getattr(fit, name) for fit in fits] for name in _OF_FIT},
        "log_volume": [fit.log_volume or fit.ellipsoid.log_volume for fit in fits],
        "gap_bound": [fit.gap for fit in fits],
        "rows": (complete[order] - trimmed).tolist(),
        "rows_skipped": skipped[order].tolist(),
        "rows_trimmed": trimmed.tolist(),
        "missing": [{c: int(some[g]) for c, some in missing.items() if some[g]} for g in order],
        "sample": [SampleMetrics(rows=fit.sample, gap=None) for fit in fits],
    }
    shared = {"format": GROUP_FORMAT, "columns": columns, "centered": options.centered}
    return Groups(
        format=FORMAT,
        by=by,
        columns=columns,
        centered=options.centered,
        status="covering" if "covering" in each["status"] else "optimal",
        gap_bound=max(each["gap_bound"]),
        rows=sum(each["rows"]),
        rows_skipped=int(skipped.sum()),
        rows_trimmed=int(trimmed.sum()),
        missing={name: int(some.sum()) for name, some in missing.items()},
        groups_empty=int(np.count_nonzero(skipped[complete == 0])),
        left_out=dict(dataset.left_out),
        id_like=_in_most([fit.id_like for fit in fits]),
        options=stated,
        source=dict(dataset.origin),
        work=work,
        _groups=Fits({**each, "support": support}, shared),
    )


def _supports(
    dataset: Dataset, fits: list[GroupFit], keys: list[dict[str, Any]], labels: RowLabels | None
) -> Sequence[list[SupportRow]]:
    """Each group's support, whose rows are written out only when they are asked for."""
    ids = np.concatenate([fit.support.rows.ids for fit in fits])
    weights = np.concatenate([fit.support.weights for fit in fits])
    ends = np.cumsum([0, *(len(fit.support.weights) for fit in fits)]).tolist()
    places = dataset.locate(ids)
    files, rows = [file for file, _ in places], np.array([row for _, row in places])
    named = labels.at(ids) if labels else None
    values = {name: json_values(named[name]) for name in named.column_names} if named else {}

    def of_group(group: int) -> list[SupportRow]:
        some = slice(ends[group], ends[group + 1])
        every = zip(files[some], rows[some].tolist(), weights[some].tolist(), strict=True)
        support = [SupportRow(file=file, row=row, weight=weight) for file, row, weight in every]
        for at, row in enumerate(support if values else (), some.start):
            row["id"] = {**keys[group], **{name: column[at] for name, column in values.items()}}
        return support

    return OnDemand(len(keys), of_group)


def packed(dataset: Dataset, solved: Solved, labels: RowLabels | None) -> PackedGroups:
    """What the next run needs. Groups that have gone leave no trace in it."""
    present, numbers = np.unique(solved.counts[:, 0], return_inverse=True)
    counts = np.column_stack([numbers.astype(np.int32), solved.counts[:, 1:]])
    groups = [(solved.keys[group], solved.states.get(group)) for group in present.tolist()]
    stream = pa.BufferOutputStream()
    if labels:
        table = labels.table.add_column(0, "", to_arrow(labels.ids))
        with pa.ipc.new_stream(stream, table.schema) as writer:
            writer.write_table(table)
    keys = tuple(block.key for block in dataset.blocks)
    parts = pack(groups)
    return PackedGroups(
        dataset.starts, keys, counts, *parts, np.frombuffer(stream.getvalue(), np.uint8)
    )


def _in_most(found: Sequence[dict[str, Any]]) -> dict[str, str]:
    """What half of the groups or more say."""
    counts = Counter(pair for some in found for pair in some.items())
    return dict(pair for pair, count in counts.items() if 2 * count >= len(found))
