"""The catalog's long tables as Arrow columns, and the way in which any rows get into it."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from mvce.base.arrays import Floats
from mvce.base.io.arrow import concatenated, text_array, to_arrow, to_numpy
from mvce.base.io.sql import identifier
from mvce.monitor.guard.held import FACTS, HeldRows
from mvce.monitor.guard.identity import row_marks
from mvce.results.groups import column_of
from mvce.results.version import Version
from mvce.sources.transforms.labels import keys_in

Records = Mapping[str, list[dict[str, Any]] | pa.Table]  # some rows of each of some tables
Shared = Mapping[str, str | int]  # the values that they all have, such as their dataset

_ROWS_AT_ONCE, _CELLS_AT_ONCE = 2**14, 2**17
_as_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class Inserter:
    """Gathers rows, since a statement costs as much as a thousand of them."""

    def __init__(self, db: duckdb.DuckDBPyConnection, tables: Mapping[str, Mapping[str, str]]):
        self._db, self._tables, self._count = db, tables, 0
        self._short: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._long: dict[str, list[pa.Table]] = defaultdict(list)

    def add(self, units: Iterable[tuple[Shared, Iterable[Records]]]) -> None:
        """Insert some units, such as versions, each whole or not at all."""
        self._db.begin()
        for shared, unit in units:
            flushed = False
            for records in unit:
                self._gather(records, shared)
                if self._count >= _ROWS_AT_ONCE:
                    self._flush()
                    flushed = True
            if flushed:
                self._flush()
                self._db.commit()
                self._db.begin()
        self._flush()
        self._db.commit()

    def _gather(self, records: Records, shared: Shared) -> None:
        for table, rows in records.items():
            if isinstance(rows, list):
                self._short[table] += [{**row, **shared} for row in rows]
                self._count += len(rows)
                continue
            first = to_arrow(np.zeros(len(rows), np.int8))
            for name, value in shared.items():
                one = _texts([value]) if isinstance(value, str) else to_arrow(np.array([value]))
                rows = rows.append_column(name, one.take(first))
            self._long[table].append(rows)
            self._count += max(len(rows), rows.get_total_buffer_size() // 256)

    def _flush(self) -> None:
        """Rows go in by name, since a later release may have added columns."""
        for table, rows in (item for item in self._short.items() if item[1]):
            self._db.execute(
                f"INSERT INTO {table} BY NAME "
                "SELECT entry.* FROM (SELECT unnest(from_json(?, ?)) AS entry)",
                [_unicode(_as_json(rows)), json.dumps([self._tables[table]])],
            ).fetchall()
        for table, parts in self._long.items():
            kinds, columns = self._tables[table], concatenated(parts).combine_chunks()
            listed = ", ".join(
                f"{_conversion(field.type, kinds[field.name])}({name}) AS {name}"
                for field in columns.schema
                if field.name in kinds and (name := identifier(field.name))
            )
            self._db.register("mvce_new_rows", columns)
            self._db.execute(
                f"INSERT INTO {table} BY NAME SELECT {listed} FROM mvce_new_rows"
            ).fetchall()
            self._db.unregister("mvce_new_rows")
        self._short.clear()
        self._long.clear()
        self._count = 0


def _conversion(type_: pa.DataType, kind: str) -> str:
    """DuckDB writes all JSON itself, so that a key has the same text in every table."""
    return "" if kind != "JSON" else "to_json" if pa.types.is_map(type_) else "json"


def ellipsoids(result: Version, some: slice) -> pa.Table:
    """Those of some of a version's groups."""
    keys, dims = column_of(result, "key")[some], len(result.columns)
    names = _texts(result.columns).take(to_arrow(np.tile(np.arange(dims), len(keys))))
    columns = {
        "key": _json_texts(keys),
        "columns": _lists(names, [dims] * len(keys)),
        "centered": to_arrow(np.array(column_of(result, "centered")[some], bool)),
        "center": _vectors(np.array(column_of(result, "center")[some], float)),
    }
    for name in "transform", "flat":
        matrices = column_of(result, name)[some]
        rows = np.concatenate([np.reshape(matrix, (-1, dims)) for matrix in matrices])
        columns[name] = _lists(_vectors(rows), list(map(len, matrices)))
    return _table(columns)


def support(result: Version, some: slice) -> pa.Table:
    """The support rows of some of a version's groups."""
    supports = column_of(result, "support")[some]
    rows = [row for support in supports for row in support]
    groups = np.repeat(np.arange(len(supports)), list(map(len, supports)))
    return _table(
        {
            "key": _json_texts(column_of(result, "key")[some]).take(to_arrow(groups)),
            "file": _texts([row["file"] for row in rows]),
            "row": to_arrow(np.array([row["row"] for row in rows], np.int64)),
            "weight": to_arrow(np.array([row["weight"] for row in rows], float)),
            "id": _json_texts([row.get("id") for row in rows]),
        }
    )


def held_rows(held: HeldRows) -> Iterator[pa.Table]:
    """Some held rows, a few at a time."""
    dims = len(held.coordinates)
    step = min(_ROWS_AT_ONCE, max(_CELLS_AT_ONCE // dims, 1))
    for at in range(0, len(held), step):
        some = held[np.arange(at, min(at + step, len(held)))]
        facts, (keys, places) = some.facts, some.groups
        named = [dict(zip(some.by, key, strict=True)) for key in keys]
        names = _texts(some.coordinates).take(to_arrow(np.tile(np.arange(dims), len(some))))
        ends = to_arrow(np.arange(len(some) + 1, dtype=np.int32) * dims)
        columns = {name: facts[name] for name in FACTS[1:]} | {
            "since": facts["version"],
            "distance": _finite(to_numpy(facts["distance"].combine_chunks())),
            "key": _json_texts(named).take(to_arrow(places)),
            "id": _texts([None] * len(some)) if some.named is None else _ids(some.named),
            "coordinates": pa.MapArray.from_arrays(ends, names, _finite(some.values.ravel())),
        }
        if "incident" in facts.column_names:
            marks = row_marks(some.times, some.in_order(sorted(some.coordinates)).values)
            time = facts["time"].cast(pa.timestamp("us"))
            columns |= {"incident": facts["incident"], "time": time, "mark": to_arrow(marks)}
        yield _table(columns)


def _ids(named: pa.Table) -> pa.Array:
    """Each row's labels as a JSON object."""
    import pyarrow.compute as pc  # slow to import, and most runs hold no row

    parts = []
    for place, name in enumerate(named.column_names):
        column = named[name].combine_chunks()
        if pa.types.is_timestamp(column.type):  # as `json_values` has them, but many times quicker
            text = column.cast(pa.timestamp("us"), safe=False).cast(pa.string())
            text = pc.replace_substring(pc.replace_substring(text, " ", "T"), ".000000", "")
            text = pc.binary_join_element_wise('"', text, '"', "").fill_null("null")
        elif pa.types.is_integer(column.type):
            text = column.cast(pa.string()).fill_null("null")
        else:
            keys, places = keys_in(named.select([name]))
            text = _texts([_as_json(value) for (value,) in keys]).take(to_arrow(places))
        parts += [f"{',' if place else '{'}{_unicode(_as_json(name))}:", text.cast(pa.string())]
    return pc.binary_join_element_wise(*parts, "}", "")


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _unicode(text: str) -> str:
    """A file's name may not be Unicode, which all of DuckDB's text is."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _texts(texts: Sequence[str | None]) -> pa.Array:
    column = text_array([_unicode(text) if text else "" for text in texts])
    return _where(column, np.array([text is not None for text in texts], bool))


def _json_texts(objects: Sequence[Mapping[str, Any] | None]) -> pa.Array:
    return _texts([_as_json(entry) if entry else None for entry in objects])


def _finite(values: Floats) -> pa.Array:
    return _where(to_arrow(values), np.isfinite(values))


def _where(column: pa.Array, known: np.ndarray) -> pa.Array:
    """A column with nulls in the other places."""
    buffers = [to_arrow(known).buffers()[1], *column.buffers()[1:]]
    return pa.Array.from_buffers(column.type, len(column), buffers)


def _lists(values: pa.Array, sizes: Sequence[int]) -> pa.Array:
    return pa.ListArray.from_arrays(to_arrow(np.cumsum([0, *sizes], dtype=np.int32)), values)


def _vectors(rows: Floats) -> pa.Array:
    return _lists(to_arrow(rows.ravel()), [rows.shape[1]] * len(rows))
