"""A dataset's last listing. The next run compares its own with it, and the catalog shows it."""

from pathlib import Path

from mvce.sources.manifest import Manifest
from mvce.store import codec
from mvce.store.home import DatasetStore

_KEY = "manifest"


def path_of(store: DatasetStore) -> Path:
    return store.cache / "manifest.npz"


def read(store: DatasetStore) -> Manifest | None:
    """The last listing, unless there is none or it is damaged."""
    found = codec.read(path_of(store), _KEY)
    return found[0] if found else None


def write(store: DatasetStore, manifest: Manifest) -> None:
    codec.pack(manifest, _KEY).write(path_of(store))
