import os

import pytest

from mvce.base.errors import InputError
from mvce.sources.discovery.listing import snapshot
from mvce.sources.storage.locations import absolute
from tests.sources.helpers import holds, opened, places, refusal, write


def test_spark_folder_gives_its_parts_and_nothing_else(tmp_path):
    write(tmp_path / "year=2023/city=a%2Fb/part-0.snappy.parquet", {"x": [1.0]})
    write(tmp_path / "year=2024/city=c/000000_0", {"x": [2.0]})
    write(tmp_path / "year=2024/city=c/export.bin", {"x": [3.0]})
    write(tmp_path / "year=2024/city=c/part-1.parquet", {"other": []})
    for junk in ("_temporary/0/a.parquet", ".a.parquet", "a.parquet.tmp", "a.parquet._COPYING_"):
        write(tmp_path / junk, {"x": [99.0]})
    for marker in ("_SUCCESS", "year=2024/city=c/000001_0", "year=2024/city=c/part-2.parquet"):
        (tmp_path / marker).touch()
    for note in (".part-0.crc", "README", "TODO", "notes.txt", "schema.json"):
        (tmp_path / note).write_text("x\n99\n")
    dataset = opened(tmp_path)
    holds(dataset, x=[1, 2, 3])
    assert dataset.left_out == {"year": "partition key", "city": "partition key"}
    assert dataset.files[0].partition == {"year": "2023", "city": "a/b"}
    assert str(tmp_path / "notes.txt") in dataset.origin["ignored"]


def test_partition_keys_are_left_out_wherever_they_are_kept(tmp_path):
    inside = [write(tmp_path / f"in/k={k}/a.parquet", {"k": [k], "x": [k / 2]}) for k in (1, 2)]
    outside = [write(tmp_path / f"out/k={k}/a.parquet", {"x": [k / 2]}) for k in (1, 2)]
    for source in (tmp_path / "in", tmp_path / "out", inside, outside, tmp_path / "out/*/*"):
        holds(opened(source), x=[0.5, 1])
        holds(opened(source, columns="k,x"), k=[1, 2], x=[0.5, 1])
        holds(opened(source, columns="k"), k=[1, 2])


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("*.parquet", [1]),
        ("*", [1, 2, 3]),
        ("**/*.parquet", [1, 2, 3]),
        ("**", [1, 2, 3]),
        ("s*/b.parquet", [2]),
        ("sub/*/[a-c].parquet", [3]),
        ("?.parquet", [1]),
    ],
)
def test_globs_skip_unfinished_work(tmp_path, pattern, expected):
    root = tmp_path / "odd [1] *"
    for x, name in enumerate(["_temporary/b", "a", "sub/b", "sub/deep/c"]):
        write(root / f"{name}.parquet", {"x": [x]})
    (root / "README.md").write_text("# Lake")
    holds(opened(root / pattern), x=expected)


@pytest.mark.parametrize("name", ["a[1]", 'it\'s "so"', "*?", "(a|b)+$", "данные 数据", "%41#x"])
def test_odd_names_stay_as_they_are(tmp_path, name):
    path = write(tmp_path / name / f"{name}.parquet", {name: [1, 2], "a.b": [3, 4]})
    write(tmp_path / "a1/a1.parquet", {name: [9], "a.b": [9]})
    quoted = '"' + name.replace('"', '""') + '"'
    for source in (path, path.parent, path.parent / "*.parquet", path.as_uri()):
        dataset = opened(source, columns=[name, "a.b"], where=f"{quoted} > 1")
        holds(dataset, **{name: [2], "a.b": [4]})
        assert places(dataset) == [(str(path), 1)]


def test_a_file_is_read_once_however_it_is_reached(tmp_path):
    path = write(tmp_path / "a.parquet", {"x": [1]})
    (tmp_path / "loop").symlink_to(tmp_path)
    holds(opened([tmp_path, path, tmp_path / "*.parquet", tmp_path / "**/a.parquet"]), x=[1])


def test_missing_and_unusable_paths_are_named(tmp_path):
    write(tmp_path / "lake/a.parquet", {"x": [1]})
    (tmp_path / "empty").mkdir()
    assert "Did you mean 'lake'?" in refusal(tmp_path / "laek")
    assert "does not exist" in refusal([tmp_path / "lake", tmp_path / "lake/a.parquet/b"])
    assert f"No file matches {tmp_path}/*.csv" in refusal(tmp_path / "*.csv")
    assert f"{tmp_path}/empty holds no data files" in refusal(tmp_path / "empty")
    (tmp_path / "empty/rows.xls").write_bytes(b"\xd0\xcf\x11\xe0" + bytes(30))
    assert "only rows.xls" in refusal(tmp_path / "empty")
    assert "Excel workbook" in refusal(tmp_path / "empty/rows.xls")
    os.mkfifo(tmp_path / "pipe")
    assert "is a pipe" in refusal(tmp_path / "pipe")
    (tmp_path / "lake/b.parquet").symlink_to(tmp_path / "gone")
    assert "b.parquet is a link to a file that is gone" in refusal(tmp_path / "lake")


@pytest.mark.skipif(os.geteuid() == 0, reason="root can read anything")
def test_unreadable_file_or_folder_is_named(tmp_path):
    path = write(tmp_path / "sub/a.parquet", {"x": [1]})
    for locked in (path, path.parent):
        locked.chmod(0)
        assert f"Cannot read {locked}: Permission denied" in refusal(tmp_path)
        locked.chmod(0o700)


@pytest.mark.parametrize(
    ("marker", "kind"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/props", "Hudi")]
)
def test_other_table_formats_are_refused_by_name(tmp_path, marker, kind):
    table = tmp_path / "table"
    parts = [write(table / f"data/k=1/{name}.parquet", {"x": [1]}) for name in "ab"]
    (table / marker).parent.mkdir()
    (table / marker).write_text("{}")
    for source in (tmp_path, table, table / "data", table / "**/*.parquet", parts):
        assert kind in refusal(source)


def test_absolute_anchors_paths_and_keeps_secrets_out_of_messages(tmp_path):
    assert absolute("../lake/*.parquet", tmp_path / "conf") == f"{tmp_path}/lake/*.parquet"
    assert absolute("/data/lake/", tmp_path) == "/data/lake"
    assert absolute("s3a://bucket/lake/", tmp_path) == "s3://bucket/lake"
    for url in ("s3://id:hunter2@b/k", "s3://b/k?secret_key=hunter2", "ftp://u:hunter2@h/k"):
        with pytest.raises(InputError) as caught:
            absolute(url)
        assert "hunter2" not in str(caught.value)


def test_snapshot_shows_data_files_alone(tmp_path):
    assert snapshot([tmp_path / "lake"]) == {}
    path = write(tmp_path / "lake/a.parquet", {"x": [1]})
    before = snapshot([tmp_path / "lake"])
    (tmp_path / "lake/b.parquet.tmp").write_text("half")
    assert snapshot([tmp_path / "lake"]) == before
    write(path, {"x": [1, 2]})
    assert snapshot([tmp_path / "lake"])[str(path)] != before[str(path)]


@pytest.mark.parametrize("pattern", ["", "*", "**/*.parquet"])
def test_a_link_to_a_partition_does_not_take_its_key(tmp_path, pattern):
    for year in 2023, 2024:
        write(tmp_path / f"year={year}" / "a.parquet", {"x": [year]})
    (tmp_path / "latest").symlink_to("year=2024")
    holds(opened(tmp_path / pattern, where="year >= 2023"), x=[2023, 2024])


def test_data_that_only_its_first_letter_hides_is_listed_as_ignored(tmp_path):
    for name in "a.parquet", "_b.parquet", "_metadata", "._a.parquet":
        write(tmp_path / name, {"x": [1]})
    assert opened(tmp_path).origin["ignored"] == [str(tmp_path / "_b.parquet")]
