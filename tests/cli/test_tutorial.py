"""The tutorial and the README's commands run as they are printed, and say what they show."""

import re
import shlex
from pathlib import Path

import pytest

from mvce.cli import main
from mvce.flows.refresh import refresh
from mvce.pipeline import store
from mvce.service.config import read_config

ROOT = Path(__file__).parents[2]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, prefect_server, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("mvce.flows.refresh.publish", lambda *_: None)


def follow(page, capsys):
    """In place of the service, whose tests are slow, its flow runs whenever files arrive."""
    served, said = None, ""
    for kind, block in re.findall(
        r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
    ):
        if kind == "yaml":
            Path("lake.yaml").write_text(block)
        if kind == "text" and said:  # before any command, it is a diagram
            assert block.strip() in said
        for line in re.findall(r"^mvce (.*)", block if kind == "sh" else "", re.MULTILINE):
            words = shlex.split(line, comments=True)
            if words[0] == "serve":
                [served] = read_config(Path(words[1]))
                continue
            assert main(words) == 0, line
            said = capsys.readouterr().out
            if served and words[0] == "generate":
                arguments = served.name, list(served.source), ".mvce", served.options.changed()
                said = refresh(*arguments, return_state=True).message


def test_the_tutorial(capsys):
    follow("docs/tutorial.md", capsys)
    *_, extended, accepted = store.history("fleet", Path(".mvce"))
    assert [(i["id"], i["state"]) for i in extended.incidents] == [(2, "open")]
    assert (accepted.version, accepted.rows_held) == (6, accepted["unit 7"].rows_held)
    assert "unit 7" in Path("held.csv").read_text() and Path("fleet.html").exists()


def test_the_readme(capsys):
    follow("README.md", capsys)
    assert store.resolve("fleet", Path(".mvce")).incidents[0]["columns"] == ["flow"]
