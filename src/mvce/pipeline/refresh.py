"""The score stage of a refresh, spared whatever reading the last version's checkpoint allows."""

import math

import numpy as np

from mvce.base.options import Options
from mvce.method.stages.score import Scores, score
from mvce.method.trim.remask import remasked
from mvce.pipeline.store.checkpoint import Checkpoint
from mvce.results.ellipsoid import metric_of
from mvce.results.result import Result
from mvce.scan.counting import CountOutside
from mvce.scan.scanner import Scanner, Together
from mvce.sources.transforms.mask import Masked
from mvce.sources.transforms.subset import Subset, arrived


def score_after(
    previous: Result,
    checkpoint: Checkpoint,
    scanner: Scanner,
    untrimmed: Scanner,
    options: Options,
    *,
    usable: bool,
) -> Scores:
    """The scores, and how the new rows lie. `usable` says that the options suit the checkpoint."""
    earlier, dataset = checkpoint.state if usable else None, scanner.dataset
    scores = score(scanner, options, earlier, persistent=True)
    state, ranking, hidden = scores.state, checkpoint.ranking, checkpoint.hidden
    if earlier and ranking and hidden and isinstance(dataset, Masked) and state.ellipsoid is None:
        state = remasked(state, dataset, earlier, ranking.keys, hidden)
    if usable and not options.trim and not isinstance(dataset, Subset) and not previous.rows_held:
        return scores  # which counted the new rows as it read them
    new = np.flatnonzero(arrived(checkpoint.listing.keys, untrimmed.dataset)).tolist()
    old = metric_of(previous.ellipsoid)
    every = CountOutside(old, radius=math.nan)  # no row is within that
    return Scores(state, *untrimmed.run(Together((every, CountOutside(old))), "drift", new))
