"""Results and ellipsoids in a notebook: small tables that take the notebook's own colours."""

from collections.abc import Sequence
from html import escape

from mvce.results.ellipsoid import Ellipsoid
from mvce.results.groups import by_of
from mvce.results.version import Version
from mvce.views.text.account import Account
from mvce.views.text.facts import Fact, facts, verdict
from mvce.views.text.grid import Grid
from mvce.views.text.groups import group_table
from mvce.views.text.summary import GROUPS_SHOWN, ellipsoid_facts

_CELL = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'


def result_html(result: Version) -> str:
    table = _grid(group_table(result, GROUPS_SHOWN)) if by_of(result) else ""
    return _block(
        [*(alert.text for alert in Account(result).alerts(5)), verdict(result)],
        facts(result),
        table,
    )


def ellipsoid_html(ellipsoid: Ellipsoid) -> str:
    heading, lines = ellipsoid_facts(ellipsoid)
    return _block([heading], lines)


def _block(headings: Sequence[str], lines: Sequence[Fact], table: str = "") -> str:
    top = "".join(f"<p><strong>{escape(heading)}</strong></p>" for heading in headings)
    rows = "".join(
        f"<tr><th {_CELL}>{escape(label)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for label, text, _ in lines
    )
    # The classes keep MathJax from taking the dollar signs in columns' names for formulas.
    return f'<div class="tex2jax_ignore mathjax_ignore">{top}{table}<table>{rows}</table></div>'


def _grid(table: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "".join(
            f'<{tag} style="text-align: {"right" if numeric else "left"}">{escape(cell)}</{tag}>'
            for cell, numeric in zip(cells, table.numeric, strict=True)
        )

    rows = "</tr><tr>".join([row("th", table.headings), *(row("td", r) for r in table.rows)])
    return f"<table><tr>{rows}</tr></table><p>{escape(table.caption)}</p>"
