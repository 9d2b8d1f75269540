"""What a result's `source` says of how the files were read.

That field is free-form, and may come from another version, so nothing is assumed of it.
"""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

from mvce.results.version import Version
from mvce.views import words

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces", "|": "bars"}
_ORDERS = {"dmy": "day", "mdy": "month", "ymd": "year"}


def sources(result: Version) -> list[str]:
    """The files, folders, globs and URLs that were given. There are none for data in memory."""
    return [str(source) for source in _part(result.source, "sources", list)]


def notation(result: Version) -> dict[str, Any]:
    """Its decimal marks, units, order of dates and spellings of keys, for reading later data."""
    return dict(_part(result.source, "notation", dict))


def files(result: Version) -> str:
    """How many files were read, and from which version of a table; nothing for one file."""
    count = _part(result.source, "files", int)
    text = words.count(count, "file") if count > 1 else ""
    for key, name in ("delta_versions", "Delta version"), ("iceberg_snapshots", "Iceberg snapshot"):
        if versions := [words.plain(v) for v in _part(result.source, key, dict).values()]:
            text = f"{words.count(count, 'file')} at {name} {words.some(versions)}"
    return text


def files_after(result: Version) -> int:
    """How many files were left unopened, as their partition keys are in the future."""
    return int(_part(result.source, "files_after", int))


def long_table(result: Version) -> list[str]:
    """The columns of tags and of values, if the data looked like a long table."""
    found = _part(result.source, "long_table", dict)
    return [str(found[key]) for key in ("tag", "value")] if {"tag", "value"} <= {*found} else []


def labels(result: Version) -> list[str]:
    """What the whole dataset has settled of its times and keys."""
    said = [
        f"{words.name(column)} has the {_ORDERS[order]} first"
        for column, order in _part(notation(result), "dates", dict).items()
        if str(order) in _ORDERS
    ]
    keys = _part(notation(result), "keys", dict)
    return said + [
        f"{words.name(column)} {words.plain(way)} is read as {words.plain(key)}"
        for column in keys
        for way, key in _part(keys, column, dict).items()
        if way != key
    ]


def ignored(result: Version) -> str:
    """The files in a folder that were passed over."""
    names = [_file_name(path) for path in _part(result.source, "ignored", list)][:4]
    count = max(_part(result.source, "ignored_files", int), len(names))
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return f"{', '.join(names)}{more} (not data)" if names else ""


def guesses(result: Version) -> list[str]:
    """How text files were read: one line for each way, which names its files if they differ."""
    ways = defaultdict(list)
    for path, guess in _part(result.source, "text", dict).items():
        if isinstance(guess, dict) and (way := _way(guess)):
            ways[way].append(_file_name(path))
    if len(ways) == 1:
        return list(ways)
    return [f"{words.some(names, 2)}: {way}" for way, names in ways.items()]


def notes(result: Version) -> list[str]:
    """What a user must know of the text files, in sentences."""
    guesses = _part(result.source, "text", dict)
    files = defaultdict(list)
    for path, guess in guesses.items():
        for note in _part(guess, "notes", list) if isinstance(guess, dict) else ():
            files[words.plain(note)].append(_file_name(path))
    return [
        note if len(names) == len(guesses) else f"{words.some(names, 2)}: {note}"
        for note, names in files.items()
    ]


def _file_name(path: object) -> str:
    return words.name(PureWindowsPath(str(path)).name)  # which splits at either kind of slash


def _way(guess: Mapping[str, Any]) -> str:
    parts = []
    if sheet := _part(guess, "sheet", str):
        parts.append(f"the sheet {words.name(sheet)}")
    if encoding := _part(guess, "encoding", str):
        parts.append(f"{words.plain(encoding)} text")
    if delimiter := _part(guess, "delimiter", str):
        parts.append(f"split at {_DELIMITERS.get(delimiter, repr(delimiter))}")
    if _part(guess, "decimal", str) == ",":
        parts.append("decimal commas")
    if thousands := _part(guess, "thousands", str):
        parts.append(f"{thousands!r} between thousands")
    if skipped := _part(guess, "skip_rows", int):
        parts.append(f"{words.count(skipped, 'line')} above the table skipped")
    if (rows := _part(guess, "header_rows", int)) > 1:
        parts.append(f"with {rows} header rows")
    elif "header" in guess:
        parts.append("with a header" if guess["header"] else "with no header")
    return ", ".join(parts)


def _part(record: Mapping[str, Any], key: str, kind: type) -> Any:
    """An entry if it has the type that is expected, or else an empty one."""
    return record[key] if isinstance(record.get(key), kind) else kind()
