"""Groups are kept as columns, and are checked as strictly as one result is."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

import mvce
from mvce.results import loading
from mvce.results.groups import column_of, fits_of, with_columns


@pytest.fixture(scope="module")
def groups():
    X = np.random.default_rng(0).standard_normal((2, 60))
    X[1, ::3] = 7  # the first group is flat
    return mvce.fit({"k": np.arange(60) % 3, "x": X[0], "y": X[1]}, by="k", alarm_at="5%")


def test_columns_and_results_agree_through_changes_and_pickles(groups):
    changed = replace(with_columns(groups, rows_held=[0, 4, 0]), version=9)
    for each in changed, mvce.load(changed.to_json()), pickle.loads(pickle.dumps(changed)):
        assert each[1] is each[1] is fits_of(each)[1]
        assert [(fit.rank, fit.rows_held, fit.version) for fit in each.values()] == [
            (1, 0, 9),
            (2, 4, 9),
            (2, 0, 9),
        ]
        for name in "key", "support", "alarm_at", "version", "preview":
            assert list(column_of(each, name)) == [getattr(fit, name) for fit in each.values()]
        assert each.to_json() == changed.to_json()
    assert groups[1].rows_held == 0


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda g: g.pop("center"), r"no groups\[1\].center"),
        (lambda g: g.update(rows=-1), r"groups\[1\].rows must be a whole number"),
        (lambda g: g.update(rows=True), r"groups\[1\].rows must be a whole number"),
        (lambda g: g.update(status="good"), r"groups\[1\].status must be"),
        (lambda g: g.update(log_volume=float("nan")), r"groups\[1\].log_volume must be"),
        (lambda g: g.update(center=[1, "2"]), r"groups\[1\].center must hold finite"),
        (lambda g: g.update(center=[1]), "center has shape"),
        (lambda g: g.update(transform=[[1, 2], [2, 4]]), "bounded ellipsoid"),
        (lambda g: g["support"][2].pop("row"), r"no groups\[1\].support\[2\].row"),
        (lambda g: g["support"][2].update(weight=-0.1), "cannot be negative"),
        (lambda g: g.update(columns=["y", "x"]), r"groups\[1\] has other columns"),
    ],
)
def test_damage_in_one_group_is_named(groups, damage, message):
    document = json.loads(groups.to_json())
    damage(document["groups"][1])
    with pytest.raises(mvce.InputError, match=message):
        mvce.load(json.dumps(document))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_large_text_is_read_as_exactly_as_a_small_one(groups, monkeypatch, encoding):
    monkeypatch.setattr(loading, "_LARGE", 0)
    text = with_columns(groups, key=[{"k": k} for k in (0.1, 10**30 + 1, "é")]).to_json()
    assert loading.from_json(text.encode(encoding), "It").to_json() == text
    with pytest.raises(mvce.InputError, match="cut short or broken at line 1"):
        loading.from_json(text[:-9].encode(encoding), "It")


def test_many_groups_are_written_as_exactly_as_few(groups, monkeypatch):
    odd = with_columns(groups, key=[{"k": k} for k in ("\udc80", 10**30 + 1, "é")])
    expected = json.loads(odd.to_json())
    monkeypatch.setattr("mvce.results.groups._MANY", 0)
    assert odd.to_json().isascii()
    assert json.loads(odd.to_json()) == expected
    with pytest.raises(ValueError, match="Out of range"):
        with_columns(groups, log_volume=[0.0, float("nan"), 0.0]).to_json()
