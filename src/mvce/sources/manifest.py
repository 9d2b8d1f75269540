"""What is known of one source file. A run's list of these spares the next run its work."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xxhash

from mvce.base.options import Options
from mvce.sources.schema.choice import Labels

REVISION = 3  # raise this when files would be read differently, to void what is known of them
NOTED = 20  # files that a result lists as ignored, or with its guesses


@dataclass(frozen=True)
class SourceFile:
    """A file of a dataset. `SourceFile(**json.loads(json.dumps(asdict(file))))` equals it."""

    path: str  # absolute, or a URL
    size: int
    stamp: str  # differs whenever the content may; a listing gives it
    fingerprint: str = ""  # equal for equal content alone; empty if nothing is to be stored
    rows: int = 0  # that --where keeps
    parquet: str = ""  # the file that is scanned: `path` itself, or a staged copy
    whole: str = ""  # the Parquet file with all its rows and columns: likewise
    tag: str = ""  # an object's ETag
    partition: Mapping[str, str | None] = field(default_factory=dict)
    guessed: Mapping[str, Any] = field(default_factory=dict)  # how a text file was read
    recipe: str = ""  # a digest of the options under which the fields below hold
    condition: str = ""  # a digest of what else --where depended on, once it has been applied
    content: str = ""  # a digest of what `parquet` holds
    layout: str = ""  # a digest of its schema
    groups: tuple[int, ...] = ()  # the rows of each of its row groups
    widths: Mapping[str, int] = field(default_factory=dict)  # of the list columns looked into
    filled: Mapping[str, bool] = field(default_factory=dict)  # which have values, if looked into
    overlay: str = (
        ""  # a digest of the rows that its table has deleted and the names it has changed
    )
    shown: Mapping[str, Any] | None = None  # by its labels, once they have been surveyed

    def __post_init__(self) -> None:
        object.__setattr__(self, "groups", tuple(self.groups))

    @property
    def filtered(self) -> bool:
        """Whether `parquet` holds only some rows, each with its number in the source."""
        return self.parquet != self.whole


@dataclass(frozen=True)
class Manifest:
    """What the sources held, and which of their columns were the coordinates."""

    sources: tuple[str, ...]
    columns: tuple[str, ...]
    fingerprint: str
    files: tuple[SourceFile, ...]


def text_facts(guessed: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """What a result says of how some files were read, by path. Those with notes come first."""
    paths = sorted(filter(guessed.get, guessed), key=lambda path: not guessed[path].get("notes"))
    return {p: {k: v for k, v in guessed[p].items() if k != "written"} for p in paths[:NOTED]}


def reading_of(options: Options, labels: Labels) -> tuple[object, ...]:
    """All that decides how a file's columns are read."""
    return options.changed("ingest"), dict(labels.flags), options.time, options.time_format


def digest(*parts: object) -> str:
    """A short name for some plain values, the same in every process."""
    return xxhash.xxh3_128_hexdigest(ascii(parts).encode())
