"""What there is to say of a result, once, for the terminal, the notebook and the report."""

import shlex
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import compress
from typing import Any, NamedTuple, cast

from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import Groups, by_of, column_of, fit_at, keys_of, only_fit
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.text import changes, reading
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


def verdict(result: Version) -> str:
    """The result in one sentence."""
    kept = result.rows_trimmed or result.rows_held
    kind = "kept" if kept else "complete" if result.rows_skipped else ""
    rows = count(result.rows, f"{kind} row".lstrip())
    rows = f"all {rows}" if result.rows != 1 else f"the one {kind} row" if kind else "the one row"
    if result.window and (result.window.get("rows_after") or result.window.get("absent")):
        rows += " in the window"
    within = words.within(result.gap_bound)
    if by_of(result):
        groups = len(keys_of(result))
        cover = "covers" if groups == 1 else "cover"
        each = f"{count(groups, 'ellipsoid')}, one for each {names(by_of(result))},"
        return f"{each} {cover} {rows}, and each volume is {within}."
    if not result.rows:
        return "No row in the window is kept, so this is the last good ellipsoid."
    if not fit_at(result, 0).rank:
        return f"The ellipsoid is a single point, which covers {rows}."
    return f"The ellipsoid covers {rows}, and its volume is {within}."


def facts(result: Version, most: int = 6, newly_held: int = 0) -> list[Fact]:
    """All but the alerts, the verdict and the table of groups. Lists stop at about `most`."""
    lines = [
        *_learning(result, most),
        _status(result),
        *_rows(result, most),
        *_window(result, most),
        *_columns(result, most),
        *_id_like(result, most),
        *_long_table(result),
        *_reading(result, most),
    ]
    if one := only_fit(result):
        lines += [*shape(one.ellipsoid, one.log_volume, most), *_dominant(one)]
    else:
        lines += _odd_groups(cast(Groups, result), most)
    lines += _alarm(result)
    if result.drift:
        lines.append(Fact("Drift", changes.drift(result, newly_held)))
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


def _learning(result: Version, most: int) -> Iterator[Fact]:
    if learning := _keys_where(result, "learning", bool):
        text = "too little history for the guard, so new rows join unchecked"
        if by_of(result):
            listed = _listed(learning, most // 2)
            text = f"{count(len(learning), 'group')} with {text}: {listed}"
        yield Fact("Learning", text)


def _odd_groups(groups: Groups, most: int) -> Iterator[Fact]:
    d = len(groups.columns)
    if flat := _keys_where(groups, "rank", lambda rank: rank < d):
        text = f"{count(len(flat), 'group')} with too few rows, or with constant or related "
        yield Fact(
            "Flat",
            f"{text}columns, to span {count(d, 'dimension')}: {_listed(flat, most)}",
        )
    if groups.groups_empty:
        text = f"{count(groups.groups_empty, 'group')} with no complete row, and so no ellipsoid"
        yield Fact("Empty", text, caution=True)


def _alarm(result: Version) -> Iterator[Fact]:
    if limits := list(filter(None, column_of(result, "alarm_at"))):
        low, high = number(min(limits), 3), number(max(limits), 3)
        span = low if low == high else f"{low} to {high}, by group"
        text = f"past a distance of {span} (the boundary is at 1)"
        if str(share := result.options.get("alarm_at")).endswith("%"):
            text += f", which about {words.plain(share)} of normal new rows pass"
        yield Fact("Alarm", text)


def _window(result: Version, most: int) -> Iterator[Fact]:
    if window := result.window:
        text = f"until {words.moment(window['until'])}"
        if window["from"]:
            text = f"after {words.moment(window['from'])}, {text}"
        if column := result.options.get("time"):
            text = f"{words.name(str(column))} {text}"
        if timeless := window.get("rows_without_time"):
            text += f"; skipped {count(timeless, 'row')} with no time"
        yield Fact("Window", text)
        later = {"row": window.get("rows_after"), "file": reading.files_after(result)}
        if text := " and ".join(count(amount, noun) for noun, amount in later.items() if amount):
            text = f"{text} after the window's end, left out"
            if "until" in result.options:
                yield Fact("Later", text)
            else:
                text += " as in the future. If the times are local, give --time-zone; "
                yield Fact("Later", f"{text}if not, a clock is ahead.", caution=True)
        if absent := window.get("absent"):
            total = window.get("groups_absent", len(absent))
            named = "; ".join(map(words.group, absent[:most]))
            named += f" and {total - most:,} more" if total > most else ""
            text = f"{count(total, 'group')} with no row in the window, and so no ellipsoid"
            yield Fact("Absent", f"{text}: {named}", caution=True)


def _long_table(result: Version) -> Iterator[Fact]:
    if columns := reading.long_table(result):
        tag, value = map(words.name, columns)
        by = words.plain(shlex.quote(",".join([*by_of(result), columns[0]])))
        yield Fact(
            "Note",
            f"this looks like a long table, in which {value} holds another quantity for each "
            f"{tag}, and the fit mixes them. Pivot it to a column for each {tag}, or give "
            f"--by {by} for the range of each.",
            caution=True,
        )


def _id_like(result: Version, most: int) -> Iterator[Fact]:
    if result.id_like:
        said = [f"{words.name(c)} looks like {words.plain(k)}" for c, k in result.id_like.items()]
        columns = [*(result.options.get("exclude") or ()), *result.id_like]
        remedy = f"add --exclude {words.plain(shlex.quote(','.join(map(str, columns))))}"
        if result.options.get("columns"):
            remedy = "change --columns"
        them = "it" if len(said) == 1 else "them"
        text = f"{words.some(said, most, '; ')}. To leave {them} out, {remedy}"
        yield Fact("Note", text, caution=True)


def _status(result: Version) -> Fact:
    gap = f"proven gap {number(result.gap_bound, 2)}"
    if result.status == "optimal":
        return Fact("Status", f"optimal ({gap})")
    gaps = column_of(result, "gap_bound")
    short = [at for at, status in enumerate(column_of(result, "status")) if status != "optimal"]
    if by_of(result):
        gap += f", in {len(short):,} of {count(len(gaps), 'group')}"
    result = fit_at(result, max(short or range(len(gaps)), key=gaps.__getitem__))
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


def _rows(result: Version, most: int) -> Iterator[Fact]:
    total = result.rows + result.rows_skipped + result.rows_trimmed
    files = reading.files(result)
    text = f"{result.rows:,} covered{files and f' in {files}'}"
    text += f"; {count(sum(map(len, column_of(result, 'support'))), 'support row')}"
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


def _columns(result: Version, most: int) -> Iterator[Fact]:
    text = f"{len(result.columns):,} used: {names(result.columns, 3 * most)}"
    yield Fact("Columns", text + ("; the centre is fixed at the origin" if result.centered else ""))
    by_reason = defaultdict(list)
    for column, reason in result.left_out.items():
        by_reason[words.plain(reason)].append(column)
    if groups := [f"{names(group, most)} ({reason})" for reason, group in by_reason.items()]:
        yield Fact("Left out", words.some(groups, most, "; "))


def _reading(result: Version, most: int) -> Iterator[Fact]:
    if guesses := reading.guesses(result):
        yield Fact("Read as", words.some(guesses, most // 2, "; "))
    if labels := reading.labels(result):
        yield Fact("Labels", words.some(labels, most, "; "))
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


def _time(result: Version) -> Fact:
    seconds, cached = result.work["seconds"], result.work["cached"]
    stages = [
        f"{words.plain(stage)} {'cached' if stage in cached else words.duration(seconds[stage])}"
        for stage in dict.fromkeys([*seconds, *cached])
    ]
    text = words.duration(sum(seconds.values())) + (f" ({', '.join(stages)})" if stages else "")
    return Fact("Time", text)


def _keys_where(result: Version, field: str, holds: Callable[[Any], bool]) -> list[Any]:
    return list(compress(column_of(result, "key"), map(holds, column_of(result, field))))


def _listed(keys: list[Any], most: int) -> str:
    separator = ", " if len(keys[0] or ()) == 1 else "; "
    return words.some(list(map(words.group, keys)), most, separator)
