"""The examples in docs/report.md and docs/geometry.md."""

import doctest
import re
import shlex
from pathlib import Path

from mvce.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def test_the_geometry_examples_print_what_they_show(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    outcome = doctest.testfile(str(DOCS / "geometry.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 10 and not outcome.failed
    assert (tmp_path / "ellipse.png").exists()


def test_the_report_examples_write_their_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / "report.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    for line in blocks["sh"].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    page = Path("lake.html").read_text(encoding="utf-8")
    assert "covers all 19,804 kept rows" in page and "196 rows outside" in page
