"""How one version follows another: when a run adds the next, and what that says of the last."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Finding, Intake, State
from mvce.results.version import Version


class Outcome(NamedTuple):
    """What a run came to."""

    version: Version  # with this run's work, even if an earlier run stored it
    is_new: bool
    state: State  # for the next run


def finished(meter: Meter, version: Version, intake: Intake) -> Version:
    """A version with its whole cost and its window. Rows with no time count as skipped."""
    if intake.window and (without := intake.window.get("rows_without_time")):
        missing = {**version.missing, str(meter.options.time): without}
        version = replace(version, rows_skipped=version.rows_skipped + without, missing=missing)
    cost = meter.work(version.work["rounds"], version.work.get("iterations", 0))
    return replace(version, work=version.work | cost, window=intake.window)


def advance(meter: Meter, name: str, last: State, intake: Intake, finding: Finding) -> Outcome:
    """Make a finding the dataset's next version, unless the last one says the same."""
    from mvce.monitor.guard.identity import value_hashes  # pyarrow is slow to load
    from mvce.pipeline import guarding

    previous, fingerprint = last.version, fingerprint_of(intake)
    version = finished(meter, finding.version, intake)
    source = {**version.source, "fingerprint": fingerprint}
    version = replace(version, source=source, dataset=name, version=last.number)
    version = guarding.with_guard(version, intake, previous)
    guarded = intake.guarded
    if previous and not (guarded and guarded.changed) and _repeats(previous, version):
        work = version.work | {"cached": [*version.work["cached"], "persist"]}
        version, is_new = replace(previous, work=work), False
    else:
        now = datetime.now(UTC).isoformat(timespec="microseconds")
        version, is_new = replace(version, finished_at=now), True
        if previous:
            same_rows = same_input(previous, fingerprint) and not version.action
            version = finding.with_drift(previous, version, same_rows)
    checkpoint = last.checkpoint
    if is_new or not checkpoint:
        blocks, memo = tuple(block.key for block in intake.recent.blocks), guarded and guarded.memo
        checkpoint = replace(finding.checkpoint(), blocks=blocks, guard=memo, times=intake.times)
    if not is_new:
        return Outcome(version, False, replace(last, version=version, checkpoint=checkpoint))
    guard = last.guard and last.guard._replace(watches=guarded and guarded.watches)
    if guard and guarded:
        for case in guarded.ledger.cases:
            if case.version == version.version:
                case.finished_at = version.finished_at
        guard = guard._replace(ledger=guarded.ledger)
    trimmed = value_hashes(finding.trimmed.values) if len(finding.trimmed) else None
    return Outcome(version, True, State(version, last.number + 1, checkpoint, guard, trimmed))


def fingerprint_of(intake: Intake) -> str:
    """Text that differs whenever the listed rows or the window do."""
    from mvce.sources.manifest import digest

    listed: str = getattr(intake.listed, "fingerprint", "")
    return digest(listed, intake.window) if intake.window else listed


def same_input(previous: Version | None, fingerprint: str) -> bool:
    return bool(previous and previous.source.get("fingerprint") == fingerprint)


def _repeats(previous: Version, version: Version) -> bool:
    """Whether a version only says again what the previous one says.

    The same input and options can end differently after an upgrade, and that is worth a version.
    """
    from mvce.pipeline.grouped import same_fits

    return (
        previous.version == (version.version or 0) - 1  # no damaged version follows it
        and not version.action
        and same_input(previous, version.source["fingerprint"])
        and (previous.options, previous.rows_held) == (version.options, version.rows_held)
        and same_fits(previous, version)
    )
