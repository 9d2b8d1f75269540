"""The folder for Parquet copies of whatever cannot be scanned in place.

A copy is named for what it holds, and appears whole or not at all.
"""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from mvce.base.errors import SourceChanged
from mvce.base.io.atomic import drafting
from mvce.sources.manifest import SourceFile, digest
from mvce.sources.schema.layout import Field, Layout, index_columns, layout_of

_FORMAT = 1


class Staging:
    """A persistent folder, or a temporary one that is made when needed and goes with this."""

    def __init__(self, folder: Path | None) -> None:
        self.persistent = folder is not None
        self._folder = None if folder is None else folder.absolute()

    def path(self, name: str) -> Path:
        """Where the file of this name belongs."""
        if self._folder is None:
            self._folder = Path(tempfile.mkdtemp(prefix="mvce-"))
            weakref.finalize(self, _remove, self._folder, os.getpid())
        return self._folder / name

    def writing(self, target: Path) -> AbstractContextManager[Path]:
        """A path to write to, which becomes `target` if all goes well."""
        return drafting(target, durable=self.persistent)

    def keep_note(self, name: str, value: Any) -> None:
        """Store a little JSON for later runs."""
        if self.persistent:
            with self.writing(self.path(f"{name}.json")) as draft:
                draft.write_text(json.dumps({"format": _FORMAT, "value": value}))

    def note(self, name: str) -> Any:
        """What `keep_note` stored, or None if it is gone or damaged."""
        if self.persistent:
            with suppress(OSError, ValueError, LookupError, TypeError):
                note = json.loads(self.path(f"{name}.json").read_bytes())
                if note["format"] == _FORMAT:
                    return note["value"]
        return None


class Layouts:
    """The distinct layouts of a dataset's files, by digest. They last beside the copies."""

    def __init__(self, staging: Staging) -> None:
        self.known: dict[str, Layout] = {}
        self.staging = staging
        self._names: dict[tuple[bytes, tuple[str, ...]], str] = {}

    def name(self, schema: pa.Schema) -> str:
        """The digest of a schema's layout. Its columns are looked at only if it is new."""
        key = (schema.remove_metadata().serialize().to_pybytes(), index_columns(schema))
        if key not in self._names:
            layout = layout_of(schema, key[1])
            name = _layout_name(layout)
            if not self.recall(name):
                self.staging.keep_note(name, layout)
                self.known[name] = layout
            self._names[key] = name
        return self._names[key]

    def recall(self, name: str) -> bool:
        """Whether the layout is known, if need be from an earlier run."""
        if name not in self.known:
            with suppress(TypeError):
                layout = tuple(Field(*field) for field in self.staging.note(name))
                if _layout_name(layout) == name:
                    self.known[name] = layout
        return name in self.known


def discard(copy: str, source: str) -> SourceChanged:
    """Remove a damaged copy, so that a run that starts over makes it again."""
    Path(copy).unlink(missing_ok=True)
    return SourceChanged(f"The staged copy of {source} was damaged, and is removed. Run again.")


def prune(folder: Path, keep: Iterable[SourceFile]) -> None:
    """Remove what no file of `keep` needs. The caller holds the dataset's lock."""
    needed = {Path(name).stem for file in keep for name in (file.parquet, file.whole, file.layout)}
    for path in folder.glob("*"):
        if path.stem not in needed and path.is_file():
            path.unlink(missing_ok=True)


def _layout_name(layout: Layout) -> str:
    return digest([tuple(field) for field in layout])


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # a forked child must leave its parent's copies alone
        shutil.rmtree(folder, ignore_errors=True)
