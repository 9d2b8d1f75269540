"""What a stored file says of itself: whether it has changed, and its format."""

import json
import os
from pathlib import Path

from mvce.base.errors import InputError


def file_stamp(path: Path) -> str:
    """Text that differs whenever the file may. It is empty if there is none."""
    try:
        return stamp_of(path.stat())
    except (FileNotFoundError, NotADirectoryError):
        return ""


def stamp_of(stat: os.stat_result) -> str:
    return f"{stat.st_size}:{stat.st_mtime_ns}:{stat.st_ctime_ns}"


def stated_format(text: bytes | None) -> int | None:
    """The format that some JSON says it has, or None if it is missing or damaged."""
    try:
        return int(json.loads(text or b"")["format"])
    except (ValueError, TypeError, KeyError):
        return None


def refuse_newer(text: bytes | None, where: Path | str, known: int) -> None:
    """Raise if some JSON in a home folder has a later format than the one that is known."""
    if (found := stated_format(text) or known) > known:
        raise InputError(
            f"{where} has format {found}, from a newer mvce; this one knows format {known}. "
            "Nothing was changed. Upgrade mvce, or choose another folder with --home."
        )
