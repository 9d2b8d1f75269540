"""A dataset's last listing. The next run compares its own with it, and the catalog shows it."""

from mvce.pipeline.store import values
from mvce.pipeline.store.home import DatasetStore
from mvce.sources.manifest import Manifest
from mvce.sources.staging import Staging

_FILE, _KEY = "manifest.npz", "manifest"
_LAYOUTS = "layouts.npz"


def stamp(store: DatasetStore) -> str:
    """Text that differs whenever the last listing may."""
    file = store.backend.files(store.cache_key).get(_FILE)
    return file.stamp if file else ""


def read(store: DatasetStore) -> Manifest | None:
    """The last listing, unless there is none or it is damaged."""
    found = values.get(store.backend, f"{store.cache_key}/{_FILE}", _KEY)
    return found.value if found else None


def write(store: DatasetStore, manifest: Manifest) -> None:
    if store.remote:
        staging = Staging(store.staged)
        notes = {name: staging.note(name) for name in {file.layout for file in manifest.files}}
        values.put(store.backend, f"{store.cache_key}/{_LAYOUTS}", _LAYOUTS, notes)
    values.put(store.backend, f"{store.cache_key}/{_FILE}", _KEY, manifest)


def fetch_layouts(store: DatasetStore) -> None:
    """Give a new worker the schemas of the last listing, without which it would open every file."""
    file, staging = f"{store.cache_key}/{_LAYOUTS}", Staging(store.staged)
    if store.remote and (found := values.get(store.backend, file, _LAYOUTS)):
        for name, note in found.value.items():
            if name.isalnum() and note is not None and staging.note(name) is None:
                staging.keep_note(name, note)
