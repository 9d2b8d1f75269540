"""What there is to say of a result, once, for the terminal, the notebook and the report."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

from mvce.ellipsoid import Ellipsoid
from mvce.result import Drift, Result
from mvce.views import reading, words
from mvce.views.extent import extent
from mvce.views.words import count, names, number

_REASONS = {
    "no-repair": "The fit stopped at the sample's ellipsoid",
    "solver-stalled": "The solver stopped short of --tol, as its steps no longer helped",
    "solver-limit": "The solver stopped short of --tol, at its limit of steps",
    "round-limit": "Rows were still outside after the last round of repair",
    "rounding": "The data's own rounding keeps the gap above --tol",
}


class Fact(NamedTuple):
    """A line of plain text under a label."""

    label: str
    text: str
    caution: bool = False  # whether it should change what the reader does


def verdict(result: Result) -> str:
    """The result in one sentence."""
    kind = "kept" if result.rows_trimmed else "complete" if result.rows_skipped else ""
    rows = count(result.rows, f"{kind} row".lstrip())
    rows = f"all {rows}" if result.rows > 1 else f"the one {kind} row" if kind else "the one row"
    if not result.rank:
        return f"The ellipsoid is a single point, which covers {rows}."
    return f"The ellipsoid covers {rows}, and its volume is {words.within(result.gap_bound)}."


def facts(result: Result, most: int = 6) -> list[Fact]:
    """Everything but the verdict. A list of names stops at about `most`."""
    lines = [
        _status(result),
        *_rows(result, most),
        *_columns(result, most),
        *_reading(result, most),
        *shape(result.ellipsoid, result.log_volume, most),
        *_dominant(result),
    ]
    if result.drift:
        lines.append(Fact("Drift", drift(result.drift)))
    return [*lines, _time(result)]


def shape(ellipsoid: Ellipsoid, log_volume: float, most: int = 6) -> Iterator[Fact]:
    """Flatness and volume."""
    d, r = len(ellipsoid.columns), ellipsoid.rank
    if not r:
        yield Fact("Flat", "every column is constant, so there is no volume", caution=True)
        return
    if r < d:
        reach, text = extent(ellipsoid), f"it spans {r:,} of {d:,} dimensions"
        for label, chosen in ("constant", reach.constant), ("linearly related", reach.related):
            if chosen.any():
                text += f"; {label}: {names(list(compress(ellipsoid.columns, chosen)), most)}"
        yield Fact("Flat", text, caution=True)
    inside = f" in its {count(r, 'dimension')}" if r < d else ""
    yield Fact("Volume", f"{words.from_log(log_volume)}{inside} (natural log {log_volume:.6f})")


def drift(change: Drift) -> str:
    """How a version differs from the one before."""
    parts = []
    if (ratio := change["volume_ratio"]) is not None:
        parts.append(f"volume {words.change(ratio)}")
    if (shift := change["center_shift"]) is not None and shift >= 5e-5:
        parts.append(f"centre moved {number(shift, 2)} radii")
    if (stretch := change["stretch"]) is not None and stretch >= 1 + 5e-5:
        along = f" along {names(change['stretch_columns'])}" if change["stretch_columns"] else ""
        parts.append(f"largest stretch {words.change(stretch)}{along}")
    new, outside = count(change["new_rows"], "new row"), change["new_rows_outside"]
    if change["new_rows"] and outside is not None:
        new = f"{outside:,} of {new} lay outside"
    parts.append(new)
    note = words.plain(change.get("note", ""))
    return f"since version {change['previous']}: {'; '.join(parts)}. {note}".rstrip()


def _status(result: Result) -> Fact:
    gap = f"proven gap {number(result.gap_bound, 2)}"
    if result.status == "optimal":
        return Fact("Status", f"optimal ({gap})")
    reason = result.reason or ("no-repair" if result.options.get("repair") is False else "")
    why = _REASONS.get(reason, "The gap could not be brought within --tol")
    if reason == "no-repair":
        why += "; drop --no-repair to reach the smallest."
    elif reason != "rounding" and result.options.get("solver", "wa-newton") != "wa-newton":
        why += "; the default solver may get closer."
    else:
        why += "; a larger --tol accepts it."
    text = f"covering ({gap}): no row is outside, but a smaller ellipsoid may exist. {why}"
    return Fact("Status", text, caution=True)


def _rows(result: Result, most: int) -> Iterator[Fact]:
    total = result.rows + result.rows_skipped + result.rows_trimmed
    files = reading.files(result)
    text = f"{result.rows:,} covered{files and f' in {files}'}"
    text += f"; {count(len(result.support), 'support row')}"
    if where := result.options.get("where"):
        text += f"; only rows where {words.plain(where)}"
    yield Fact("Rows", text)
    if result.rows_skipped:
        share = result.rows_skipped / total
        worst = sorted(result.missing.items(), key=lambda item: -item[1])
        causes = words.some([f"{words.name(name)} ({rows:,})" for name, rows in worst], most)
        text = f"{count(result.rows_skipped, 'row')} ({words.percent(share)}) "
        text += f"with a null, NaN or infinity{f' in {causes}' if causes else ''}"
        if share >= 0.05 and len(worst) < len(result.columns):
            text += ". To keep them, leave such columns out with --exclude."
        yield Fact("Skipped", text, caution=share >= 0.05)
    if result.rows_trimmed:
        share = result.rows_trimmed / total
        yield Fact(
            "Trimmed",
            f"{count(result.rows_trimmed, 'outlying row')} ({words.percent(share)}), chosen by a "
            "heuristic; the proof is for the rows kept. `mvce check` lists the others.",
        )


def _columns(result: Result, most: int) -> Iterator[Fact]:
    text = f"{len(result.columns):,} used: {names(result.columns, 3 * most)}"
    yield Fact("Columns", text + ("; the centre is fixed at the origin" if result.centered else ""))
    by_reason = defaultdict(list)
    for column, reason in result.left_out.items():
        by_reason[words.plain(reason)].append(column)
    if groups := [f"{names(group, most)} ({reason})" for reason, group in by_reason.items()]:
        yield Fact("Left out", words.some(groups, most, "; "))


def _reading(result: Result, most: int) -> Iterator[Fact]:
    if guesses := reading.guesses(result):
        yield Fact("Read as", words.some(guesses, most // 2, "; "))
    if notes := reading.notes(result):
        yield Fact("Note", words.some(notes, most // 2, " "))
    if ignored := reading.ignored(result):
        yield Fact("Ignored", ignored)


def _dominant(result: Result) -> Iterator[Fact]:
    if hint := result.dominant:
        rows, amount = count(hint["rows"], "row"), str(hint["rows"])
        if not hint["rows_exact"]:  # their copies were not counted, so a share of the rows must do
            rows, amount = f"{rows} and their copies", "1%"
        yield Fact(
            "Outliers",
            f"most of the volume comes from {rows}, without which it would be about "
            f"{number(hint['volume_ratio'], 2)} times smaller. To leave such rows out, "
            f"use --trim {amount}.",
            caution=True,
        )


def _time(result: Result) -> Fact:
    seconds, cached = result.work["seconds"], result.work["cached"]
    stages = [
        f"{words.plain(stage)} {'cached' if stage in cached else words.duration(seconds[stage])}"
        for stage in dict.fromkeys([*seconds, *cached])
    ]
    text = words.duration(sum(seconds.values())) + (f" ({', '.join(stages)})" if stages else "")
    return Fact("Time", text)
