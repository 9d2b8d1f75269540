import re
from pathlib import Path

import pytest

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.cli import parser_of
from mvce.cli.flags import options_of
from mvce.service.config import read_config
from tests.support import mvce_command

ROOT = Path(__file__).parents[2]


def read(tmp_path, text):
    (tmp_path / "lake.yaml").write_text(text)
    return read_config(tmp_path / "lake.yaml")


def test_the_example_file_names_the_example_lake():
    [fleet] = read_config(ROOT / "deployments" / "lake.yaml")
    assert fleet.source == (str(ROOT.resolve() / "data" / "fleet"),)
    assert (fleet.name, fleet.watch, fleet.cron) == ("fleet", True, "0 * * * *")
    flags = re.search(r"mvce run data/fleet (.*)", (ROOT / "Makefile").read_text())[1].split()
    assert fleet.options == options_of(
        parser_of("run").parse_args(["lake", *flags, "--keep", "1000"])
    )


def test_every_kind_of_key_reaches_the_flow(tmp_path):
    [dataset] = read(
        tmp_path,
        """
        datasets:
          a:
            source: [lake/*.parquet, s3://bucket/key]
            columns: [x, y]
            tol: 1e-7
            sample-size: 2%
            repair: false
            memory: 512MiB
            dask: local
            drift_threshold: 1e-2
        """,
    )
    options = Options(columns=("x", "y"), tol=1e-7, sample_size="2%", repair=False, memory=2**29)
    assert dataset.parameters(tmp_path) == {
        "name": "a",
        "sources": [f"{tmp_path}/lake/*.parquet", "s3://bucket/key"],
        "home": str(tmp_path),
        "options": options.changed(),
        "dask": "local",
        "drift_threshold": 0.01,
    }


def test_names_are_read_as_written_and_anchors_are_shared(tmp_path):
    text = "datasets:\n  no: &a {source: x, seed: 3}\n  007: {<<: *a, source: y}"
    found = [(d.name, Path(d.source[0]).name, d.options.seed) for d in read(tmp_path, text)]
    assert found == [("no", "x", 3), ("007", "y", 3)]


@pytest.mark.parametrize(
    "typed",
    [
        "NO",
        "on",
        "010",
        "0777",
        "1.10",
        "1e3",
        "1_000",
        "0x1F",
        "12:30",
        "2026-01-02",
        ".nan",
        "NULL",
        "=",
    ],
)
def test_a_value_is_kept_as_it_was_typed(tmp_path, typed):
    keys = f"source: {typed}, columns: [{typed}, null], missing_value: {typed}, table: {typed}"
    [dataset] = read(tmp_path, f"datasets: {{a: {{{keys}}}}}")
    assert dataset.source == (str(tmp_path / typed),)
    kept = {"columns": [typed, "null"], "missing_value": [typed], "table": typed}
    assert dataset.options.changed() == kept


def test_switches_numbers_and_blanks_keep_their_meaning(tmp_path):
    keys = "watch: yes, centered: True, header: off, seed: 010, where: null, cron: , table: 'null'"
    [dataset] = read(tmp_path, f"format: 1\ndatasets: {{a: {{source: x, {keys}}}}}")
    assert (dataset.watch, dataset.cron) == (True, None)
    assert dataset.options == Options(centered=True, header=False, seed=10, table="null")


@pytest.mark.parametrize(
    "value",
    [
        "[" * 2000 + "]" * 2000,
        "{a: " * 2000 + "}" * 2000,
        "[[x]]",
        "{x: y}",
        "&self [*self]",
        "{k0: &k0 {}, "
        + ", ".join(f"k{n + 1}: &k{n + 1} {{a: *k{n}, b: *k{n}}}" for n in range(99))
        + "}",
    ],
    ids=["lists", "keys", "a list of lists", "one key", "a circle", "aliases that double"],
)
def test_nesting_is_refused(tmp_path, value):
    with pytest.raises(InputError, match=r"lake\.yaml"):
        read(tmp_path, f"datasets: {{a: {{source: x, columns: {value}}}}}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("colums: [a]", "datasets.a.colums: there is no such key. Did you mean 'columns'?"),
        ("cron: hourly", "datasets.a.cron: must be a cron schedule"),
        ("cron: 5", "datasets.a.cron: must be a cron schedule"),
        ("cron: * * * * *", "line 4"),
        ("timezone: UTC", "datasets.a.timezone: applies to cron alone"),
        ("timezone: Europe/Pariss", "Did you mean 'Europe/Paris'?"),
        ("watch: sometimes", "datasets.a.watch: must be true or false"),
        ("centered: maybe", "datasets.a.centered: centered must be true or false"),
        ("drift_threshold: true", "datasets.a.drift_threshold: must be a number, 0 or more"),
        ("name: b", "datasets.a.name: there is no such key"),
        ("<<: 5", "<< must name a set of keys"),
        ("tol: 2", "datasets.a.tol: tol must be a number between 0 and 1"),
        ("sample_size: many", "datasets.a.sample_size: sample_size must be a number"),
        ("sketch: 5", "datasets.a.sketch: sketch applies to solver fixed-point"),
        ("dask: yes", "datasets.a.dask: dask must be 'local'"),
        ("dask: http://host:80", "datasets.a.dask: dask must be 'local'"),
        ("drift_threshold: -1", "datasets.a.drift_threshold: must be a number, 0 or more"),
        ("source: again", "line 4: the key 'source' is given twice"),
    ],
)
def test_a_mistake_in_a_dataset_is_reported_with_its_key(tmp_path, line, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, f"datasets:\n  a:\n    source: lake\n    {line}\n")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no `datasets:` key"),
        ("\x00", "is not a YAML file"),
        ("dataset: {}", "dataset: there is no such key. Did you mean 'datasets'?"),
        ("datasets: [a]", "datasets: there must be at least one"),
        ("datasets: {a: lake}", "datasets.a.source: is missing"),
        ("datasets: {a: {source: []}}", "datasets.a.source: must be a file"),
        ("datasets: {a: {source: 'ftp://x/y'}}", "datasets.a.source: Cannot read ftp://"),
        ("datasets: {a/b: {source: x}}", "datasets.a/b: 'a/b' cannot name a dataset"),
        ("datasets: {a: {source: x}, A: {source: x}}", "datasets.A: differs from 'a' only in case"),
        ("format: 2\ndatasets: {a: {source: x}}", "format: this mvce reads format 1"),
    ],
)
def test_a_mistake_in_the_shape_is_reported_with_its_key(tmp_path, text, message):
    with pytest.raises(InputError) as caught:
        read(tmp_path, text)
    assert message in str(caught.value)


def test_all_mistakes_are_reported_before_anything_is_written(tmp_path, monkeypatch):
    (tmp_path / "lake.yaml").write_text("datasets: {a: {source: x, cron: no}, b: {watch: true}}")
    monkeypatch.delenv("PREFECT_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    done = mvce_command("serve", "lake.yaml", "--port", 0, cwd=tmp_path)
    assert done.returncode == 2
    assert "datasets.a.cron" in done.stderr
    assert "datasets.b.source" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["lake.yaml"]
