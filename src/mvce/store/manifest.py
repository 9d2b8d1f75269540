"""A dataset's last listing. The next run compares its own with it, and the catalog shows it."""

from dataclasses import dataclass
from pathlib import Path

from mvce.sources.manifest import SourceFile
from mvce.store import codec
from mvce.store.home import Shelf

_KEY = "manifest"


@dataclass(frozen=True)
class Manifest:
    """What the sources held, and which of their columns were the coordinates."""

    sources: tuple[str, ...]
    columns: tuple[str, ...]
    fingerprint: str
    files: tuple[SourceFile, ...]


def path_of(shelf: Shelf) -> Path:
    return shelf.cache / "manifest.npz"


def read(shelf: Shelf) -> Manifest | None:
    """The last listing, unless there is none or it is damaged."""
    found = codec.read(path_of(shelf), _KEY)
    return found[0] if found else None


def write(shelf: Shelf, manifest: Manifest) -> None:
    codec.pack(manifest, _KEY).write(path_of(shelf))
