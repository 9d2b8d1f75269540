"""Wait for files that are still being written, in runs that no person started."""

import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path

from prefect.context import FlowRunContext

from mvce.base.errors import MvceError
from mvce.sources.discovery.listing import snapshot
from mvce.sources.storage import is_remote
from mvce.sources.storage.locations import absolute

# A file that has been still for this many seconds is read as it is. Text may well have no last
# line break, so it gets less patience than Parquet without its footer.
_PARQUET_STALL, _TEXT_STALL = 60, 15
_POLL_SECONDS = 0.5  # between listings while a writer is waited for
_MAGIC = b"PAR1"
_SHORTEST = 12  # bytes of Parquet: the magic at both ends, and the footer's length
_log = logging.getLogger(__name__)


def await_writers(sources: Sequence[str]) -> None:
    """In a deployment's run, return once no local file looks half-written.

    An object in a store appears whole, and someone at a terminal would rather have the error.
    """
    context = FlowRunContext.get()  # prefect.runtime would ask the server
    if not (context and context.flow_run and context.flow_run.deployment_id):
        return
    told = None
    while (path := _first_unfinished(sources)) is not None:
        if path != told:
            _log.warning("Waiting for %s, which is still being written.", told := path)
        time.sleep(_POLL_SECONDS)


def _first_unfinished(sources: Sequence[str]) -> str | None:
    try:
        local = [source for source in sources if not is_remote(absolute(source))]
        return next((path for path in snapshot(local) if is_unfinished(Path(path))), None)
    except (MvceError, OSError):  # ingest meets the same fault, and reports it
        return None


def is_unfinished(path: Path) -> bool:
    """Whether a file was written to lately, and stops short of its format's ending."""
    try:
        age = abs(time.time() - path.stat().st_mtime)
        if age > _PARQUET_STALL:
            return False
        with path.open("rb") as file:
            head = file.read(4)
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - 4))
            tail = file.read(4)
    except OSError:
        return False
    if _MAGIC.startswith(head):  # an empty file too
        return size < _SHORTEST or tail != _MAGIC
    is_text = path.suffix.lower() in (".csv", ".tsv", ".txt")
    return is_text and age <= _TEXT_STALL and not tail.rstrip(b"\0").endswith((b"\n", b"\r"))
