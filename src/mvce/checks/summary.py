"""What a check found, as JSON and as a few lines of text."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

from mvce.outside.outside_rows import OutsideRow
from mvce.views import words
from mvce.views.facts import Fact
from mvce.views.summary import layout, unbroken, under_files
from mvce.views.words import count

_SHOWN = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Check:
    """How some rows lie to an ellipsoid. The fields are those of its JSON: see docs/check.md."""

    format: int
    rows: int  # complete rows
    outside: int  # those off the flat included
    off_flat: int
    rows_skipped: int
    missing: dict[str, int]
    worst: list[OutsideRow]
    options: dict[str, Any]  # how the data was read

    def to_json(self) -> str:
        return json.dumps(asdict(self), allow_nan=False)

    def __repr__(self) -> str:
        return describe_check(self)


def describe_check(check: Check, out: str | None = None) -> str:
    rows = count(check.rows, "complete row" if check.rows_skipped else "row")
    if check.outside:
        share, verb = words.percent(check.outside / check.rows), words.are(check.outside)
        heading = f"{check.outside:,} of {rows} ({share}) {verb} outside the ellipsoid."
    elif check.rows:
        heading = f"No row is outside the ellipsoid, of {rows} checked."
    else:
        heading = "No row is complete, so none was checked."
    lines = list(_check_facts(check))
    if out:
        lines.append(Fact("Written", unbroken(out)))
    elif check.outside > _SHOWN:
        lines.append(Fact("", f"and {check.outside - _SHOWN:,} more, which --out lists"))
    return layout(heading, lines)


def _check_facts(check: Check) -> Iterator[Fact]:
    if where := check.options.get("where"):
        yield Fact("Filter", f"only rows where {words.plain(where)}")
    if check.rows_skipped:
        worst = sorted(check.missing.items(), key=lambda item: -item[1])
        causes = words.some([f"{words.name(name)} ({rows:,})" for name, rows in worst])
        text = f"{count(check.rows_skipped, 'row')} with a null, NaN or infinity in {causes}"
        yield Fact("Skipped", text)
    if check.off_flat:
        text = "outside: a column that was constant, or a relation between columns, does not hold"
        yield Fact("Off flat", f"{check.off_flat:,} of those {text}")
    listed: list[tuple[str | None, str]] = []
    for row in check.worst[:_SHOWN]:
        far = row["distance"]
        how = f"distance {words.number_near(far, far - 1, 3)}" if far else "off the flat"
        text = f"row {row['row']}: {how}, due to {words.names(row['columns'])}"
        listed.append((row["file"], text))
    yield from under_files("Farthest", listed)
