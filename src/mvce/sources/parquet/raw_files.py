"""Parquet files whose footers have been read, before their coordinates are chosen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvce.base.dates import ORDERS
from mvce.base.options import Options, sentinels
from mvce.sources.discovery.pruning import Pruning
from mvce.sources.manifest import SourceFile
from mvce.sources.parquet.dataset import FileDataset
from mvce.sources.parquet.reader import Footers, require_sound
from mvce.sources.parquet.resolver import SchemaResolver, Spread
from mvce.sources.schema.choice import NO_LABELS, Labels
from mvce.sources.staging import Layouts
from mvce.sources.storage import tag_of
from mvce.sources.transforms.filter import RawDataset

if TYPE_CHECKING:
    from mvce.sources.transforms.where import Where


@dataclass
class RawFiles(RawDataset):
    """Some files. A filter replaces each of which it keeps only some rows with a staged copy."""

    label: str
    options: Options
    layouts: Layouts
    labels: Labels = NO_LABELS
    files: Sequence[SourceFile] = ()
    key_types: Mapping[str, str] = field(default_factory=dict)  # of the partition keys
    declared: Mapping[str, Sequence[str]] = field(default_factory=dict)  # see `Listed`, by path
    footers: Footers = field(default_factory=Footers)
    spread: Spread = map
    pruning: Pruning = field(default_factory=Pruning)
    notation: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.rows = sum(file.rows for file in self.files)

    def described(self, file: SourceFile) -> SourceFile:
        """A file with what the footer of its `parquet` says."""
        with self.footers.open(file) as opened:
            footer = opened.metadata
            groups = tuple(footer.row_group(g).num_rows for g in range(footer.num_row_groups))
            require_sound(opened, file.path)
            if overlay := opened.overlay:
                effect = overlay.effect(opened.reader.stored.schema_arrow, file.path)
                file, groups = replace(file, overlay=effect), overlay.live(groups)
            layout, tag = self.layouts.name(opened.reader.schema_arrow), tag_of(opened.source)
        return replace(file, layout=layout, groups=groups, rows=sum(groups), tag=tag or file.tag)

    def keep(self, where: "Where") -> "RawFiles":
        from mvce.sources.parquet.filtered_copy import FileFilter

        also = (*(self.options.exclude or ()), *self.labels.flags)
        copier = FileFilter(
            where,
            replace(self.options, exclude=also or None),
            self.key_types,
            self.layouts.staging,
            self.footers,
        )

        def kept(file: SourceFile) -> SourceFile:
            if file.condition == copier.condition:  # an earlier run has done this
                return file
            unknown: dict[str, Any] = {"widths": {}, "filled": {}, "condition": copier.condition}
            if file.filtered:
                staged = file.content and file.whole != file.path
                content = Path(file.whole).stem if staged else file.fingerprint
                file = self.described(replace(file, parquet=file.whole, content=content))
            if file.rows and not self._kept_by_path(file):
                file = copier.apply(file, self.declared.get(file.path, ()))
            return replace(self.described(file) if file.filtered and file.rows else file, **unknown)

        return replace(self, files=list(map(kept, self.files)))

    def _kept_by_path(self, file: SourceFile) -> bool:
        names = (field.name.casefold() for field in self.layouts.known[file.layout])
        return file.path in self.pruning.kept and self.pruning.keys.isdisjoint(names)

    def coordinates(self) -> FileDataset:
        known, options = self.layouts.known, self.options
        resolver = SchemaResolver(self.files, known, options, self.footers, self.spread)
        choice = resolver.choose(self.key_types, self.declared, self.label, self.labels)
        spellings = {
            name: changed
            for name, ways in self.notation.get("keys", {}).items()
            if (changed := {way: key for way, key in ways.items() if way != key})
        }

        def labelling(file: SourceFile) -> list[object]:
            ordered = len((file.shown or {}).get("dates", ORDERS)) < len(ORDERS)
            dates = self.notation.get("dates") if ordered else None
            return list(filter(None, [options.time_format, options.time_zone, dates, spellings]))

        dataset = FileDataset(
            resolver.files,
            known,
            choice,
            sentinels(options),
            self.key_types,
            self.footers,
            self.labels.flags,
            spellings,
            labelling,
        )
        dataset.origin = {
            **dataset.origin,
            **({"notation": self.notation} if self.notation else {}),
        }
        dataset.label, dataset.scratch = self.label, self.layouts.staging
        dataset.rows_dropped, dataset.files_dropped = self.rows_dropped, len(self.pruning.excluded)
        return dataset
