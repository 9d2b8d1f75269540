"""The HTML report, read as a browser would."""

import base64
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import mvce
from mvce import InputError
from mvce.cli import main
from mvce.monitor import drift
from mvce.pipeline.store.home import DatasetStore
from tests.support import write_parquet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = np.random.default_rng(0).standard_normal((500, 100))


class Page(HTMLParser):
    """A page's tags and images, and the text and the table rows of each section."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text, self.rows = set(), [], {}, {}
        self._section, self._cell = "top", False
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[key] for key in ("src", "href") if key in attributes]
        if tag == "section":
            self._section = attributes["id"]
        elif tag == "tr":
            self.rows.setdefault(self._section, []).append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.text[self._section] = self.text.get(self._section, "") + data
        if self._cell:
            self.rows[self._section][-1][-1] += data


def value(cell):
    return float(cell.replace(",", ""))


def test_the_page_stands_alone_and_agrees_with_the_data(tmp_path):
    X = ROWS[:, :2] * [1, 1000] + [1e9, 0]
    X[123, 1], X[10, 0] = -99_999, 1e9 + 5
    files = [write_parquet(tmp_path / "lake" / f"{k}.parquet", X[k::2]) for k in (0, 1)]
    result = mvce.fit(tmp_path / "lake")
    with pytest.raises(InputError, match="one of the inputs"):
        mvce.report(result, out=files[0])
    for file in files:
        file.unlink()
    html = mvce.report(result, out=tmp_path / "page.html")
    assert (tmp_path / "page.html").read_text(encoding="utf-8") == html
    page = Page(html)
    assert not page.tags & {"script", "link", "iframe"} and not re.search(r"url\(|@import", html)
    assert len(page.links) == 2  # the ellipse and the leverage
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,"))[:4] == b"\x89PNG"
    assert "covers all 500 rows" in page.text["top"] and "--trim 1" in page.text["top"]
    low, high = result.ellipsoid.bounding_box()
    for j, (name, shown_low, _, shown_high, _) in enumerate(page.rows["ranges"][1:]):
        assert name == f"x{j}"
        assert 0 <= low[j] - value(shown_low) < 1e-3 * (high - low)[j]
        assert 0 <= value(shown_high) - high[j] < 1e-3 * (high - low)[j]
    support = {(file, row): far for file, row, _, far in page.rows["support"][1:]}
    assert len(support) == len(result.support)
    assert support["1.parquet", "61"].startswith("x1 -99,999")


def test_one_column_is_an_interval():
    page = Page(mvce.report(mvce.fit([[2.0], [3.0], [7.5]])))
    assert "an interval" in page.text["shadows"]
    assert page.rows["ranges"][1] == ["x0", "2", "", "7.5", "4.75"]


def test_a_hundred_columns_are_all_listed_on_a_page_that_can_be_mailed():
    html = mvce.report(mvce.fit(ROWS, tol=0.1))
    page = Page(html)
    assert {row[0] for row in page.rows["ranges"]} == {"Column", *(f"x{j}" for j in range(100))}
    assert len(page.links) == 7 and len(html) < 1e6


def test_flat_data_is_marked_as_such():
    a = ROWS[:, 0]
    page = Page(mvce.report(mvce.fit(np.column_stack([a, 0 * a + 7.5, -a]))))
    assert "spans 1 of 3 dimensions" in page.text["top"]
    assert page.rows["ranges"][1][0] == "x0 linearly related"
    assert page.rows["ranges"][2] == ["x1 constant", "7.5", "", "7.5", "7.5"]
    assert "a single point" in Page(mvce.report(mvce.fit(ROWS[:1, :2]))).text["top"]


def test_users_text_stays_text():
    odd = '"><script>$\\x{{ 1 }}温'
    result = mvce.fit(ROWS[:20, :2])
    result = replace(
        result,
        columns=[odd, "b\ud800"],
        dataset=odd,
        left_out={odd: odd},
        options={"where": f"{odd} --trim 1"},
        source={"sources": [odd]},
        support=[row | {"file": odd} for row in result.support],
    )
    page = Page(mvce.report(result).encode().decode())
    assert "script" not in page.tags
    assert all(
        odd in page.text[part] for part in ("top", "shadows", "ranges", "support", "details")
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A dataset whose columns change, and whose range then doubles and grows a thousandfold."""
    home, old = tmp_path_factory.mktemp("home"), None
    for version, X in enumerate([[[0, 0], [1, 1]], [[0], [1]], [[0], [2]], [[0], [2000]]], 1):
        new = replace(mvce.fit(X), dataset="trips", version=version)
        old = replace(new, drift=old and drift.measure(old, new, 10, 3))
        DatasetStore(home, "trips").results.add(old)
    return home


def test_a_name_brings_the_history_up_to_its_version(home, tmp_path, capsys):
    out = tmp_path / "page.html"
    assert main(["report", "trips@3", "--home", str(home), "--out", str(out)]) == 0
    assert str(out) in capsys.readouterr().out
    _, third, second, first = Page(out.read_text(encoding="utf-8")).rows["versions"]
    assert [third[at] for at in (0, 3, 4, 6, 7)] == ["3", "2", "2 times larger", "10", "3"]
    assert out.read_text(encoding="utf-8").count("Since version 2") == 1
    assert "The columns changed." in second[-1] and first[0] == "1"
    assert Page(mvce.report("trips", home=home)).rows["versions"][1][4] == "1,000 times larger"


def test_bad_input_is_refused_and_nothing_is_written(home, tmp_path, capsys):
    stored = tmp_path / "result.json"
    stored.write_text(text := mvce.fit([[0], [1]]).to_json())
    (tmp_path / "cut.json").write_text(text[:50])
    for reference, out, message in [
        ("trips@9", "page.html", "no version '9'"),
        (tmp_path / "cut.json", "page.html", "cut short"),
        (stored, "result.json", "one of the inputs"),
        (stored, "absent/page.html", "no folder"),
    ]:
        words = ["report", reference, "--home", home, "--out", tmp_path / out]
        assert main(list(map(str, words))) == 2
        assert message in capsys.readouterr().err
    assert stored.read_text() == text and len(list(tmp_path.iterdir())) == 2
    with pytest.raises(InputError, match="not Ellipsoid"):
        mvce.report(mvce.load(stored).ellipsoid)
