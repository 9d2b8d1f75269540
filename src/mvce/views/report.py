"""A result as one HTML page that needs nothing else: no script, no network, and not the data."""

import os
import re
from base64 import b64encode
from collections.abc import Sequence
from functools import cache
from pathlib import Path, PurePosixPath

import jinja2
from markupsafe import Markup

import mvce
from mvce.errors import InputError
from mvce.io.user_files import write_whole
from mvce.loading import load
from mvce.result import Result
from mvce.store.home import home_folder
from mvce.store.lookup import locate
from mvce.threads import serial_blas
from mvce.views import canvas, changes, charts, plots, tables, words
from mvce.views.extent import extent
from mvce.views.facts import facts, verdict
from mvce.views.output import check_target
from mvce.views.reading import sources


def report(
    result: Result | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    home: str | os.PathLike[str] | None = None,
) -> str:
    """A result as one self-contained HTML page.

    Args:
        result: a result, the path of its file, or NAME[@VERSION], which adds the dataset's
            versions up to that one.
        out: a file to write the page to, as well as returning it.
        home: where NAME is stored (default: $MVCE_HOME, then ./.mvce).

    Example:
        >>> "covers all 3 rows" in mvce.report(mvce.fit([[0, 0], [0, 1], [1, 0]]))
        True
    """
    history: list[Result] = []
    inputs: list[str] = []
    if isinstance(result, str | os.PathLike):
        if isinstance(result, str):
            result, location, dataset = locate(result, home_folder(home))
        else:
            location, dataset = str(Path(result)), None
            result = load(result)
        inputs.append(location)
        if dataset:
            numbers = [old for old in dataset.results.versions() if old <= (result.version or 0)]
            history = list(dataset.results.read(numbers))
    elif not isinstance(result, Result):
        raise InputError(
            f"A report needs a result, its file or NAME[@VERSION], not {type(result).__name__}."
        )
    target = None if out is None else check_target(out, "HTML", [*inputs, *_data_files(result)])
    html = page(result, history)
    if target:
        write_whole(target, html)
    return html


@serial_blas()
def page(result: Result, history: Sequence[Result] = ()) -> str:
    """The page of a result, after its dataset's versions so far, oldest first."""
    reach = extent(result.ellipsoid)
    lines = facts(result, most=12)
    if len(history) > 1:  # the section on versions opens with the drift
        lines = [fact for fact in lines if fact.label != "Drift"]
    return _template().render(
        result=result,
        title=_title(result),
        verdict=verdict(result),
        cautions=[fact for fact in lines if fact.caution],
        facts=[*(fact for fact in lines if not fact.caution), *tables.provenance(result)],
        shadows=[
            ([words.name(result.columns[j]) for j in pair], plots.shadow_png(result, pair))
            for pair in plots.panels(result)
        ],
        drawn={which: len(plots.previewed(result, which)) for which in ("rows", "support")},
        ranges=tables.ranges(result, reach),
        support=tables.support(result, reach),
        sampling=tables.sampling(result),
        leverage=charts.leverage_png(result),
        drift=changes.drift(result),
        history=history,
        volume_chart=charts.volume_png(history),
        drift_chart=charts.drift_png(history),
    )


def _data_files(result: Result) -> list[str]:
    """The files that a result names. Its lake is not listed, and may be gone or out of reach."""
    named = {*sources(result), *(row["file"] or "" for row in result.support)}
    return [path for path in named if os.path.isfile(path)]  # noqa: PTH113 - it never raises


def _title(result: Result) -> str:
    if result.dataset:
        return result.dataset
    # The last part that has no wildcard; the page's details give the sources in full.
    parts = (PurePosixPath(source.replace("\\", "/")).parts for source in sources(result))
    tails = [next((p for p in reversed(path) if "*" not in p), "*") for path in parts]
    return words.names(list(dict.fromkeys(tails)), 2) or "Data in memory"


def _with_code(text: str) -> Markup:
    """Text as HTML, with its flags and `commands` set as code."""
    pieces = re.split(r"((?<!\S)--[a-z][a-z-]+(?: \d+%?)?|`mvce \w+`)", text)
    return Markup().join(
        Markup("<kbd>{}</kbd>").format(piece.strip("`")) if at % 2 else piece
        for at, piece in enumerate(pieces)
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        data_url=lambda png: f"data:image/png;base64,{b64encode(png).decode()}",
        grouped="{:,}".format,
        with_code=_with_code,
    )
    environment.globals.update(
        words=words, colours=canvas, bins=tables.BINS, version=mvce.__version__
    )
    return environment.get_template("report.html")
