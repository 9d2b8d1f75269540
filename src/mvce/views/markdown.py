"""An account as Markdown, for the Prefect UI. Names of columns, groups and files stay text."""

import base64
import re
from collections.abc import Sequence

from mvce.results.groups import by_of, only_fit
from mvce.results.result import Result
from mvce.views import words
from mvce.views.text.account import Account, Notice
from mvce.views.text.facts import Fact, facts, verdict
from mvce.views.text.grid import Grid
from mvce.views.text.groups import group_table
from mvce.views.text.sampling import sampling

_GROUPS = _ALERTS = 20
_PAST = 10


def summary(account: Account) -> list[str]:
    """The paragraphs of a run's summary."""
    version = account.version
    parts = [text(("" if account.is_new else "Nothing changed. ") + account.status())]
    for alert in account.alerts(_ALERTS):
        parts += notice(alert, bold=True)
    for other in filter(None, [account.held(), *account.warnings()]):
        parts += notice(other)
    if earlier := account.earlier(_PAST):
        parts += ["### Earlier incidents", table(earlier)]
    if by_of(version):
        parts += ["### Groups", table(group_table(account.marked, _GROUPS))]
    parts += [text(verdict(version)), _list(facts(version, newly_held=account.newly_held))]
    if one := only_fit(version):
        parts += ["### The sample that it was solved on", _list([*sampling(one), _gaps(one)])]
    return parts


def notice(said: Notice, *, bold: bool = False) -> list[str]:
    """Commands go in a block of code, where nothing is escaped, so that they can be pasted."""
    head = f"**{text(said.text)}**" if bold else text(said.text)
    lines = "\n".join(said.commands)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", lines))])
    return [f"{head} {text(said.advice)}".rstrip(), *[f"{fence}\n{lines}\n{fence}"] * bool(lines)]


def image(png: bytes, description: str) -> str:
    return f"![{description}](data:image/png;base64,{base64.b64encode(png).decode()})"


def table(grid: Grid) -> str:
    rule = ["--:" if numeric else ":--" for numeric in grid.numeric]
    head, *rows = ([text(cell) for cell in row] for row in (grid.headings, *grid.rows))
    lines = (f"| {' | '.join(row)} |" for row in (head, rule, *rows))
    return "\n".join([*lines, "", text(grid.caption)])


def text(plain: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"[\\`*_\[\]<>|~&#!$]", r"\\\g<0>", words.plain(plain))


def _list(lines: Sequence[Fact]) -> str:
    """No table, since the UI does not wrap a table's cells."""
    return "\n".join(f"- **{text(fact.label)}:** {text(fact.text)}" for fact in lines)


def _gaps(result: Result) -> Fact:
    gaps = {
        "proven over all rows": result.gap_bound,
        "of the sample, before repair": result.sample["gap"],
        "of equal weights on the sample": result.sample.get("initial_gap"),
        "at most, in theory, for those weights": result.sample.get("initial_gap_bound"),
    }
    known = (f"{words.number(gap, 3)} {what}" for what, gap in gaps.items() if gap is not None)
    return Fact("Gaps", f"{'; '.join(known)}. A gap of 0.02 is 1% more volume than the smallest.")
