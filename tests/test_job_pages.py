"""The examples on the jobs' pages, which assert what they claim."""

import re
import shlex
from pathlib import Path

import pytest
import yaml

import mvce
from mvce.cli import main

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("page", ["check", "trim", "design", "sklearn", "groups"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    if page == "sklearn":
        pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    for words in map(shlex.split, blocks.get("sh", "").splitlines()):
        assert main(words[1:]) == 0
        assert "--out" not in words or Path(words[-1]).exists()
    exec(blocks["python"], {})


def test_the_first_tutorial_states_what_its_options_give(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / "first-ellipsoid.md").read_text(encoding="utf-8")
    assert main(re.search(r"^mvce (generate .*)", text, re.MULTILINE)[1].split()) == 0
    options = yaml.safe_load(re.search(r"```yaml\n(.*?)```", text, re.DOTALL)[1])["datasets"][
        "lake"
    ]
    del options["cron"]
    result = mvce.fit(options.pop("source"), **options)
    assert (result.work["rounds"], result.gap_bound < 1e-8) == (2, True)
    assert f"| `sample_gap` | {result.sample['gap']:.3f} |" in text
    assert f"| `sample_outside` | {result.sample['outside']} |" in text


def test_the_worked_example_runs(public_data, monkeypatch):
    monkeypatch.chdir(public_data / "tennessee-eastman")
    text = (DOCS / "tennessee-eastman.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {})
