"""What the terminal and the notebook are told of a result."""

import math
import re
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import mvce
from mvce.views.text.summary import describe

ROWS = np.random.default_rng(0).standard_normal((1000, 3))


@pytest.fixture(scope="module")
def result():
    return mvce.fit(ROWS)


def said(result):
    return " ".join(describe(result).split())


def test_an_ordinary_result_has_only_the_lines_that_apply(result):
    first, *lines = describe(result, "/some where/" * 12).splitlines()
    assert first.startswith("The ellipsoid covers all 1,000 rows, and its volume is within 0.0")
    labels = [line[2:12].strip() for line in lines if line[2] != " "]
    assert labels == ["Status", "Rows", "Columns", "Volume", "Time", "Result"]
    assert lines[-1].endswith("/some where/" * 12)
    assert f"(natural log {result.log_volume:.6f})" in said(result)
    assert repr(result) == describe(result) and repr(result).isascii()


def test_skipped_rows_and_columns_left_out_have_their_causes():
    a, b, c = ROWS.T.copy()
    a[:3], b[1:101] = np.nan, np.inf
    text = said(mvce.fit(pl.DataFrame({"a": a, "b": b, "c": c, "city": ["Oslo"] * 1000})))
    assert "covers all 899 complete rows" in text
    assert "101 rows (10%) with a null, NaN or infinity in b (100), a (3)" in text
    assert "3 used: a, b, c Left out city (text)" in text


def test_flat_data_names_the_columns_behind_it():
    a, b, c = ROWS.T
    text = said(mvce.fit(np.column_stack([1e-9 * c, 1e9 * a, 0 * a, b, 1e9 * (a + b)])))
    assert "spans 3 of 5 dimensions; constant: x2; linearly related: x1, x3, x4 Volume" in text
    assert "a single point, which covers the one row" in said(mvce.fit(ROWS[:1]))


@pytest.mark.parametrize(("scale", "volume"), [(1e120, "4.189e360"), (1e-120, "4.189e-360")])
def test_a_volume_beyond_a_float_is_still_stated(scale, volume):
    assert f"Volume {volume} " in said(mvce.fit(scale * np.vstack([np.eye(3), -np.eye(3)])))


def test_covering_is_explained():
    result = mvce.fit(ROWS, repair=False, sampler="uniform", sample_size=20)
    assert result.status == "covering"
    assert re.search("no row is outside, but a smaller.*drop --no-repair", said(result))
    assert "within 10% of" in said(replace(result, gap_bound=2 * math.log(1.1)))


def test_a_glitch_brings_a_hint_that_works():
    X = np.vstack([ROWS, [[-999, 0, 0]]])
    assert re.search("comes from 1 row, without which .* use --trim 1\\.", said(mvce.fit(X)))
    trimmed = said(mvce.fit(X, trim=1))
    assert "covers all 1,000 kept rows" in trimmed and "Outliers" not in trimmed
    assert "Trimmed 1 outlying row (0.1%), chosen by a heuristic" in trimmed


def test_a_version_has_its_drift_and_its_cached_stages(result):
    drift = {
        "previous": 2,
        "volume_ratio": 1.25,
        "center_shift": 0.031,
        "stretch": 3.0,
        "stretch_columns": ["x1"],
        "new_rows": 1500,
        "new_rows_outside": 4,
    }
    work = result.work | {"seconds": {"score": 0.0, "solve": 1.5}, "cached": ["score"]}
    text = said(replace(result, dataset="trips", version=3, drift=drift, work=work))
    assert "Version trips@3" in text and "1.5 s (score cached, solve 1.5 s)" in text
    assert (
        "since version 2: volume +25%; centre moved 0.031 radii; stretched 3 times along x1; "
        "4 of 1,500 new rows lay outside."
    ) in text
    unknown = dict.fromkeys(["volume_ratio", "center_shift", "stretch", "new_rows_outside"])
    drift |= unknown | {"stretch_columns": [], "note": "The columns changed."}
    assert "2: 1,500 new rows. The columns changed." in said(replace(result, drift=drift))


def test_what_was_guessed_of_text_files_is_said(tmp_path):
    (tmp_path / "a.csv").write_text("Survey\n\nx;y\n1,5;2\n3;4,25\n0;7\n")
    (tmp_path / "b.csv").write_text("x,y\n1,1\n")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG")
    text = said(mvce.fit(tmp_path))
    assert "4 covered in 2 files" in text and "Ignored photo.png" in text
    assert "a.csv: utf-8 text, split at semicolons, decimal commas, 2 lines above" in text
    assert "b.csv: utf-8 text, split at commas, with a header" in text


def test_a_source_of_an_unknown_shape_is_passed_over(result):
    source = {"sources": 3, "files": [], "text": {"a": 1, "b": {"notes": 2}}, "ignored": "x"}
    assert said(replace(result, source=source)) == said(result)


def test_names_stay_text_in_a_terminal_and_a_notebook(result):
    named = replace(result, columns=["\x1b]0;title\x07", "<img src=x>", "温度"])
    for thing in named, named.ellipsoid:
        assert r"\x1b]0;title\x07, <img src=x>, 温度" in repr(thing)
        html = thing._repr_html_()
        assert "&lt;img src=x&gt;, 温度" in html and "<img" not in html


def test_many_columns_still_make_a_short_summary():
    wide = mvce.fit(np.random.default_rng(0).standard_normal((12, 120)))
    assert "x17 and 102 more" in said(wide)
    assert len(repr(wide)) < 1000 and len(repr(wide.ellipsoid)) < 1000


def test_a_unit_stays_on_the_line_of_its_number(result, monkeypatch):
    seconds = dict.fromkeys(["ingest", "score", "select", "solve", "certify"], 0.25)
    slow = replace(result, work={**result.work, "seconds": seconds})
    for width in range(40, 60):
        monkeypatch.setenv("COLUMNS", str(width))
        assert describe(slow).count("250 ms") == 5
