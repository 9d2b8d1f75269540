"""Results and ellipsoids in a notebook: small tables that take the notebook's own colours."""

from collections.abc import Sequence
from html import escape

from mvce.ellipsoid import Ellipsoid
from mvce.result import Result
from mvce.views.facts import Fact, facts, verdict
from mvce.views.summary import ellipsoid_facts

_CELL = 'style="text-align: left; vertical-align: top; white-space: pre-wrap"'


def result_html(result: Result) -> str:
    return _table(verdict(result), facts(result))


def ellipsoid_html(ellipsoid: Ellipsoid) -> str:
    return _table(*ellipsoid_facts(ellipsoid))


def _table(heading: str, lines: Sequence[Fact]) -> str:
    rows = "".join(
        f"<tr><th {_CELL}>{escape(label)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for label, text, _ in lines
    )
    # The classes keep MathJax from taking the dollar signs in columns' names for formulas.
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><strong>{escape(heading)}</strong></p><table>{rows}</table></div>"
    )
