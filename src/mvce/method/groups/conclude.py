"""The groups as the result that users see, and as the state that the next run starts from."""

from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mvce.base.arrays import Ints
from mvce.base.io.arrow import concatenated, to_arrow, to_numpy
from mvce.base.keys import rank_of
from mvce.base.options import Options
from mvce.method.groups.solve import Solved, total_of
from mvce.method.groups.spool import COMPLETE, SKIPPED
from mvce.method.groups.state import PackedGroups, pack
from mvce.results.groups import FORMAT, Groups
from mvce.results.result import FORMAT as GROUP_FORMAT
from mvce.results.result import Result, SampleMetrics, SupportRow
from mvce.results.version import Work
from mvce.scan.dataset import Dataset
from mvce.scan.summary import Move
from mvce.sources.transforms.labels import json_rows, labels_at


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
    ids = np.concatenate([solved.states[group].fit.support.rows.ids for group in order])
    places = iter(dataset.locate(ids))
    named = iter(json_rows(labels.at(ids)) if labels else ())
    dataset.check_unchanged()

    def result(group: int) -> Result:
        fit, key = solved.states[group].fit, dict(zip(by, solved.keys[group], strict=True))
        weights = fit.support.weights.tolist()
        support: list[SupportRow] = [
            {"file": file, "row": row, "weight": weight}
            for (file, row), weight in zip(islice(places, len(weights)), weights, strict=True)
        ]
        for row, values in zip(support, named, strict=False):
            row["id"] = {**key, **values}
        return Result(
            format=GROUP_FORMAT,
            key=key,
            status="covering" if fit.reason else "optimal",
            reason=fit.reason,
            columns=columns,
            centered=options.centered,
            rank=fit.ellipsoid.rank,
            center=fit.ellipsoid.center,
            transform=fit.ellipsoid.transform,
            flat=fit.ellipsoid.flat,
            log_volume=fit.ellipsoid.log_volume,
            gap_bound=fit.gap,
            rows=int(complete[group]) - fit.trimmed,
            rows_skipped=int(skipped[group]),
            rows_trimmed=fit.trimmed,
            missing={name: int(some[group]) for name, some in missing.items() if some[group]},
            support=support,
            sample=SampleMetrics(rows=fit.sample, gap=None),
            work=work,
            options=stated,
            alarm_at=fit.alarm_at,
            guard_at=fit.guard_at,
            learning=fit.learning,
        )

    groups = list(map(result, order))
    return Groups(
        format=FORMAT,
        by=by,
        columns=columns,
        centered=options.centered,
        status="covering" if any(group.reason for group in groups) else "optimal",
        gap_bound=max(group.gap_bound for group in groups),
        rows=sum(group.rows for group in groups),
        rows_skipped=int(skipped.sum()),
        rows_trimmed=sum(group.rows_trimmed for group in groups),
        missing={name: int(some.sum()) for name, some in missing.items()},
        groups_empty=int(np.count_nonzero(skipped[complete == 0])),
        left_out=dict(dataset.left_out),
        id_like=_in_most([solved.states[group].fit.id_like for group in order]),
        options=stated,
        source=dict(dataset.origin),
        work=work,
        _groups=groups,
    )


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
