"""Tagged values in a home, in a folder or a bucket. All of them can be computed again."""

import logging
from typing import Any, NamedTuple

from mvce.base.errors import InputError, MvceError
from mvce.pipeline.store import codec
from mvce.pipeline.store.backend import Backend

_log = logging.getLogger(__name__)


class Found(NamedTuple):
    value: Any
    checksum: str


def get(backend: Backend, file: str, key: str) -> Found | None:
    """What `put` stored, unless it is missing, unreadable, damaged or another key's."""
    try:
        with backend.reading(file) as opened:
            found = codec.read(opened, key) if opened else None
    except (OSError, InputError):  # a bucket's refusal that will last, such as an archived object's
        return None
    return Found(*found) if found else None


def put(backend: Backend, file: str, key: str, value: Any) -> str:
    """Store a value, and return its checksum. If it cannot be stored, the run goes on."""
    packed = codec.pack(value, key)
    try:
        with backend.writing(file, durable=False) as opened:
            packed.write(opened)
    except OSError as why:
        where = backend.location(file)
        _log.warning("Cannot write %s: %s. The next run will take longer.", where, why.strerror)
    except MvceError as why:
        _log.warning("%s The next run will take longer.", why)
    return packed.checksum
