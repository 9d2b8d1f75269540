"""How good the sample was on its own, and what it took to get from there to the result."""

import math

from mvce.results.result import Result
from mvce.views import words
from mvce.views.text.facts import Fact


def sampling(result: Result) -> list[Fact]:
    sample = result.sample
    share = words.percent(sample["rows"] / max(result.rows, sample["rows"], 1))
    text = f"{words.count(sample['rows'], 'row')} ({share})"
    if 0 < (cut := result.preview.get("cut", 0) if result.preview else 0) < sample["rows"]:
        text += f": the top {cut:,} by leverage, and {sample['rows'] - cut:,} from among the rest"
    lines = [Fact("Sample", text)]
    if "epsilon" in sample and (total := result.rank + (not result.centered)):
        held = words.percent(max(0, 1 - round(sample["epsilon"], 9) / total))
        lines.append(
            Fact("Its weight", f"{held} of the leverage, a measure of how unusual rows are")
        )
    if sample["gap"] is None:
        text = "missed a dimension of the data"
    elif result.options.get("repair") is False:
        text = "scaled to cover every row, it is the result"
    else:
        text = _short_by(sample["gap"])
    if (outside := sample.get("outside")) or sample.get("outside_exact"):
        floor = "" if sample.get("outside_exact") else "at least "
        text += f"; {floor}{words.count(outside or 0, 'row')} lay outside"
    rounds, read = result.work["rounds"], result.work["rows_read"]
    work = f"{words.count(rounds, 'round')} of solving; {words.count(read, 'row')} read"
    return [*lines, Fact("Its own ellipsoid", text), Fact("In all", work)]


def _short_by(gap: float) -> str:
    """A gap is twice the log of a ratio of volumes."""
    if gap < 1e-4:
        return "had the result's volume"
    return f"had {words.percent(math.exp(-gap / 2))} of the result's volume"
