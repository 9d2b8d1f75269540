"""The columns of many files as one set: their kinds, their agreement, and which have values."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import as_stored
from mvce.base.errors import InputError
from mvce.base.io.arrow import column_at
from mvce.base.options import Options, sentinels
from mvce.scan.dataset import tile_rows
from mvce.sources.manifest import SourceFile
from mvce.sources.parquet.reader import Footers, Opened, damaged
from mvce.sources.schema.choice import (
    EMPTY,
    LIST,
    NESTED,
    NUMBER,
    PARTITION,
    TEXT,
    UNEQUAL,
    Choice,
    Labels,
    Pick,
    choose,
)
from mvce.sources.schema.layout import (
    Field,
    Layout,
    kind_of,
    kinds_of,
    require_distinct,
    structs_of,
)
from mvce.sources.schema.tile_decoder import TileDecoder, list_width

Spread = Callable[[Callable[[int], SourceFile], Sequence[int]], Iterable[SourceFile]]

_FIRST_LISTS = 256


class SchemaResolver:
    """Chooses the coordinates. What it learns from a file's values it notes in `files`."""

    def __init__(
        self,
        files: Sequence[SourceFile],
        layouts: Mapping[str, Layout],
        options: Options,
        footers: Footers,
        spread: Spread,
    ) -> None:
        self.files = list(files)
        self._options, self._footers, self._spread = options, footers, spread
        self._layouts = layouts
        self._live = [index for index, file in enumerate(files) if file.rows]
        self._fields = {
            name: {field.name: field for field in layouts[name]}
            for name in {files[index].layout: 0 for index in self._live}
        }

    def choose(
        self,
        key_types: Mapping[str, str],
        declared: Mapping[str, Sequence[str]],
        label: str,
        labels: Labels,
    ) -> Choice:
        """The choice, held against every file.

        By path, `declared` gives the columns of a file's table, if it is in one. Such a file may
        lack some of them, and any other column that it has is the writer's own bookkeeping.
        """
        live = [self.files[index] for index in self._live]
        in_tables = {file.path for file in live if declared.get(file.path)}
        kinds = kinds_of(
            tuple(field for field in self._layouts[layout] if not known or _is_in(field, known))
            for layout, known in {(file.layout, declared.get(file.path)): 0 for file in live}
        )
        defaults = {name for each in self._footers.overlays.values() for name in each.defaults}
        for key, type_ in key_types.items():
            if key in defaults:  # an ordinary column, which some files are older than
                kinds.setdefault(key, kind_of(pa.type_for_alias(type_)))
                continue
            usable = kinds[key] != TEXT if key in kinds else type_ != "string"
            kinds[key] = PARTITION if usable or not self._options.columns else TEXT
        within = structs_of(self._layouts[name] for name in self._fields)
        choice = choose(kinds, self, self._options, label, labels, within)
        for name, reason in choice.left_out.items():
            if reason == EMPTY and any(field.kind == TEXT for field in self._versions(name)):
                choice.left_out[name] = TEXT
        examples: dict[tuple[object, ...], SourceFile] = {}
        for file in live:
            examples.setdefault((file.layout, file.path in in_tables, *file.partition), file)
        for file in examples.values():
            require_distinct(self._layouts[file.layout], choice, file.path)
        for column in {pick.column: 0 for pick in choice.picks}:
            self._require(column, list(examples.values()), in_tables)
        for name, flag in labels.flags.items():
            for file in examples.values():
                if (
                    name not in {*self._fields[file.layout], *file.partition, *labels.optional}
                    and file.path not in in_tables
                ):
                    raise InputError(
                        f"{file.path} has no column {name!r}, which {flag} names. Mend the file."
                    )
        self._require_no_stubs({pick.column for pick in choice.picks})
        return choice

    def width(self, column: str) -> int:
        def measured(index: int) -> SourceFile:
            file = self.files[index]
            with self._footers.open(file) as opened:
                width = _width(opened, self._fields[file.layout][column])
            return replace(file, widths={**file.widths, column: width})

        widths = {field.size for field in self._versions(column) if field.kind == LIST}
        free = [
            index
            for index in self._live
            if (field := self._fields[self.files[index].layout].get(column))
            and (field.kind, field.size) == (LIST, 0)
        ]
        for some in _growing(free):
            self._learn(measured, [i for i in some if column not in self.files[i].widths])
            widths |= {self.files[index].widths[column] for index in some}
            if UNEQUAL in widths or len(widths - {0}) > 1:
                return UNEQUAL
        return UNEQUAL if len(widths - {0}) > 1 else max(widths)

    def empty(self, picks: Sequence[Pick]) -> set[str]:
        """The first file settles this for nearly every column, so the rest are seldom opened."""
        left = {pick.column for pick in picks}
        left.difference_update(*(file.partition for file in self.files))  # defaults are values

        def unknown(index: int) -> list[Field]:
            file = self.files[index]
            fields = map(self._fields[file.layout].get, sorted(left - file.filled.keys()))
            return [field for field in fields if field and field.kind == NUMBER]

        def looked_into(index: int) -> SourceFile:
            file, fields = self.files[index], unknown(index)
            with self._footers.open(file) as opened:
                filled = _filled(opened, fields, sentinels(self._options), file.path)
            known = {field.name: field.name in filled for field in fields}
            return replace(file, filled={**file.filled, **known})

        for file in self.files:
            left.difference_update(name for name, has in file.filled.items() if has)
        for some in _growing(self._live):
            if not left:
                break
            self._learn(looked_into, [index for index in some if unknown(index)])
            left -= {
                name for index in some for name, has in self.files[index].filled.items() if has
            }
        return left

    def _learn(self, look: Callable[[int], SourceFile], indexes: Sequence[int]) -> None:
        for index, file in zip(indexes, list(self._spread(look, indexes)), strict=True):
            self.files[index] = file

    def _versions(self, column: str) -> list[Field]:
        return [fields[column] for fields in self._fields.values() if column in fields]

    def _require_no_stubs(self, chosen: set[str]) -> None:
        """Any line of text reads as a header with no rows, even what is left of a lost file."""
        for file in self.files:
            if file.guessed and not (file.rows or file.filtered):
                names = [field.name for field in self._layouts[file.layout]]
                if names and chosen.isdisjoint(names):
                    raise damaged(file.path, "it has no rows, and none of the columns")

    def _require(self, column: str, files: Sequence[SourceFile], in_tables: set[str]) -> None:
        held = [(file, self._fields[file.layout].get(column)) for file in files]
        typed = [(file, field.kind) for file, field in held if field and field.kind != EMPTY]
        model, kind = min(typed, key=lambda pair: pair[1] in (TEXT, NESTED), default=(None, EMPTY))
        remedy = "Leave the column out with --exclude or --columns, or mend the file."
        for file, field in held:
            if field is None and column not in file.partition and file.path not in in_tables:
                other = f", which {model.path} has" if model else ""
                raise InputError(f"{file.path} has no column {column!r}{other}. {remedy}")
            if model and field and field.kind not in (kind, EMPTY):
                raise InputError(
                    f"The column {column!r} is {field.kind} in {file.path}, "
                    f"but {kind} in {model.path}. {remedy}"
                )


def _is_in(field: Field, columns: Sequence[str]) -> bool:
    if not field.within:
        return field.name in columns
    return any(field.name.startswith(f"{column}.") for column in columns)


def _growing(items: Sequence[int]) -> Iterator[Sequence[int]]:
    """The first item, and then ever more at a time."""
    at = 0
    while at < len(items):
        yield items[at : 4 * at + 1]
        at = 4 * at + 1


def _filled(opened: Opened, fields: list[Field], marks: Sequence[float], label: str) -> set[str]:
    """The columns with a finite value: by the footer's statistics, or else by reading."""
    filled: set[str] = set()
    for index in range(opened.metadata.num_row_groups):
        group, unsure = opened.metadata.row_group(index), []
        for field in fields:
            stats = None if opened.has_deleted_rows else group.column(field.leaf).statistics
            if stats is not None and stats.has_null_count and stats.null_count == group.num_rows:
                continue
            if stats is not None and _shows_value(stats, field, marks):
                filled.add(field.name)
            elif group.num_rows:
                unsure.append(field)
        if unsure:
            decoder = TileDecoder(tuple(unsure), [Pick(field.name) for field in unsure], marks)
            seen = np.zeros(len(unsure), bool)
            size = min(tile_rows(len(unsure)), 4096)
            for batch in opened.reader.iter_batches(size, [index], decoder.leaves, False):
                for tile in decoder.tiles(batch, label):
                    seen |= np.isfinite(tile).any(axis=1)
                if seen.all():
                    break
            filled.update(field.name for field, has in zip(unsure, seen, strict=True) if has)
        if not (fields := [field for field in fields if field.name not in filled]):
            break
    return filled


def _shows_value(stats: pq.Statistics, field: Field, marks: Sequence[float]) -> bool:
    if not stats.has_min_max or not isinstance(stats.min_raw, int | float):
        return False
    if marks and stats.logical_type.type != "NONE":
        return False  # the raw bounds of a decimal or an unsigned integer are not its values
    stored = [as_stored(mark, field.floats or "float64") for mark in marks]
    # Some writers give the largest float as the least of a column of infinities.
    return any(abs(end) < 3e38 and end not in stored for end in (stats.min_raw, stats.max_raw))


def _width(opened: Opened, field: Field) -> int:
    """The first lists give a length, and the footer's count of values mostly confirms it.

    Lists that differ and still add up to that count are caught by the scan.
    """

    def lists(groups: Iterable[int], size: int) -> Iterator[pa.Array]:
        batches = opened.reader.iter_batches(size, list(groups), [field.leaf], False)
        return (column_at(batch, field.name) for batch in batches)

    footer = opened.metadata
    every = range(footer.num_row_groups)
    first = next(lists(every, _FIRST_LISTS))
    if (width := list_width([first])) == UNEQUAL:
        return UNEQUAL
    counts = ((g.column(field.leaf).num_values, g.num_rows) for g in map(footer.row_group, every))
    if width and all(values == width * rows for values, rows in counts):
        return width
    return list_width(lists(every, tile_rows(width or 512)))
