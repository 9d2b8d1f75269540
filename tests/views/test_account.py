"""What is wrong now, where, since when and why: in the terminal, the report and the Prefect UI."""

import re
import shlex
import shutil
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

import mvce
from mvce import InputError
from mvce.cli import main
from mvce.pipeline.store import failures
from mvce.tasks import artifacts
from mvce.views import markdown
from mvce.views.stored import stored_account
from tests.monitor.guard.lake import Lake, Telemetry
from tests.views.test_report import Page

ODD = "-it's `a` *b* $c"


def account(lake):
    return stored_account(lake.store)[0]


def report(lake):
    return _report(lake.store.home, lake.store.results.versions()[-1], failures.last(lake.store))


@cache
def _report(home, *state):
    """Without its pictures, which are slow to draw, and which other tests look at."""
    with (
        patch("mvce.views.plots.canvas.png", return_value=b""),
        patch("mvce.views.report.page.panels", lambda one: [(0, 1)]),
    ):
        return mvce.report("fleet", home=home)


def said(lake, capsys, *words):
    assert main([*words, "--home", str(lake.store.home)]) == 0
    return capsys.readouterr().out


def pages(lake, capsys):
    """The text of `mvce show`, of the report and of the run's summary, each on one line."""
    shown, summary = said(lake, capsys, "show", "fleet"), markdown.summary(account(lake))
    body = "".join(Page(report(lake).partition("<body>")[2]).text.values())
    return [" ".join(text.split()) for text in (shown, body, " ".join(summary).replace("\\", ""))]


def in_order(text, *phrases):
    places = [text.index(phrase) for phrase in phrases]
    return places == sorted(places)


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Unit a fails for some hours on day 16. Then b to h run hot for good, and i stays healthy."""
    data, lake = Telemetry(18, "abcdefghi"), Lake(tmp_path_factory.mktemp("plant"))
    data.add("a", 15.25, 15.5, 30, "load")
    for unit in "bcdefgh":
        data.add(unit, 17.5, 18, 30)
    lake.follow(data, 0, 15, 16, 17, 18)
    return lake


def test_the_state_leads_then_open_incidents_then_closed_ones_then_growth(plant, capsys):
    for text in pages(plant, capsys):
        assert in_order(
            text,
            "The last refresh worked",
            "The newest row is from 18 January 2020, 23:50 UTC",
            "rows held, due to heat. Incident",
            "is open since 18 January 2020, 12:00 UTC",
            "mvce accept fleet --incident",
            "Earlier incidents",
            "ince version 3",
        )
        assert "due to" not in text.partition("ince version 3")[2].partition("Versions")[0]


def test_every_incident_is_listed_and_a_cut_is_stated(plant, capsys):
    shown, page, summary = pages(plant, capsys)
    for incident in plant.incidents[1:]:
        headline = f"{incident['key']['unit']}: {incident['rows']} rows held, due to heat"
        assert page.count(f"{headline}. Incident") == summary.count(headline) == 1
    assert "2 more incidents with held rows are listed above, and not drawn" in page
    assert "2 more incidents" in shown and "mvce incidents fleet" in shown
    listed = said(plant, capsys, "incidents", "--open")
    assert re.findall(r"(\w) +outside +open +heat", listed) == list("bcdefgh")


def test_a_groups_row_names_its_incidents_column_and_not_its_growth(plant):
    notes = {row[0]: row[-1] for row in Page(report(plant)).rows["groups"]}
    assert (notes["a"], notes["b"]) == ("closed incident: load", "open incident: heat")


def test_the_counts_of_held_and_new_rows_add_up(plant, capsys):
    for text in pages(plant, capsys):
        found = re.search(r"([\d,]+) rows newly held; ([\d,]+) new rows joined the fit", text)
        held, joined = (int(number.replace(",", "")) for number in found.groups())
        assert (held, held + joined) == (sum(i["rows"] for i in plant.incidents[1:]), 9 * 144)


@pytest.mark.parametrize("width", [390, 1280])
def test_a_browser_shows_every_figure_and_cause_whole(plant, width):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    quiet = ["quic", "background-networking", "component-update", "sync", "gpu"]
    flags = ["--no-first-run", *(f"--disable-{name}" for name in quiet)]
    cut = """parts => parts
        .filter(part => part.getBoundingClientRect().right > innerWidth)
        .map(part => part.textContent)"""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": width, "height": 800})
        page.set_content(report(plant))
        assert page.get_by_text("closed incident: load").is_visible()
        assert page.locator("td, dd, kbd, img, .alert").evaluate_all(cut) == []


def test_five_failures_and_then_a_normal_day(tmp_path, capsys):
    data, lake = Telemetry(17, "abcdef"), Lake(tmp_path)
    for hour, unit in enumerate("abcde"):
        data.add(unit, 15 + hour / 24, 15.5, 30, "load")
    lake.follow(data, 0, 15, 16)
    assert account(lake).outcome().endswith("due to load (and 4 more); 5 incidents open")
    lake.land(data.table(16, 17))
    assert account(lake).outcome() == "version 3, 864 new rows; no incident open"
    _, *rows = Page(report(lake)).rows["incidents"]
    assert sorted(row[1:6] for row in rows) == [
        [unit, "outside", "closed", "load", f"2020-01-16 0{hour}:00"]
        for hour, unit in enumerate("abcde")
    ]
    assert said(lake, capsys, "show", "fleet").count("outside  closed  load") == 5


def test_an_accept_says_what_it_let_in_and_what_is_still_held(tmp_path, capsys):
    lake = Lake(tmp_path)
    lake.follow(Telemetry(17).add("a", 15, 15.2, 30).add("b", 16, 17, 30), 0, 15, 16, 17)
    lake.accept(2)
    assert account(lake).outcome() == "b accepted; a still held; no incident open"
    assert said(lake, capsys, "history", "fleet").endswith("b accepted\n")


def test_a_failed_refresh_is_told_until_one_works(tmp_path, capsys):
    lake = Lake(tmp_path)
    lake.follow(Telemetry(15), 0, 15)
    (damaged := lake.folder / "late.parquet").write_bytes(b"PAR1 and no more")
    words = ["run", str(lake.folder), "--name", "fleet", "--home", str(lake.store.home)]
    assert main(words) == 2
    shown, page, _ = pages(lake, capsys)
    for text in shown, page, " ".join(said(lake, capsys, "incidents").split()):
        assert in_order(text, "The last refresh failed", "late.parquet", "is unchecked")
    with pytest.raises(InputError):
        lake.run()
    damaged.unlink()
    lake.run()
    assert failures.last(lake.store) is None and "refresh failed" not in "".join(
        pages(lake, capsys)
    )


@pytest.mark.parametrize("by", ["unit", None])
def test_a_group_whose_every_row_is_held_past_the_window_is_drawn(tmp_path, capsys, by):
    lake = Lake(tmp_path, window="5d", by=by)
    version = lake.follow(Telemetry(22, "ab" if by else "a").add("a", 15, 22, 40), 0, 15, 22)[-1]
    shown, page, _ = pages(lake, capsys)
    for text in shown, page:
        assert in_order(text, "1,008 rows held", "720 rows in the window are kept out", "last good")
    assert artifacts._incidents(account(lake), lake.store).markdown.count("data:image/png") == 2
    assert "data:image/png" in artifacts._picture(version).markdown
    assert artifacts._support(version).key == "fleet-support"


def test_each_kind_of_incident_has_its_own_words(tmp_path, capsys):
    data = Telemetry(17, "abcd").silence("a", 15, 17).set("b", 15, 17, np.nan)
    lake = Lake(tmp_path)
    lake.follow(data.set("c", 15, 17, 0.25, "load"), 0, 15, 17)
    lake.hold(3, 3.25, "d")
    assert account(lake).outcome() == "d: 37 rows held by hand; 3 incidents open"
    for text in pages(lake, capsys):
        for what in (
            "a: no rows have come",
            "b: no values in heat",
            "c: one unchanging value in load",
        ):
            assert re.search(rf"{what}\. Incident \d is open since 16 January 2020, 00:00", text)
        assert "it lasted from 4 January 2020, 00:00 to 06:00 UTC" in text


def test_commands_can_be_pasted_from_every_page(tmp_path, capsys, monkeypatch):
    data = Telemetry(16, [ODD, "b"]).add(ODD, 3.25, 3.5, 30).add("b", 15, 16, 30)
    lake, asked = Lake(tmp_path / "a b's"), []
    lake.follow(data, 0, 15, 16)
    shown = re.findall(r"^    (mvce .*)", said(lake, capsys, "show", "fleet"), re.MULTILINE)
    summary = "\n\n".join(markdown.summary(account(lake)))
    assert re.findall(r"```\n(.*)\n```", summary) == shown
    assert all(command in Page(report(lake)).text["top"] for command in shown)
    for name in "accept", "hold":
        monkeypatch.setattr(f"mvce.cli.{name}.run_again", lambda *_, **action: asked.append(action))
    monkeypatch.chdir(tmp_path)
    assert [main(shlex.split(command)[1:]) for command in shown] == [0, 0, 0]
    assert (asked[0]["incidents"], (tmp_path / "held.csv").exists()) == ([1], True)
    lake.hold(3.25, 3.5, *asked[1]["hold"]["groups"])
    assert lake.incidents[-1]["key"] == {"unit": ODD}
