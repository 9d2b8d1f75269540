"""All that is public. A release may add to these lists, and never changes or removes an entry."""

import doctest
import inspect
import json
import re
from dataclasses import asdict, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints, is_typeddict

import numpy as np
import pytest

import mvce
from mvce.api.check import CHECK_OPTIONS
from mvce.base.keywords import CheckKeywords, EnvelopeKeywords
from mvce.base.options import Options
from mvce.cli import COMMANDS, main, parser_of
from mvce.results.incident import Incident, IncidentState, Kind

ROOT = Path(__file__).parents[1]
ROWS = np.random.default_rng(0).standard_normal((50, 2))

FUNCTIONS = {
    "backtest": "(data, *, from_=None, labels=None, out=None, report=None, **options)",
    "check": "(ellipsoid, data, *, out=None, home=None, **options)",
    "design": (
        "(data, runs, *, model='linear', factors=None, distinct=False, augment=None, out=None, "
        "**options)"
    ),
    "fit": "(data, **options)",
    "leverage_scores": "(data, *, scores='exact', **options)",
    "load": "(path)",
    "report": "(result, *, out=None, home=None, rows=None)",
}
TYPES = "Ellipsoid Groups InputError MvceError Result"
GEOMETRY = "center transform flat columns rank shape radii axes log_volume"
METHODS = {
    "bounding_box": "()",
    "contains": "(X)",
    "distance": "(X)",
    "plot": "(ax=None, *, columns=None, **style)",
    "project": "(columns)",
    "sample": "(n, *, seed=None)",
    "to_polars": "()",
    "to_sql": "(dialect='duckdb')",
}
KEYS = {  # by the page that describes them
    "formats.md": """
        format status reason columns centered rank center transform flat log_volume gap_bound rows
        rows_skipped rows_trimmed missing left_out options source dataset version finished_at
        support support.file support.row support.weight
        sample sample.rows sample.gap sample.epsilon sample.initial_gap sample.initial_gap_bound
        sample.outside sample.outside_exact
        work work.rows_read work.rounds work.iterations work.kernel work.seconds work.cached
        dominant dominant.rows dominant.rows_exact dominant.volume_ratio
        drift drift.previous drift.volume_ratio drift.center_shift drift.stretch
        drift.stretch_columns drift.new_rows drift.new_rows_outside drift.note
        preview preview.rows preview.support preview.leverage preview.cut
        key alarm_at guard_at learning rows_held action id_like support.id work.groups_solved
        window window.from window.until window.rows_without_time
        window.rows_after window.groups_absent window.absent
        incidents incidents.key incidents.rows incidents.distance incidents.columns
        incidents.repeats incidents.id incidents.kind incidents.state incidents.from incidents.until
    """,
    "check.md": """
        format rows outside off_flat rows_skipped missing options
        worst worst.file worst.row worst.distance worst.columns worst.shares worst.id
        alarms alarm_at rows_unknown unknown unknown.key unknown.rows groups_with_alarms
        groups groups.key groups.rows groups.outside groups.alarms groups.alarm_at
        filter filter.where filter.fit_where filter.rows_dropped filter.files_dropped
    """,
    "design.md": """
        format runs runs.file runs.row efficiency parameters columns centered
        rows rows_skipped rows_trimmed runs_made model terms dropped factors
        left_out left_out.reason left_out.flag
    """,
}
BACKTEST = "format periods incidents labels"
LABELS = """
    faults faults.key faults.from faults.until faults.delay_seconds
    caught missed median_delay_seconds normal_periods false_incident_ids
"""
KINDS = "outside silent missing frozen manual"
STATES = "open closed accepted"
WHERE_THEY_APPLY = "key alarm_at guard_at learning rows_held action id_like window incidents"
GROUPS = """
    format by columns centered status gap_bound rows rows_skipped rows_trimmed missing groups_empty
    left_out options source dataset version finished_at drift work incidents
"""
HISTORY = """
    dataset version finished_at status rows rows_skipped rows_trimmed rank log_volume gap_bound
    sample drift options work
"""
DEFAULTS = {
    **dict.fromkeys(["columns", "exclude", "where", "epsilon", "alpha", "sample_size", "table"]),
    **dict.fromkeys(["delimiter", "decimal", "thousands", "encoding", "header", "skip_rows"]),
    **dict.fromkeys(["header_rows", "totals"]),
    **dict.fromkeys(["by", "time", "window", "until", "id", "alarm_at"]),
    **dict.fromkeys(["time_format", "time_zone", "period", "accept_after", "keep"]),
    "guard": False,
    "centered": False,
    "tol": 1e-9,
    "trim": 0,
    "memory": 2**30,
    "seed": 0,
    "sketch": 0,
    "scores": "pilot",
    "sampler": "top",
    "solver": "wa-newton",
    "start": "kumar-yildirim",
    "repair": True,
    "missing_value": (),
}
CHOICES = {
    "scores": ("pilot", "exact", "srht", "salsa"),
    "sampler": ("top", "leverage", "uniform"),
    "solver": ("wa-newton", "wa", "fixed-point"),
    "start": ("kumar-yildirim", "khachiyan"),
}
READING = """
    --where --memory --missing-value --table
    --delimiter --decimal --thousands --encoding --header --no-header --skip-rows
    --header-rows --totals --no-totals
"""
OPTIONS = f"""
    {READING} --columns --exclude --centered --tol --trim --seed
    --scores --sampler --epsilon --alpha --sample-size --solver --start --sketch --no-repair
"""
ENVELOPE = "--by --time --window --until --id --alarm-at --time-format --time-zone"
GUARD = "--guard --period --accept-after --keep"
FLAGS = {
    "backtest": f"{OPTIONS} {ENVELOPE} {GUARD} --from --labels --out --report --name --json",
    "incidents": "--out --home --json --open",
    "accept": "--group --home --json --incident",
    "hold": "--from --until --group --home --json",
    "revert": "--home --json",
    "sql": "--dialect --home",
    "fit": f"{OPTIONS} {ENVELOPE} --out --json",
    "run": f"{OPTIONS} {ENVELOPE} {GUARD} --name --dask --home --json",
    "history": "--home --json --all",
    "show": "--home --json",
    "forget": "--keep --all --home",
    "check": f"{READING} --id --alarm-at --out --strict --home --json",
    "report": "--out --rows --home",
    "design": f"{OPTIONS} --runs --model --factors --distinct --augment --out --json",
    "serve": "--port --host --home",
    "notify": "--home",
    "generate": "--days --rows --dims --files --seed --out",
    "study": f"""
        {READING} --kind --rows --dims --seeds --samplers --sizes --deltas --limit --out --home
        --columns --exclude --centered --no-centered --tol --seed --scores --solver --start
    """,
}


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def signature(function):
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def public(value):
    return {name for name in dir(value) if not name.startswith("_")}


def flags_in(text):
    return set(re.findall(r"--[a-z][a-z-]*", text))


def named_in_row(title):
    """The names in a row of one of the reference's tables."""
    [row] = re.findall(rf"^\| {title} \|(.*)", page("reference.md"), re.MULTILINE)
    return set(re.findall(r"`(\w+)(?:\(\))?`", row))


def keys_of(kind, prefix=""):
    """The dotted names of a record's fields, and of the records within them."""
    if not (is_dataclass(kind) or is_typeddict(kind)):
        return {key for part in get_args(kind) for key in keys_of(part, prefix)}
    return {
        key
        for name, field in get_type_hints(kind).items()
        for key in (prefix + name, *keys_of(field, f"{prefix}{name}."))
    }


def test_the_package():
    assert public(mvce) == set(mvce.__all__) == {*FUNCTIONS, *TYPES.split()}
    assert {name: signature(getattr(mvce, name)) for name in FUNCTIONS} == FUNCTIONS
    assert {ValueError, mvce.MvceError} <= set(mvce.InputError.__mro__)
    listed = set(re.findall(r"`mvce\.(\w+)(\(.*?\))?`", page("reference.md")))
    others = {(name, "") for name in (*TYPES.split(), "__version__", "fit", "backtest")}
    assert listed == {*FUNCTIONS.items(), *others}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_an_example_that_runs(name):
    [example] = doctest.DocTestFinder().find(getattr(mvce, name), globs={"mvce": mvce})
    failed, tried = doctest.DocTestRunner().run(example)
    assert (failed, tried > 0) == (0, True)


def test_the_typed_keywords_are_the_options():
    fit = get_type_hints(EnvelopeKeywords)
    assert {*fit, "by", "guard", "period", "accept_after", "keep"} == set(DEFAULTS)
    assert {name: get_args(fit[name]) for name in CHOICES} == CHOICES
    assert set(get_type_hints(CheckKeywords)) == set(CHECK_OPTIONS)


def test_the_ellipsoid():
    ellipsoid = mvce.fit(ROWS).ellipsoid
    assert public(ellipsoid) == {*GEOMETRY.split(), *METHODS}
    assert {name: signature(getattr(ellipsoid, name)) for name in METHODS} == METHODS
    rows = re.findall(r"^\| `(.*?)` \|", page("geometry.md"), re.MULTILINE)
    geometric = (item for item in METHODS.items() if not item[0].startswith("to_"))
    assert set(rows) == {*GEOMETRY.split(), *map("".join, geometric)}
    assert named_in_row("An `Ellipsoid`") == public(ellipsoid)


@pytest.mark.parametrize(
    ("name", "make", "extra"),
    [
        ("formats.md", lambda: mvce.fit(ROWS), {"ellipsoid"}),
        ("check.md", lambda: mvce.check(mvce.fit(ROWS), 2 * ROWS), set()),
        ("design.md", lambda: mvce.design(ROWS, 5), set()),
    ],
    ids=["result", "check", "design"],
)
def test_what_is_returned_and_its_json(name, make, extra):
    value, keys = make(), set(KEYS[name].split())
    assert keys_of(type(value)) == keys
    top = {key for key in keys if "." not in key}
    absent = WHERE_THEY_APPLY.split() if isinstance(value, mvce.Result) else ()
    assert set(json.loads(value.to_json())) == top.difference(absent)
    assert public(value) == {*top, "to_json", *extra}
    text = page(name) + page("pipeline.md") * (name == "formats.md")  # which explains the drift
    assert [key for key in keys if f"`{key.rpartition('.')[2]}`" not in text] == []


def test_a_backtest_and_its_json():
    hours = np.arange(20 * 24)
    is_fault = hours == 17 * 24
    table = {
        "at": hours.astype("M8[h]").astype("M8[s]"),
        "level": np.where(is_fault, 99, np.sin(hours)),
        "fault": is_fault,
    }
    found = mvce.backtest(table, time="at", labels="fault")
    written = json.loads(found.to_json())
    assert set(written) == set(BACKTEST.split())
    assert public(found) == named_in_row("What `backtest` returns") == {*written, "to_json"}
    assert keys_of(get_type_hints(type(found))["labels"]) == set(LABELS.split())
    assert set(written["labels"]) == {key for key in LABELS.split() if "." not in key}
    names = {key.rpartition(".")[2] for key in f"{BACKTEST} {LABELS}".split()}
    assert [name for name in names if f"`{name}`" not in page("backtest.md")] == []
    [incident] = written["incidents"]
    assert {*incident, "repeats"} == keys_of(Incident) == named_in_row("An incident")


def test_the_kinds_and_states_of_an_incident():
    assert (get_args(Kind), get_args(IncidentState)) == ((*KINDS.split(),), (*STATES.split(),))
    text = page("reference.md")
    assert [word for word in f"{KINDS} {STATES}".split() if f"`{word}`" not in text] == []


def test_groups_and_their_json():
    groups = mvce.fit({"unit": [1, 1, 2], "x": [1, 2, 3]}, by="unit")
    assert set(json.loads(groups.to_json())) == {*GROUPS.split(), "groups"}
    methods = "to_json to_sql to_polars get keys values items"
    assert public(groups) == set(f"{GROUPS} {methods} window id_like rows_held action".split())


def test_the_json_of_history(tmp_path, capsys):
    folder = tmp_path / "results" / "lake"
    folder.mkdir(parents=True)
    stored = {**json.loads(mvce.fit(ROWS).to_json()), "dataset": "lake", "version": 1}
    (folder / "000001.json").write_text(json.dumps(stored))
    assert main(["history", "lake", "--home", str(tmp_path), "--json"]) == 0
    assert [set(entry) for entry in json.loads(capsys.readouterr().out)] == [set(HISTORY.split())]


def test_the_options():
    assert asdict(Options()) == DEFAULTS
    parsers = {option.name: option.metadata["parse"] for option in fields(Options)}
    assert {name: parse for name, parse in parsers.items() if not callable(parse)} == CHOICES
    tables = page("reference.md").partition("### The envelope")[2].partition("## Python")[0]
    assert flags_in(tables) == flags_in(f"{OPTIONS} {ENVELOPE} {GUARD}")
    assert flags_in(tables.split("###")[3]) == flags_in(READING)


@pytest.mark.parametrize("command", COMMANDS | FLAGS)
def test_a_command(command):
    assert command in COMMANDS
    flags = flags_in(FLAGS[command])
    assert flags_in(parser_of(command).format_usage()) == flags
    [row] = re.findall(rf"^\| `mvce {command} .*", page("reference.md"), re.MULTILINE)
    row = re.sub("OPTIONS|READING|ENVELOPE|GUARD", lambda name: globals()[name[0]], row)
    assert flags_in(row) == flags


def test_the_flow():
    from mvce.flows.refresh import refresh

    assert refresh.name == "mvce-refresh"
    assert (
        signature(refresh.fn)
        == "(name, sources, home, options, *, dask=None, drift_threshold=None, "
        "accept=None, revert=None, incidents=None, hold=None)"
    )


def test_the_estimator():
    pytest.importorskip("sklearn")
    from mvce.sklearn import CoveringEllipsoid

    assert signature(CoveringEllipsoid) == (
        "(*, contamination=0.1, assume_centered=False, store_precision=True, "
        "support_fraction=None, random_state=None, reweight=True)"
    )
    methods = (
        "fit fit_predict predict decision_function score_samples score mahalanobis get_precision"
    )
    fitted = "result_ ellipsoid_ location_ covariance_ precision_ support_ dist_ offset_"
    assert {*methods.split(), *fitted.split()} <= public(CoveringEllipsoid().fit(ROWS))
