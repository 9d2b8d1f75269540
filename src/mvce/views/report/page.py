"""A result as one HTML page that needs nothing else: no script, no network, and not the data."""

import os
import re
from base64 import b64encode
from collections.abc import Iterable
from functools import cache, partial
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import jinja2
from markupsafe import Markup

import mvce
from mvce.base.errors import InputError
from mvce.base.io.user_files import write_whole
from mvce.base.threads import serial_blas
from mvce.monitor.replay import Replay
from mvce.pipeline.store.home import home_folder
from mvce.pipeline.store.incidents import StoredLedger
from mvce.pipeline.store.lookup import locate
from mvce.results.groups import by_of, column_of, keys_of, only_fit
from mvce.results.loading import load
from mvce.results.result import Result
from mvce.results.version import Version
from mvce.views import words
from mvce.views.extent import extent
from mvce.views.output import check_target, sources_in
from mvce.views.plots import charts, colours
from mvce.views.plots import shadows as plots
from mvce.views.plots.over_time import backtest_png
from mvce.views.plots.pairs import panels, previewed
from mvce.views.report import episode_plots, tables
from mvce.views.report.checked_rows import Checked, read_checked
from mvce.views.report.episodes import Episode
from mvce.views.report.shown import drawable, shown
from mvce.views.stored import stored_account
from mvce.views.text import backtest, changes, history
from mvce.views.text.account import Account
from mvce.views.text.facts import facts, verdict
from mvce.views.text.groups import drawn_groups, group_table
from mvce.views.text.reading import sources
from mvce.views.text.sampling import sampling

_GROUPS = 200  # in the table, of which the first few are unfolded
_VERSIONS = 100
_DRAWN, _DRAWN_GROUPS = 6, 100  # incidents, and the groups of a backtest


def report(
    result: Version | str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    home: str | os.PathLike[str] | None = None,
    rows: Any = None,
) -> str:
    """A result as one self-contained HTML page: what happened, and then the proof.

    Args:
        result: a result, the path of its file, or NAME[@VERSION], which adds the rows that the
            version holds and the dataset's incidents and recent versions.
        out: a file to write the page to, as well as returning it.
        home: where NAME is stored (default: $MVCE_HOME, then ./.mvce).
        rows: what `check` wrote to its `out`, as that file or as a table, to be drawn.

    Examples:
        >>> "covers all 3 rows" in mvce.report(mvce.fit([[0, 0], [0, 1], [1, 0]]))
        True
    """
    inputs, store = sources_in(rows), None
    if isinstance(result, str):
        result, location, store = locate(result, home_folder(home))
        inputs.append(location)
    elif isinstance(result, os.PathLike):
        inputs.append(str(Path(result)))
        result = load(result)
    elif not isinstance(result, Version):
        raise InputError(
            f"A report needs a result, its file or NAME[@VERSION], not {type(result).__name__}."
        )
    target = None if out is None else check_target(out, "HTML", [*inputs, *_data_files(result)])
    earlier: Iterable[Version] = ()
    account, stored = stored_account(store, result) if store else (Account(result), None)
    if store and (version := result.version):
        numbers = store.results.versions(max(version - _VERSIONS, 0))
        # A version of thousands of groups takes seconds to read, so fewer of those are listed.
        most = max(3, min(_VERSIONS, 20_000 // len(keys_of(result))))
        earlier = store.results.read([old for old in numbers if old < version][-most:])
    html = page(account, earlier, stored, None if rows is None else read_checked(result, rows))
    if target:
        write_whole(target, html)
    return html


@serial_blas()
def page(
    account: Account,
    earlier: Iterable[Version] = (),
    stored: StoredLedger | None = None,
    checked: Checked | None = None,
) -> str:
    """The page of a result, after some of its dataset's earlier versions, oldest first."""
    result, grouped = account.version, bool(by_of(account.version))
    lines = [fact for fact in facts(result, most=12) if fact.label != "Drift"]
    can_draw = drawable(account) if stored else []
    drawn = {
        some.entry["id"]: {
            "charts": some.charts,
            "episode": some.episode and _episode(some.episode),
        }
        for some in (shown(account, stored, can_draw[:_DRAWN]) if stored else ())
    }
    return _template("report.html").render(
        result=result,
        account=account,
        title=_title(result),
        drawn_incidents=drawn,
        undrawn=len(can_draw) - len(drawn),
        action=_sentence(account.action()),
        growth=_change(account),
        checked=checked,
        checked_episodes=[(t, _episode(e)) for t, e in (checked.episodes if checked else ())],
        groups=group_table(account.marked, _GROUPS) if grouped else None,
        verdict=verdict(result),
        support_rows=sum(map(len, column_of(result, "support"))),
        cautions=[fact for fact in lines if fact.caution],
        facts=[*(fact for fact in lines if not fact.caution), *tables.provenance(result)],
        **_versions(earlier, account),
        **_shape(*drawn_groups(account.marked), grouped=grouped),
    )


def backtest_page(replay: Replay) -> str:
    """A backtest's summary, its incidents, and each group's distance over time."""
    cases, length, charts = replay.cases_by_group(), replay.length, []
    for group in sorted(replay.peaks, key=lambda group: (-len(cases[group]), str(group)))[
        :_DRAWN_GROUPS
    ]:
        peaks = [(p * length + length // 2, *figures) for p, figures in replay.peaks[group].items()]
        spans = [ends for case in cases[group] if (ends := case.ends)]
        key = dict(zip(replay.options.by or (), replay.keys[group], strict=True))
        charts.append((words.group(key), backtest_png(peaks, spans, replay.faults(group))))
    return _template("backtest.html").render(
        title=replay.name or "Backtest",
        verdict=backtest.verdict(replay),
        facts=backtest.facts(replay),
        remedies=list(backtest.remedies(replay)),
        incidents=backtest.table(replay),
        charts=charts,
        groups=len(replay.peaks),
    )


def _change(account: Account) -> str:
    result = account.version
    text = _sentence(changes.drift(result, account.newly_held))
    if by_of(result) and (moved := changes.changed(result)):
        key, change = moved[0]
        text += f" The most changed is {words.group(key)}: {changes.briefly(change)}."
    return text


def _sentence(text: str) -> str:
    return text and f"{text[0].upper()}{text[1:].removesuffix('.')}."


def _episode(episode: Episode) -> dict[str, Any]:
    names = episode.group.columns
    return {
        "of": episode,
        "shadows": [
            ([words.name(names[j]) for j in pair], episode_plots.marked_png(episode, pair))
            for pair in episode_plots.telling(episode)
        ],
        "distance": partial(episode_plots.distance_png, episode),
        "order": episode_plots.order_name(episode),
        "farthest": tables.farthest_rows(episode),
    }


def _versions(earlier: Iterable[Version], account: Account) -> dict[str, Any]:
    """One version at a time is in memory, since each may have many groups."""
    lines, points, last = [], [], account.version
    for result in chain(earlier, [last]):
        lines.append(history.line(result, account))
        if (one := only_fit(result)) and not by_of(last):
            points.append(charts.Point.of(one))
    cut = f"These are the newest {len(lines)} versions. `mvce history --all` lists every one."
    cut *= lines[0]["Version"].isdecimal() and int(lines[0]["Version"]) > 1
    return {
        "versions": history.table(lines[::-1])._replace(caption=cut),
        "volume_chart": charts.volume_png(points),
        "drift_chart": charts.drift_png(points),
    }


def _shape(one: Result, *others: Result, grouped: bool) -> dict[str, Any]:
    """The sections on one ellipsoid: the only one, or that of the first group."""
    reach = extent(one.ellipsoid)
    return {
        "one": one,
        "others": len(others),
        "shadows": [
            ([words.name(one.columns[j]) for j in pair], plots.shadow_png(one, pair, others))
            for pair in panels(one)
        ],
        "drawn": {which: len(previewed(one, which)) for which in ("rows", "support")},
        "ranges": tables.ranges(one, reach),
        "support": tables.support(one, reach),
        "sampling": [] if grouped else sampling(one),
        "leverage": charts.leverage_png(one),
    }


def _data_files(result: Version) -> list[str]:
    """The files that a result names. Its lake is not listed, and may be gone or out of reach."""
    support = (row["file"] or "" for rows in column_of(result, "support") for row in rows)
    return [path for path in {*sources(result), *support} if os.path.isfile(path)]  # noqa: PTH113 - it never raises


def _title(result: Version) -> str:
    if result.dataset:
        return result.dataset
    # The last part that has no wildcard; the page's details give the sources in full.
    parts = (PurePosixPath(source.replace("\\", "/")).parts for source in sources(result))
    tails = [next((p for p in reversed(path) if "*" not in p), "*") for path in parts]
    return words.names(list(dict.fromkeys(tails)), 2) or "Data in memory"


def _with_code(text: str) -> Markup:
    """Text as HTML, with its flags and `commands` set as code."""
    pieces = re.split(r"((?<!\S)--[a-z][a-z-]+(?: \d+%?)?|`mvce [^`]+`)", text)
    return Markup().join(
        Markup("<kbd>{}</kbd>").format(piece.strip("`")) if at % 2 else piece
        for at, piece in enumerate(pieces)
    )


@cache
def _template(name: str) -> jinja2.Template:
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
        words=words, colours=colours, bins=tables.BINS, version=mvce.__version__
    )
    return environment.get_template(name)
