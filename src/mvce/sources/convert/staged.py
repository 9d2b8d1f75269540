"""A source file's copy as Parquet, made once, so that there is one hot path."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from mvce.base.options import Options
from mvce.sources.convert.converters import convert_file
from mvce.sources.convert.job import Conversion
from mvce.sources.discovery import formats
from mvce.sources.manifest import REVISION, SourceFile, digest, reading_of
from mvce.sources.schema.choice import Labels
from mvce.sources.staging import Staging
from mvce.sources.storage import changed, is_remote, storage_for

_WHOLE = (formats.ARROW, formats.NUMPY, formats.ORC)  # copied as they are


def staged(
    file: SourceFile,
    kind: str,
    options: Options,
    labels: Labels,
    staging: Staging,
    decimal: str | None = None,
) -> SourceFile:
    """The file with its Parquet copy, which is made unless the same content was staged before.

    Args:
        decimal: the mark that other files call for, where this one shows none.
    """
    options = replace(options, decimal=decimal) if decimal else options
    # How a column of text is read depends on whether it is a coordinate, or a label.
    settings = options.table if kind in _WHOLE else reading_of(options, labels)
    name = digest(file.fingerprint or file.path, REVISION, settings)
    target = staging.path(f"{name}.parquet")
    if not target.is_file() or (guessed := staging.note(name)) is None:
        with staging.writing(target) as draft, _local(file, draft) as path:
            guessed = convert_file(Conversion(path, draft, options, file.path, labels))
        staging.keep_note(name, guessed)
    if decimal:  # what the file itself shows has not changed
        guessed = {**guessed, "written": file.guessed["written"]}
    content = name if staging.persistent else ""
    return replace(file, parquet=str(target), whole=str(target), content=content, guessed=guessed)


@contextmanager
def _local(file: SourceFile, draft: Path) -> Iterator[Path]:
    """The file on this disk, as it was listed from first to last."""
    storage = storage_for(file.path)
    if is_remote(file.path):
        copy = draft.with_stem(f"{draft.stem}-source")
        try:
            with storage.open(file.path, file.stamp, file.tag) as source, copy.open("wb") as out:
                shutil.copyfileobj(source, out, 2**23)
            with storage.open(file.path, file.stamp, file.tag):
                pass  # it is still the object that was listed
            yield copy
        finally:
            copy.unlink(missing_ok=True)
        return
    try:
        yield Path(file.path)
    finally:
        # By name, since the converter opens it by name and it may have been replaced.
        if not (entry := storage.entry(file.path)) or entry.stamp != file.stamp:
            raise changed(file.path)
