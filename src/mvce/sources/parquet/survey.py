"""What one file cannot settle of its labels, and all can: dates' order, and keys' leading zeros."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mvce.base.io.arrow import blank, column_at
from mvce.sources.manifest import SourceFile
from mvce.sources.parquet.raw_files import RawFiles
from mvce.sources.schema.choice import NUMBER, TEXT
from mvce.sources.schema.layout import Field
from mvce.sources.schema.partitions import with_keys
from mvce.sources.transforms.clock import clock_for, settle_dates

_BATCH_ROWS = 2**14


def surveyed(
    raw: RawFiles, kept: Mapping[str, Any], earlier: Sequence[SourceFile] = ()
) -> RawFiles:
    """The files, each with what its labels show, and with the notation that they settle.

    Args:
        kept: the notation of an earlier result.
        earlier: the files of that result, whose keys keep their spelling.
    """
    options, clock = raw.options, clock_for(raw.options)
    by = options.by if options.by and len(raw.files) > 1 else ()

    def looked_into(index: int) -> SourceFile:
        file = raw.files[index]
        shown, fields = dict(file.shown or {}), _fields(raw, file)
        if options.time and "dates" not in shown:
            first = fields.get(clock.columns[0])
            written = not first or first.kind == TEXT or len(clock.columns) > 1
            batches = _labels(raw, file, clock.columns) if written else ()
            shown["dates"] = clock.orders_in(batches)
        if by and "digits" not in shown:
            shown["digits"] = {name: _digits(raw, file, name) for name in by}
        return replace(file, shown=shown)

    files = list(raw.spread(looked_into, range(len(raw.files))))
    notation = settle_dates(((f.shown or {}).get("dates", ()) for f in files), options, kept)
    before = kept["keys"] if isinstance(kept.get("keys"), dict) else {}
    spellings = {}
    for name in options.by or ():
        known = before[name] if isinstance(before.get(name), dict) else {}
        lengths = [(file.shown or {})["digits"][name] for file in files] if by else []
        padded = max((longest for longest, _ in filter(None, lengths)), default=0)
        if any(shortest < padded for _, shortest in filter(None, lengths)):
            known = _spellings(raw, name, known, earlier)
        if known:
            spellings[name] = known
    return replace(raw, files=files, notation=notation | ({"keys": spellings} if spellings else {}))


def _digits(raw: RawFiles, file: SourceFile, name: str) -> list[int]:
    """Of a file's first keys, the most digits with a leading zero, and the fewest of any number."""
    if not (field := _fields(raw, file).get(name)) or field.kind != TEXT:
        return [0, 1] if name in file.partition or (field and field.kind == NUMBER) else []
    numbers = _numbers(islice(_labels(raw, file, [name]), 1))
    padded = (len(number) for number in numbers if number.startswith("0"))
    return [max(padded, default=0), min(map(len, numbers))] if numbers else []


def _spellings(
    raw: RawFiles, name: str, known: Mapping[str, str], earlier: Sequence[SourceFile]
) -> dict[str, str]:
    """For each key that files spell in several ways, the spelling that stands for it.

    That is the one that came first. Spellings that one file has side by side are different keys,
    as are those of files that were fitted before spellings were compared.
    """
    compared = {file.path: file.shown is not None for file in earlier}
    ways: dict[str, dict[str, None]] = defaultdict(dict)
    together: dict[str, set[str]] = defaultdict(set)
    for file in sorted(raw.files, key=lambda file: file.path not in compared):
        numbers = _numbers(_labels(raw, file, [name]))
        together[file.path if compared.get(file.path, True) else ""].update(numbers)
        for number in sorted(numbers):
            ways[number.lstrip("0")][number] = None
    found = dict(known)
    for spelled in (spelled for spelled in ways.values() if len(spelled) > 1):
        first = next((known[way] for way in spelled if way in known), next(iter(spelled)))
        if any(len(numbers.intersection(spelled)) > 1 for numbers in together.values()):
            found.update({way: way for way in spelled})
        else:
            found.update({way: first for way in spelled if way != first and way not in known})
    return found


def _numbers(batches: Iterator[pa.RecordBatch]) -> set[str]:
    """The keys that are digits alone."""
    found: set[str] = set()
    for batch in batches:
        try:
            keys = pc.utf8_trim_whitespace(pc.unique(batch.column(0).cast(pa.large_string())))
        except pa.ArrowException:  # bytes, or lists, which are refused later
            break
        found.update(keys.filter(pc.ascii_is_decimal(keys)).to_pylist())
    return found


def _fields(raw: RawFiles, file: SourceFile) -> dict[str, Field]:
    return {f.name: f for f in raw.layouts.known[file.layout] if f.name in raw.labels.flags}


def _labels(raw: RawFiles, file: SourceFile, names: Sequence[str]) -> Iterator[pa.RecordBatch]:
    """Some labels of all of a file's rows, before --where."""
    types = {name: raw.key_types.get(name, "null") for name in names}
    if file.filtered:
        file = raw.described(replace(file, parquet=file.whole))
    if not (held := {n: f.leaf for n, f in _fields(raw, file).items() if n in names}):
        yield with_keys(blank(1), file.partition, types).select(names)
        return
    with raw.footers.open(file) as opened:
        groups, leaves = range(opened.metadata.num_row_groups), list(held.values())
        for batch in opened.reader.iter_batches(_BATCH_ROWS, groups, leaves, False):
            batch = pa.RecordBatch.from_arrays([column_at(batch, n) for n in held], list(held))
            yield with_keys(batch, file.partition, types).select(names)
