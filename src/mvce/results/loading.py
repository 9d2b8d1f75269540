"""Results from their JSON."""

import gc
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mvce.base.errors import InputError
from mvce.results.groups import FORMAT, Groups, groups_from
from mvce.results.result import Result, result_from
from mvce.results.schema import Damage

_REMEDY = "Give a file that `mvce fit --out` or `mvce run` wrote."
_PREAMBLE = b" \t\r\n\x00\xef\xbb\xbf\xfe\xff"  # blanks and byte-order marks, in any UTF
_LARGE = 2**20  # characters, which repay loading a quicker parser


@contextmanager
def _without_collection() -> Iterator[None]:
    """JSON has no cycles, and the search for them among a million new objects is half the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def from_json(text: str | bytes, name: str) -> Result | Groups:
    """The result in some JSON text, which `name` identifies in errors.

    Fields that a later version has added are passed over. Those that are known must be sound.
    """
    document = _parsed(text, name)
    if (version := document["format"]) > FORMAT:
        raise InputError(
            f"{name} has format {version}, and this mvce reads up to {FORMAT}. Upgrade mvce."
        )
    try:
        return groups_from(document) if version > 1 else result_from(document)
    except Damage as why:
        raise InputError(f"{name} is damaged: {why}. {_REMEDY}") from None


def load(path: str | os.PathLike[str]) -> Result | Groups:
    """Read a result from its JSON file, or from the text that `to_json` gives.

    One that was fitted with `by` comes back as `Groups`.

    Raises:
        InputError: if the file is missing, damaged, or from a later version with a new format.

    Examples:
        >>> mvce.load(mvce.fit([[1], [3]]).to_json()).center.tolist()
        [2.0]
    """
    if isinstance(path, str) and re.match(r'\s*\{\s*"', path):
        return from_json(path, "The text")
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:  # noqa: PTH111 - Path's raises on ~name
            text = file.read(4096)
            # A data file, given by mistake, may be larger than memory.
            if len(text) < 4096 or text.lstrip(_PREAMBLE)[:1] in b"{":
                text += file.read()
    except OSError as why:
        raise InputError(f"Cannot read {path}: {why.strerror}. Check the path.") from None
    return from_json(text, str(path))


def _document(text: str | bytes) -> Any:
    """Given bytes, `json` detects UTF-8, 16 and 32, with or without a byte-order mark."""
    if len(text) > _LARGE:
        import pydantic_core  # it keeps whole numbers of any size, and one copy of a repeated text

        with suppress(ValueError, TypeError):  # `json` reads more, and says better what is wrong
            return pydantic_core.from_json(text)
    return json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)


def _parsed(text: str | bytes, name: str) -> dict[str, Any]:
    try:
        document = _document(text)
    except json.JSONDecodeError as why:
        place = f"line {why.lineno}, column {why.colno}"
        cause = f"its JSON is cut short or broken at {place}" if why.pos else "it is not JSON"
        cause = cause if why.doc.strip() else "it is empty"
    except UnicodeDecodeError:
        cause = "it is not text in UTF-8 or UTF-16"
    except (ValueError, RecursionError):
        cause = "its JSON cannot be read"
    else:
        version = document.get("format") if isinstance(document, dict) else None
        if isinstance(version, int | float) and not isinstance(version, bool) and version >= 1:
            return dict(document)
        cause = "it states no format number"
    raise InputError(f"{name} is not an mvce result: {cause}. {_REMEDY}")
