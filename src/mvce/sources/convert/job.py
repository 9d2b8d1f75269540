"""What every converter is given, and the checks that they share."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from mvce.base.errors import InputError, MvceError, first_few, suggestion
from mvce.base.options import Options
from mvce.sources.parquet.reader import damaged, joined
from mvce.sources.schema.choice import NO_LABELS, Labels


class Conversion(NamedTuple):
    """One local file, to be written as Parquet."""

    path: Path
    target: Path
    options: Options
    label: str  # names it in messages
    labels: Labels = NO_LABELS

    @contextmanager
    def scratch(self, purpose: str) -> Iterator[Path]:
        """A path beside the target, for a file that is removed afterwards."""
        path = self.target.with_stem(f"{self.target.stem}-{purpose}")
        try:
            yield path
        finally:
            path.unlink(missing_ok=True)

    @contextmanager
    def blamed(self, *faults: type[Exception]) -> Iterator[None]:
        """Whatever a reader chokes on is the file's fault, unless it is the disk's."""
        faults = (OSError, ValueError, EOFError, *faults)
        try:
            yield
        except (MvceError, MemoryError):
            raise
        except faults as why:
            if getattr(why, "errno", None):
                raise
            raise damaged(self.label, why) from None

    def require_end(self, file: BinaryIO, what: str) -> None:
        """Readers stop at the end of the first part, and would lose the rest without a word."""
        if file.read(1):
            raise joined(self.label, what)

    def chosen(self, names: Collection[str], what: str) -> str:
        """The table, sheet or member that --table names in any case, or else the only one."""
        wanted = self.options.table
        if not names:
            raise InputError(f"{self.label} has no {what}s. Check the source.")
        if wanted is None and len(names) == 1:
            return next(iter(names))
        listed = f"the {what}s {first_few(map(repr, names))}"
        if wanted is None:
            raise InputError(f"{self.label} has {listed}. Choose one with --table.")
        if found := [name for name in names if name.lower() == wanted.lower()]:
            return wanted if wanted in found else found[0]
        hint = suggestion(wanted, names) or f" It has {listed}."
        raise InputError(f"{self.label} has no {what} {wanted!r}, which --table names.{hint}")
