"""What a file is: by its name when a folder is listed, and by its first bytes when it is read."""

import re
from collections.abc import Iterable
from pathlib import Path

from mvce.base.errors import InputError
from mvce.sources.storage import Entry, is_remote

# How surely a file in a folder is data. Exports and archives are often copies of the files beside
# them, so each counts only where the source has nothing surer.
DATA, UNSURE, EXPORT, ARCHIVE, OTHER = range(5)
PARQUET, ARROW, NUMPY, DUCKDB, TEXT = "Parquet", "Arrow", "NumPy", "DuckDB", "text"
ORC, JSON_LINES, ZIP = "ORC", "JSON Lines", "zip"
HEAD = 16  # the bytes that tell the formats apart
STUB = 200  # a file of no more bytes may be empty or a Git LFS pointer, whatever its name

_PARQUET = (".parquet", ".parq", ".pq", ".pqt")
_NAMED = {".arrow": ARROW, ".arrows": ARROW, ".feather": ARROW, ".ipc": ARROW, ".npy": NUMPY}
_DATA = {*_PARQUET, *_NAMED, ".csv", ".tsv"}
_UNSURE = {".txt", ".dat", ".data", ".tab", ".psv", ".xyz"}
_COPIES = {
    ".zip": ARCHIVE,
    **dict.fromkeys((".xlsx", ".xlsm", ".orc", ".jsonl", ".ndjson"), EXPORT),
}
_TAIL = 4096  # bytes that tell prose from rows
_ROW = re.compile(rb'(^|[,;|\t])[ "]*[-+]?[\d.]*\d[ "]*($|[,;|\t])')
_NOTES = re.compile(r"(readme|licen[cs]e|notice|changelog|authors|makefile|manifest)(\.txt)?")
_UNFINISHED = re.compile(
    r"~\$.*|"  # Office's lock on an open file
    r".*(~|\$folder\$|\.(te?mp|part|partial|crdownload|inprogress|_copying_|bak|crc|lock)"
    r"|\.(parquet|csv)\.(?!gzip$|snappy$|zstd$|brotli$)[\w-]{6,})"
)
_PART = re.compile(r"part-[\w-]+\.c\d+")
_COMPRESSED = re.compile(r"\.(gz|bz2|xz|zst|zstd|lz4|snappy)$|(?<=\.[ct]sv)\.zip$")
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x1f\xff]")
_STARTS = {
    b"PAR1": PARQUET,
    b"PARE": PARQUET,
    b"ARROW1": ARROW,
    b"\xff\xff\xff\xff": ARROW,
    b"\x93NUMPY": NUMPY,
    b"ORC": ORC,
    b"PK\x03\x04": ZIP,
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"SQLite format 3": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"Obj\x01": "an Avro file",
    b"FEA1\0": "a Feather file of version 1",
}


def named_parquet(name: str) -> bool:
    """Whether a name has one of Parquet's extensions."""
    return name.lower().endswith(_PARQUET)


def named_data(name: str) -> bool:
    """Whether a name has an extension that makes it data in any folder."""
    return _suffix(name.lower()) in _DATA


def set_aside(name: str) -> bool:
    """Whether only a first _ hides a file, so that its owner may be counting on it."""
    return name.startswith("_") and named_data(name)


def judge(entry: Entry, peek: bool = True) -> int:
    """Whether a file that was found in a folder is data. Without `peek`, its name alone tells."""
    name = entry.name.lower()
    suffix = _suffix(name)
    if suffix in _DATA and not name.startswith("~$"):
        return DATA
    if _NOTES.fullmatch(name) or _UNFINISHED.fullmatch(name):
        return OTHER
    if (
        ".parquet." in name
        or _PART.fullmatch(_COMPRESSED.sub("", name))
        or (not suffix and re.search(r"\d", name) and " " not in name)
    ):
        return DATA
    if suffix in _COPIES:
        return _COPIES[suffix]
    if is_remote(entry.path) or not peek:  # a look would cost a request in every listing
        return UNSURE if suffix in _UNSURE else OTHER if suffix else DATA
    if entry.size > 0 and _starts_as_parquet(entry.path):
        return DATA
    return UNSURE if (suffix in _UNSURE or not suffix) and not is_prose(entry) else OTHER


def least_sure(names: Iterable[str], verdicts: Iterable[int]) -> int:
    """The last verdict that still counts as data, among files with these names and verdicts."""
    return DATA if any(map(named_parquet, names)) else max(UNSURE, min(verdicts, default=DATA))


def empty_part(entry: Entry, committed: bool) -> bool:
    """Whether a file is a part that a job wrote no bytes to, and not one that was cut short.

    Hive leaves such parts with no extension, and Spark beside the _SUCCESS of a finished job.
    """
    suffix = _suffix(entry.name.lower())
    return entry.size == 0 and (committed or suffix not in (*_PARQUET, *_NAMED))


def format_of(path: str, head: bytes) -> str:
    """A file's format, from its first `HEAD` bytes."""
    if not head:
        raise InputError(f"{path} is empty: it has 0 bytes. Write it again, or remove it.")
    if head == b"version https://":
        raise InputError(f"{path} is a Git LFS pointer. Fetch the file with git lfs pull.")
    if head == b"PAR1" or _BINARY.search(head):  # text, too, can start with "PARENT" or "ORC"
        for start, name in _STARTS.items():
            if head.startswith(start):
                return name
        if head[8:12] == b"DUCK":
            return DUCKDB
        for start, what in _UNREAD.items():
            if head.startswith(start):
                raise InputError(f"{path} is {what}, which mvce does not read. Save it as Parquet.")
    if re.match(rb'(\xef\xbb\xbf)?\s*\{\s*"', head):
        return JSON_LINES
    return PARQUET if named_parquet(path) else _NAMED.get(_suffix(path.lower()), TEXT)


def _suffix(name: str) -> str:
    found = re.search(r"\.[^./]*$", _COMPRESSED.sub("", name))
    return found[0] if found else ""


def is_prose(entry: Entry, model: Entry | None = None) -> bool:
    """Whether a file is a note: it ends in lines of words, few with a cell that is a number.

    Beside a `model` table, it is one too if no line has more than half as many numbers as a row.
    """
    if (lines := _last_lines(entry)) is None:
        return False
    if model and (usual := sorted(map(_numbers, _last_lines(model) or ()))):
        return 2 * max(map(_numbers, lines), default=0) <= usual[len(usual) // 2] > 1

    def is_row(line: bytes) -> bool:
        words = line.split()
        numbers = sum(bool(re.fullmatch(rb"[\WeE]*\d[\W\deE]*", word)) for word in words)
        return bool(_ROW.search(line)) or numbers >= min(len(words) / 2, 3)

    # A longer file with any row near its end is no note, whatever follows its table.
    return sum(map(is_row, lines)) < (1 if entry.size > _TAIL else len(lines) / 3)


def _numbers(line: bytes) -> int:
    """How many cells are numbers, with commas for separators if there is no surer one."""
    cells = re.split(rb"[;|\s]" if re.search(rb"[;|\t]", line) else rb"[,\s]", line)
    return sum(bool(re.fullmatch(rb"\W*\d[\d.,]*([eE][-+]?\d+)?\D{,4}", cell)) for cell in cells)


def _last_lines(entry: Entry) -> list[bytes] | None:
    """Those of a local text file."""
    if entry.size <= 0 or _COMPRESSED.search(entry.name) or is_remote(entry.path):
        return None
    try:
        with Path(entry.path).open("rb") as file:
            file.seek(max(0, entry.size - _TAIL))
            tail = file.read(_TAIL).replace(b"\0", b"")
    except OSError:
        return None
    return None if _BINARY.search(tail[2:]) else list(filter(bytes.strip, tail.splitlines()))


def _starts_as_parquet(path: str) -> bool:
    try:
        with Path(path).open("rb") as file:
            return file.read(4) == b"PAR1"
    except OSError:
        return False
