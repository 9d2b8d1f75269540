"""Where source files are kept: one back end a file, behind `Storage`."""

from mvce.sources.storage.base import Entry, Storage, changed, is_remote, settle, tag_of
from mvce.sources.storage.disk import Disk

__all__ = ["Entry", "Storage", "changed", "is_remote", "settle", "storage_for", "tag_of"]


def storage_for(path: str) -> Storage:
    """A fresh look at wherever an absolute path or a URL points."""
    if not is_remote(path):
        return Disk()
    from mvce.sources.storage.object_store import ObjectStore

    return ObjectStore()
