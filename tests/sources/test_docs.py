"""The examples in docs/input.md, and the refusals that it promises by name."""

import re
import shlex
from pathlib import Path

import duckdb
import pytest

import mvce
from mvce.cli import main

POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 12345678901\n"


def test_the_examples_run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL))
    for line in blocks["sh"].splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0
    assert re.findall(r"(\d) used", capsys.readouterr().out) == ["4", "3", "2"]
    exec(blocks["python"], {})
    rows = (f"2026-03-01 00:0{i // 2}:{i:02},{['kW', 'C'][i % 2]},{i * i}\n" for i in range(8))
    Path("long.csv").write_text("time,tag,value\n" + "".join(rows))
    duckdb.connect(config={"autoinstall_known_extensions": False}).execute(blocks["sql"])
    wide = mvce.fit("wide.parquet")
    assert (wide.columns, wide.rows) == (["C", "kW"], 4)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        *((f"a.{suffix}", POINTER, "git lfs pull") for suffix in ("parquet", "npy", "csv")),
        ("a.json", '[{"x": 1}]', "is JSON"),
        ("a.txt", "x:y\n1:2\n3:5\n", "give its --delimiter"),
    ],
    ids=lambda text: text[:9],
)
def test_a_file_that_is_not_what_it_seems(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(mvce.InputError, match=message):
        mvce.fit(tmp_path / name)
