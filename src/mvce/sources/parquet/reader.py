"""Opening Parquet files: as listed, with each footer parsed once, and with plain errors."""

import errno
from collections import OrderedDict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from threading import Lock
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import Ints
from mvce.base.errors import InputError, MvceError, TransientError
from mvce.base.io.arrow import picked
from mvce.scan.dataset import tile_rows
from mvce.sources.lakes.overlay import OverlaidReader, Overlay
from mvce.sources.manifest import SourceFile
from mvce.sources.parquet.row_groups import READ_BUFFER
from mvce.sources.staging import discard
from mvce.sources.storage import is_remote, storage_for

_CACHED_CHUNKS = 24_000  # a parsed footer takes about 1 kB for each column of each row group
_REMOTE_BUFFERS = (2**16, 2**23)
_SIGNATURE = 28  # bytes
_SEAM = b"PAR1PAR1"  # where one file ends and the next starts
_WRITE_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES)  # of a copy


class Opened(NamedTuple):
    """What is used of a `pq.ParquetFile`, which itself does Python work for every column."""

    reader: pq.ParquetReader
    metadata: pq.FileMetaData
    source: pa.NativeFile
    overlay: Overlay | None = None  # `reader` applies it, and `metadata` knows nothing of it

    @property
    def has_deleted_rows(self) -> bool:
        return bool(self.overlay and len(self.overlay.deleted))

    def through(self, reader: pq.ParquetReader) -> "Opened":
        """The same file with another reader."""
        return self._replace(
            reader=OverlaidReader(reader, self.overlay) if self.overlay else reader
        )


class Footers:
    """Opens files, and keeps the footers that were used last. A pickled copy has none."""

    def __init__(self, overlays: Mapping[str, Overlay] = {}) -> None:
        self.overlays = overlays  # by path, for the files of tables
        self._kept: OrderedDict[tuple[str, str], tuple[pq.FileMetaData, int]] = OrderedDict()
        self._chunks = 0
        self._lock = Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Footers, (self.overlays,)

    @contextmanager
    def open(self, file: SourceFile, whole: bool = False) -> Iterator[Opened]:
        """The Parquet file that is scanned, or the one with all rows and columns."""
        path = file.whole if whole else file.parquet
        stamp, tag = (file.stamp, file.tag) if path == file.path else ("", "")
        overlay = self.overlays.get(path)
        if overlay and whole:
            overlay = Overlay(overlay.names)
        try:
            with storage_for(path).open(path, stamp, tag) as source:
                with self._lock:
                    known, _ = self._kept.get((path, stamp), (None, 0))
                reader = _reader(source, known, buffer_size=READ_BUFFER, pre_buffer=False)
                self._keep((path, stamp), known or reader.metadata)
                yield Opened(reader, reader.metadata, source, overlay).through(reader)
        except (MvceError, MemoryError):
            raise
        except (OSError, pa.ArrowException, UnicodeDecodeError) as why:
            if getattr(why, "errno", None) in _WRITE_FAULTS:
                raise
            raise _unreadable(file, path, why) from None

    def _keep(self, key: tuple[str, str], footer: pq.FileMetaData) -> None:
        with self._lock:
            if key not in self._kept:
                self._kept[key] = footer, (footer.num_row_groups + 1) * (footer.num_columns + 2)
                self._chunks += self._kept[key][1]
            self._kept.move_to_end(key)
            # However large they are, two stay: threads cross from one file to the next in turn.
            while self._chunks > _CACHED_CHUNKS and len(self._kept) > 2:
                self._chunks -= self._kept.popitem(last=False)[1][1]


def fetching(
    opened: Opened, path: str, groups: Sequence[int], leaves: Sequence[int], budget: int
) -> Opened:
    """A reader suited to fetching some column chunks, where the file is an object in a store.

    Chunks that fit the budget are all requested at once. Larger ones come in large pieces.
    """
    if not is_remote(path):
        return opened
    chunks = [opened.metadata.row_group(group).column(leaf) for group in groups for leaf in leaves]
    if sum(chunk.total_compressed_size for chunk in chunks) <= budget:
        opened.source.prefetch(map(_extent, chunks))
        return opened.through(_reader(opened.source, opened.metadata, pre_buffer=False))
    least, most = _REMOTE_BUFFERS
    size = max(least, min(most, budget // (2 * len(leaves))))
    return opened.through(
        _reader(opened.source, opened.metadata, buffer_size=size, pre_buffer=False)
    )


def _extent(chunk: pq.ColumnChunkMetaData) -> tuple[int, int]:
    """Where a column chunk starts and ends in its file."""
    start = chunk.dictionary_page_offset or chunk.data_page_offset
    return start, start + chunk.total_compressed_size


def take(opened: Opened, rows: Ints, leaves: Sequence[int] | None = None) -> pa.Table:
    """Some rows of a file, in the order given. Row groups are decoded only as far as needed."""
    footer, wanted = opened.metadata, np.sort(rows)
    size = tile_rows(footer.num_columns if leaves is None else len(leaves))

    def batches() -> Iterator[tuple[int, pa.RecordBatch]]:
        end = 0
        for group in range(footer.num_row_groups):
            at, end = end, end + footer.row_group(group).num_rows
            first, last = np.searchsorted(wanted, [at, end])
            if first == last:
                continue
            for batch in opened.reader.iter_batches(size, [group], leaves, False):
                yield at, batch
                if (at := at + batch.num_rows) > wanted[last - 1]:
                    break

    return picked(batches(), rows)


def damaged(path: str, cause: object) -> InputError:
    """The error for a file that does not hold what its format says."""
    said = " ".join(str(cause).split()).rstrip(".")
    return InputError(
        f"Cannot read {path}: it is cut short, damaged or in another format ({said}). "
        "Write it again, or move it away."
    )


def joined(path: str, what: str) -> InputError:
    """The error for several files end to end, of which a reader would see one."""
    return InputError(
        f"{path} holds more than one {what}, end to end. Write each to a file of its own."
    )


def require_sound(opened: Opened, path: str) -> None:
    """Refuse a file whose footer pyarrow accepts, and would then misread or crash on."""
    footer, source = opened.metadata, opened.source
    rows = sum(footer.row_group(index).num_rows for index in range(footer.num_row_groups))
    if footer.num_rows not in (0, rows):  # some writers leave the total at 0
        raise damaged(path, "its footer gives two counts of its rows")
    # A plain footer is signed if some columns are encrypted. A look at one aborts the process.
    length = int.from_bytes(source.read_at(4, source.size() - 8), "little")
    if length == footer.serialized_size + _SIGNATURE:
        raise _encrypted(path)
    if _is_joined(opened):
        raise joined(path, "Parquet file")


def _is_joined(opened: Opened) -> bool:
    """Whether other Parquet files come before the one that the footer describes.

    Its offsets would then lead into the first, whose pages may well decode without an error.
    """
    footer = opened.metadata
    if not footer.num_row_groups or not footer.num_columns:
        return False
    last = footer.row_group(footer.num_row_groups - 1).column(footer.num_columns - 1)
    end = _extent(last)[1]
    stop = opened.source.size() - footer.serialized_size
    if not 0 < 2 * end < stop:  # all that lies between the pages and the footer is a little index
        return False
    return any(
        _SEAM in opened.source.read_at(min(2**20 + len(_SEAM), stop - at), at)
        for at in range(end, stop, 2**20)
    )


def _reader(source: pa.NativeFile, footer: pq.FileMetaData | None, **settings: Any) -> Any:
    reader = pq.ParquetReader()
    reader.open(
        source,
        metadata=footer,
        coerce_int96_timestamp_unit="us",  # nanoseconds overflow outside the years 1677 to 2262
        page_checksum_verification=True,
        arrow_extensions_enabled=True,  # without which a UUID is 16 bytes
        **settings,
    )
    return reader


def _encrypted(path: str) -> InputError:
    return InputError(f"{path} is encrypted, which mvce does not read. Decrypt it first.")


def _unreadable(file: SourceFile, path: str, why: Exception) -> MvceError:
    if getattr(why, "errno", None):
        return TransientError(f"Cannot read {path}: {why}. Try again.")
    if "encrypt" in str(why).lower():
        return _encrypted(path)
    if path == file.path:
        return damaged(path, why)
    return discard(path, file.path)
