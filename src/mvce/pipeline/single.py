"""The stages of one ellipsoid that go on from the last run. `method/stages/` has the rest."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mvce.base.options import options_in
from mvce.method.limits.history import history_of
from mvce.method.limits.limit import alarm_limit
from mvce.method.stages import conclude as concluding
from mvce.method.stages import score as scoring
from mvce.method.stages.recount import count_trimmed, recounted
from mvce.method.stages.repair import Proof
from mvce.method.stages.score import Scores
from mvce.method.stages.select import Sample
from mvce.method.trim.choice import choose_outliers
from mvce.method.trim.passes import TakeRows
from mvce.method.trim.remask import hidden_ids, hidden_rows, remasked
from mvce.pipeline.meter import Meter
from mvce.pipeline.state import Checkpoint, Finding, State
from mvce.results.ellipsoid import metric_of
from mvce.results.groups import fits_of, only_fit
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.scan.counting import CountComplete, CountOutside
from mvce.scan.dataset import Dataset, Wrapper
from mvce.scan.rows import Rows
from mvce.scan.scanner import Scanner, Together
from mvce.sources.transforms.mask import Masked, Outliers

# What must be the same for the last run's summaries to serve. Blocks' keys speak for the reading.
_SHAPE_THE_SUMMARIES = options_in("score")


def trim(meter: Meter, dataset: Dataset, last: State | None) -> Outliers | None:
    """Choose the outliers to leave out. `last` is None if no later run will go on from this one."""
    earlier = last and last.checkpoint_for(dataset, meter.options, _SHAPE_THE_SUMMARIES)
    ranking = earlier.ranking if earlier else None
    return choose_outliers(meter.scanner(dataset), meter.options, ranking, persistent=bool(last))


def score(meter: Meter, scanner: Scanner, last: State | None) -> Scores:
    """Rank the rows by leverage, and count the new rows that lie outside the last ellipsoid."""
    options, dataset = meter.options, scanner.dataset
    previous = only_fit(last.version) if last else None
    if not (last and previous and (checkpoint := last.checkpoint_for(dataset, options, ()))):
        return scoring.score(scanner, options, persistent=bool(last))
    from mvce.sources.transforms import anchored  # pyarrow is slow to load
    from mvce.sources.transforms.subset import arrived

    usable = last.checkpoint_for(dataset, options, _SHAPE_THE_SUMMARIES) is not None
    earlier = checkpoint.state if usable else None
    scores = scoring.score(scanner, options, earlier, persistent=True)
    state, ranking, hidden = scores.state, checkpoint.ranking, checkpoint.hidden
    if earlier and ranking and hidden and isinstance(dataset, Masked) and state.ellipsoid is None:
        state = remasked(state, dataset, earlier, ranking.keys, hidden)
    if usable and not options.trim and not isinstance(dataset, Wrapper) and not previous.rows_held:
        return scores  # which counted the new rows as it read them
    untrimmed = dataset.whole if isinstance(dataset, Masked) else dataset
    known = (*checkpoint.blocks, anchored.KEY)  # the rows of a kept envelope are never new
    new = np.flatnonzero(arrived(known, untrimmed)).tolist()
    old = metric_of(previous.ellipsoid)
    counts = meter.scanner(untrimmed).run(
        Together((CountComplete(), CountOutside(old))), "drift", new
    )
    return Scores(state, *counts)


def conclude(
    meter: Meter,
    scanner: Scanner,
    scores: Scores,
    sample: Sample,
    proof: Proof,
    recount: Callable[[Callable[[], int]], int] = lambda count: count(),
) -> Finding:
    """The proof as a result, with its limits and labels. `recount` may cache its one read."""
    options, dataset = meter.options, scanner.dataset
    work = meter.work(proof.rounds, proof.iterations)
    result = concluding.conclude(dataset, sample, proof, options, work)
    checkpoint, trimmed = Checkpoint(state=proof.state), Rows.none(len(dataset.columns))
    if isinstance(dataset, Masked):
        whole, hidden = meter.scanner(dataset.whole), hidden_rows(dataset)
        result = recounted(result, dataset, recount(partial(count_trimmed, whole, dataset, result)))
        ranking = dataset.outliers.ranking if dataset.outliers else None
        checkpoint = replace(checkpoint, ranking=ranking, hidden=hidden)
        if options.guard:
            take = TakeRows(hidden_ids(dataset), len(dataset.columns))
            trimmed = hidden or whole.run(take, "trim")
    if options.alarm_at or options.guard:
        limit = alarm_limit(history_of(proof, scanner, options), options)
        result = replace(result, **limit._asdict())
    if options.labels:
        _add_ids(result, dataset, proof, list(options.labels))

    def with_drift(previous: Version, version: Version, same_rows: bool) -> Version:
        from mvce.monitor import drift  # pyarrow is slow to load

        if not (old := only_fit(previous)):
            return version
        new, outside = (0, 0) if same_rows else (scores.new_rows, scores.new_rows_outside)
        support = proof.final.support.rows.values
        return replace(
            version, drift=drift.measure(old, fits_of(version)[0], new, outside, support)
        )

    return Finding(result, with_drift, trimmed, lambda: checkpoint)


def _add_ids(result: Result, dataset: Dataset, proof: Proof, names: list[str]) -> None:
    from mvce.sources.transforms.labels import json_rows, labels_at  # pyarrow is slow to load

    labels = json_rows(labels_at(dataset, names, proof.final.support.rows.ids))
    for row, values in zip(result.support, labels, strict=True):
        row["id"] = values
