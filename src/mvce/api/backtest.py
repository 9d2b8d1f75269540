"""`mvce.backtest`: the guard over past data, a period at a time, with no Prefect and no home."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Unpack

from mvce.base.errors import InputError
from mvce.base.io.user_files import write_whole
from mvce.base.keywords import EnvelopeKeywords
from mvce.base.options import Options
from mvce.base.times import NO_TIME, as_text
from mvce.monitor.guard.actions import Action, moment_of
from mvce.monitor.guard.held import HeldRows, HeldWriter
from mvce.monitor.guard.ledger import Ledger
from mvce.monitor.guard.periods import ALWAYS, Periods
from mvce.monitor.guard.stage import Before
from mvce.monitor.replay import Replay, Score
from mvce.pipeline.guarding import guard_for
from mvce.pipeline.meter import Meter
from mvce.results.incident import Incident
from mvce.results.version import as_json
from mvce.scan.scanner import Progress
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.transforms.window import now
from mvce.views.output import check_target, sources_in, table_target

FORMAT = 1
_TRUSTED = 14  # periods, unless --from says otherwise


class GuardKeywords(EnvelopeKeywords, total=False):
    by: str | Iterable[str] | None
    guard: bool
    period: str | timedelta | None
    accept_after: str | timedelta | None
    keep: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """What the guard would have done. The fields are those of `mvce backtest --json`."""

    format: int
    periods: int  # of groups, that were judged
    incidents: list[Incident]  # oldest first
    labels: Score | None  # against the known faults, if a column gives them
    _replay: Replay = field(kw_only=True)

    def to_json(self) -> str:
        """The backtest as JSON text."""
        return as_json({name: value for name, value in vars(self).items() if name != "_replay"})

    def __repr__(self) -> str:
        from mvce.views.text.backtest import describe

        return describe(self._replay)


def backtest(
    data: Any,
    *,
    from_: str | date | None = None,
    labels: str | None = None,
    out: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
    **options: Unpack[GuardKeywords],
) -> Backtest:
    """Find the incidents that `mvce run --guard` would have raised, had a file landed each period.

    Args:
        data: whatever `mvce.fit` takes.
        from_: the time at which judging begins. Earlier rows are the trusted history, which by
            default is the first 14 periods.
        labels: a column that is true or not zero on known faults.
        out: a .parquet or .csv file for every row that was ever held.
        report: an HTML file for each group's distance over time.
        **options: those of `mvce run`, of which `time` is required.

    Examples:
        >>> import numpy as np
        >>> hours = np.arange(20 * 24)
        >>> level = np.where(hours == 17 * 24, 99, np.sin(hours))
        >>> table = {"at": hours.astype("M8[h]").astype("M8[s]"), "level": level}
        >>> [incident["from"] for incident in mvce.backtest(table, time="at").incidents]
        ['1970-01-18T00:00:00+00:00']
    """
    given: dict[str, Any] = dict(options)
    start = given.pop("from", from_)  # the flag's own name, which Python allows only through **
    return backtest_with(data, Options.of(given), start, labels, out, report)


def backtest_with(
    data: Any,
    options: Options,
    start: str | date | None,
    labels: str | None,
    out: str | os.PathLike[str] | None,
    report: str | os.PathLike[str] | None,
    progress: Progress | None = None,
    name: str | None = None,
) -> Backtest:
    """`backtest`, with checked options. `name` stands in the commands that it suggests."""
    if not options.time:
        raise InputError("A backtest needs --time, the column that has each row's time. Add that.")
    if labels is not None and labels in (*(options.columns or ()), *options.labels):
        raise InputError(
            f"--labels names {labels!r}, which another option uses. Name a column of its own."
        )
    options, inputs = replace(options, guard=True), sources_in(data)
    first_judged = None if start is None else moment_of(start, "--from", options)
    target = None if out is None else table_target(out, inputs)
    page = None if report is None else check_target(report, "HTML", inputs)
    named = {**options.labels, **({labels: "--labels"} if labels else {})}
    dataset = open_dataset(data, replace(options, window=None), labels=Labels(named))
    replay = Replay(options, name, labelled=bool(labels))
    with _writing(target, options, dataset.columns) as write:

        def record(rows: HeldRows) -> None:
            replay.note_held(rows)
            write(rows)

        meter, extra = Meter(options, progress), [labels] if labels else []
        guard = guard_for(meter, dataset, {}, record if target or labels else None, labels=extra)
        ranges = [some for some in guard.ranges if some.last != NO_TIME]
        if not ranges:
            raise InputError(
                f"{dataset.label} has no row with a time in {options.time!r}. Check --time."
            )
        periods, until = (
            Periods.of(options),
            moment_of(options.until, "--until", options) if options.until else now(),
        )
        first, last = min(r.first for r in ranges), min(max(r.last for r in ranges), until)
        replay.start = (
            periods.start(periods.at(first) + _TRUSTED) if first_judged is None else first_judged
        )
        if not first < replay.start <= last:
            raise InputError(
                f"The rows of {dataset.label} are from {as_text(first)} until {as_text(last)}, and "
                f"judging would begin at {as_text(replay.start)}. Give a --from between those, "
                "so that some rows are trusted and some are judged."
            )
        guard = replace(
            guard,
            window=(ALWAYS, until) if options.window or options.until else None,
            trusted=replay.start - 1,
            on_period=replay.note_period,
            on_rows=(lambda *rows: replay.note_faults(labels, *rows)) if labels else None,
        )
        replay.conclude(guard(Before(Ledger()), None, Action()))
    if page:
        from mvce.views.report.page import backtest_page  # Matplotlib is slow to load

        write_whole(page, backtest_page(replay))
    return Backtest(FORMAT, replay.periods, replay.incidents, replay.score(), _replay=replay)


@contextmanager
def _writing(
    target: Path | None, options: Options, columns: Sequence[str]
) -> Iterator[Callable[[HeldRows], None]]:
    if target is None:
        yield lambda rows: None
        return
    with HeldWriter(target, options, columns, last="incident") as writer:
        yield writer.add
