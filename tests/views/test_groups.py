"""Groups and incidents on the terminal and the page."""

import json

import numpy as np
import pytest

import mvce
from mvce.api.fleet import generate_fleet
from mvce.cli import main
from mvce.views.text.account import Account
from tests.views.cases import Plant, drift, fleet, incident
from tests.views.test_report import Page

ODD = "<script>x</script> $a$ | 温"


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    plant = Plant(tmp_path_factory.mktemp("plant"), ("unit 1", ODD), [f"{ODD}!", "heat", "load"])
    for _ in range(3):
        plant.day()
    plant.run()
    plant.failure = plant.day(stuck=ODD)
    plant.result = plant.run()
    return plant


def test_the_report_opens_with_the_incident_and_keeps_text_as_text(plant):
    html = mvce.report("fleet", home=plant.home)
    page = Page(html)
    assert list(page.text)[:6] == ["top", "held", "growth", "groups", "versions", "proof"]
    assert f"{ODD}: {plant.result.rows_held} rows held, due to {ODD}!" in page.text["top"]
    assert "optimal" not in page.text["top"].rpartition("}")[2]
    assert "script" not in page.tags and all(link.startswith("data:") for link in page.links)
    assert [row[0] for row in page.rows["groups"]] == ["device", ODD, "unit 1"]
    assert "distance over time" in html and "against what the other columns predict" in html


def test_the_report_draws_a_checks_rows(plant, tmp_path):
    found = mvce.check("fleet@1", plant.failure, home=plant.home, out=tmp_path / "rows.csv")
    page = Page(mvce.report("fleet@1", home=plant.home, rows=tmp_path / "rows.csv"))
    assert f"{ODD}: {found.groups[0]['outside']} rows outside" in page.text["checked"]
    assert found.worst[0]["id"]["serial"] in page.rows["checked"][1]


def test_check_drift_and_history_blame_the_same_column(tmp_path, capsys):
    plant = Plant(tmp_path, guard=False, time="time", id=None)
    generate_fleet(14, 0, plant.lake)
    before = plant.run()
    found = mvce.check(before, generate_fleet(15, 0, plant.lake))
    assert plant.run()["unit 7"].drift["stretch_columns"] == found.worst[0]["columns"] == ["flow"]
    assert main(["history", "fleet", "--home", str(plant.home)]) == 0
    assert "along flow for unit 7" in capsys.readouterr().out.splitlines()[-1]
    assert main(["history", "fleet", "--home", str(plant.home), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[1]["most_changed"][0]["key"] == {"device": "unit 7"}


def test_ten_thousand_groups_stay_small_with_the_most_changed_first():
    ratios = 1 + np.random.default_rng(0).permutation(10_000) / 100
    result = fleet({f"unit {k}": {"drift": drift(r, ["heat"])} for k, r in enumerate(ratios)})
    first, lines = f"unit {ratios.argmax()}", repr(result).splitlines()
    assert len(lines) < 40 and next(x for x in lines if "unit" in x).split()[:2] == first.split()
    html = mvce.report(result)
    assert len(html) < 600_000 and Page(html).rows["groups"][1][0] == first
    assert Account(result).outcome() == f"version 3, volume 101 times larger along heat for {first}"


def test_a_repeat_says_how_to_accept_it():
    (alert,) = Account(fleet({"it's": {}}, incidents=[incident("it's", repeats=2)])).alerts()
    assert "2 earlier incidents" in alert.text
    assert alert.commands == ["mvce accept fleet --group 'it'\"'\"'s'"]
