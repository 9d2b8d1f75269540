"""The progress bar of a terminal."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mvce.scan.scanner import SOLVING, Progress
from mvce.views.words import brief_count

_SETTLED = 0.25  # seconds; threads report in bursts, so a shorter span overstates the rate


class Pace:
    """The rows a second of the pass under way, from reports of its progress."""

    def __init__(self, now: float) -> None:
        self._pass: tuple[str, int] | None = None
        self._began = now
        self._first = self._last = (now, 0)

    def rate(self, name: str, done: int, total: int, now: float) -> float:
        # A pass does not announce its start, so at first it is timed from the report before it,
        # and then from its own first report, which leaves out any solving between the passes.
        if (name, total) != self._pass or done <= self._last[1]:
            self._pass, self._began, self._first = (name, total), self._last[0], (now, done)
        self._last = (now, done)
        since, before = self._first if now - self._first[0] >= _SETTLED else (self._began, 0)
        return (done - before) / max(now - since, 1e-6)


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """A callback that draws one passing line on standard error, or None if that is no terminal."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        progress.SpinnerColumn("line"),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(bar_width=24),
        progress.TextColumn("{task.fields[rows]}", markup=False),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,  # it would send the result to standard error
    )
    line = bar.add_task("opening the data", total=None, rows="")
    pace = Pace(time.perf_counter())

    def report(name: str, done: int, total: int) -> None:
        rate = pace.rate(name, done, total, time.perf_counter())
        rows = f"{brief_count(done)} of {brief_count(total)} rows, {brief_count(rate)} rows/s"
        rows = f"{done} of {total} digits" if name == SOLVING else rows
        rows = f"{done:,} of {total:,} groups" if name == "judge groups" else rows
        # One short of complete, or the spinner and the clock would stop while the solver works.
        bar.update(line, description=name, completed=done, total=total + 1, rows=rows)

    with bar:
        yield report
