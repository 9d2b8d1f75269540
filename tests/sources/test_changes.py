import json
import os
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from mvce.base.errors import SourceChanged
from mvce.sources.convert import converters, staged
from mvce.sources.discovery import fingerprints
from mvce.sources.manifest import SourceFile
from mvce.sources.staging import prune
from mvce.sources.storage import disk
from tests.sources.helpers import holds, keys, opened, refusal, values, write


@pytest.fixture
def lake(tmp_path):
    write(tmp_path / "lake/a.parquet", {"x": [1.0, 2, 3], "v": [[1], [2], [3]], "no": [np.nan] * 3})
    (tmp_path / "lake/b.csv").write_text("x\n4\n5\n")
    return tmp_path / "lake"


@pytest.fixture
def staging(tmp_path):
    return tmp_path / "staging"


def rewrite_in_secret(path, old, new):
    """Change a value in place, and keep the size, the footer and the modification time."""
    before = path.stat()
    with path.open("r+b") as file:
        file.seek(file.read().index(np.float64(old).tobytes()))
        file.write(np.float64(new).tobytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize("hashed", [0, 2**30])
def test_a_rewrite_that_keeps_size_and_time_is_caught(tmp_path, staging, monkeypatch, hashed):
    monkeypatch.setattr(fingerprints, "HASHED_BYTES", hashed)
    path = write(tmp_path / "a.parquet", {"x": [1.0, 2, 9]}, compression="none")
    first = opened(path, staging)
    rewrite_in_secret(path, 2, 3)
    second = opened(path, staging, first.files)
    holds(second, x=[1, 3, 9])
    assert keys(second) != keys(first)
    assert second.fingerprint != first.fingerprint
    with pytest.raises(SourceChanged):
        first.check_unchanged()
    with pytest.raises(SourceChanged):
        values(first)


@pytest.mark.parametrize("where", [None, "x <> 2 AND x <> 5"])
def test_touched_copied_and_renamed_files_keep_their_keys(lake, staging, monkeypatch, where):
    first = opened(lake, staging, columns="x", where=where)
    monkeypatch.setattr(fingerprints, "HASHED_BYTES", 0)  # files of a known size are still hashed
    (lake / "a.parquet").touch()
    touched = opened(lake, staging, first.files, columns="x", where=where)
    assert (keys(touched), touched.fingerprint) == (keys(first), first.fingerprint)
    (lake / "a.parquet").rename(lake / "c.parquet")
    shutil.copy(lake / "b.csv", lake / "d.csv")
    moved = opened(lake, staging, touched.files, columns="x", where=where)
    a, b = keys(first)
    assert keys(moved) == [b, a, b]
    assert moved.fingerprint != first.fingerprint


def test_keys_follow_whatever_changes_the_values(tmp_path, staging):
    (path := tmp_path / "a.csv").write_text("x,y\n1,2\n3,4\n5,6\n")
    settings = [{}, {"columns": "y,x"}, {"where": "x > 1"}, {"where": "x < 5"}]
    settings += [{"missing_value": 3}, {"skip_rows": 2, "header": False}]
    seen, earlier = set(), ()
    for options in settings:
        dataset = opened(path, staging, earlier, **options)
        np.testing.assert_array_equal(values(dataset), values(opened(path, **options)))
        seen.update(keys(dataset))
        earlier = dataset.files
    assert len(seen) == len(settings)
    assert keys(opened(path)) == [""]


def test_equal_files_in_other_partitions_differ_if_the_key_is_a_coordinate(tmp_path, staging):
    for k in (1, 2):
        write(tmp_path / f"lake/k={k}/a.parquet", {"x": [1]})
    assert len(set(keys(opened(tmp_path / "lake", staging)))) == 1
    assert len(set(keys(opened(tmp_path / "lake", staging, columns="x,k")))) == 2


@pytest.mark.parametrize("where", [None, "x <> 2"])
def test_an_unchanged_lake_is_not_opened(lake, staging, monkeypatch, where):
    (lake / "b.csv").unlink()
    first = opened(lake, staging, where=where)
    stored = [SourceFile(**json.loads(json.dumps(asdict(file)))) for file in first.files]
    assert tuple(stored) == first.files
    monkeypatch.delattr(disk.Disk, "open")
    again = opened(lake, staging, stored, where=where)
    assert (again.fingerprint, again.columns) == (first.fingerprint, ("x", "v[0]"))


def test_text_is_staged_once(lake, staging, monkeypatch):
    first = opened(lake / "b.csv", staging)
    monkeypatch.delattr(staged, "convert_file")
    again = opened(lake / "b.csv", staging)
    holds(again, x=[4, 5])
    assert again.origin["text"] == first.origin["text"]


def test_a_stray_cell_is_reported_once_its_column_is_chosen(tmp_path, staging):
    (path := tmp_path / "a.csv").write_text("x,y\n" + "1,2\n" * 50 + "3,oops\n")
    first = opened(path, staging, columns="x")
    assert "'oops'" in refusal(path, staging=staging, earlier=first.files)


def test_the_fingerprint_shows_which_files_a_condition_keeps_whole(tmp_path, staging):
    for k in (1, 2):
        write(tmp_path / f"lake/k={k}/a.parquet", {"x": [k]})
    conditions = ("k = 1", "k = 2", "k > 0")
    assert len({opened(tmp_path / "lake", staging, where=w).fingerprint for w in conditions}) == 3


@pytest.mark.parametrize("change", ["truncate", "overwrite", "delete", "replace"])
def test_a_change_in_the_middle_of_a_block_is_noticed(tmp_path, change):
    x = {"x": np.random.default_rng(0).random(400_000)}
    path = write(tmp_path / "a.parquet", x, compression="none", use_dictionary=False)
    dataset = opened(path)
    tiles = dataset.read(0, 2**16)
    next(tiles)
    if change == "truncate":
        os.truncate(path, 100)
    elif change == "overwrite":
        rewrite_in_secret(path, x["x"][-5], 0.5)
    elif change == "delete":
        path.unlink()
    else:
        write(tmp_path / "b.parquet", x).replace(path)
    with pytest.raises(SourceChanged, match=r"a\.parquet changed"):
        list(tiles)


def test_a_change_while_a_file_is_staged_leaves_no_copy(lake, staging, monkeypatch):
    def convert_and_append(job):
        guessed = converters.convert_file(job)
        job.path.write_text("x\n4\n5\n6\n")
        return guessed

    monkeypatch.setattr(staged, "convert_file", convert_and_append)
    with pytest.raises(SourceChanged):
        opened(lake / "b.csv", staging)
    assert not list(staging.iterdir())


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"PAR1")])
def test_lost_or_damaged_copies_are_made_again(lake, staging, harm):
    first = opened(lake / "b.csv", staging)
    for path in staging.iterdir():
        harm(path)
    with pytest.raises(SourceChanged):
        values(first)
    holds(opened(lake / "b.csv", staging, first.files), x=[4, 5])


def test_prune_keeps_what_is_needed(lake, staging):
    old = opened(lake / "b.csv", staging, where="x > 4")
    (lake / "b.csv").write_text("x\n4\n7\n8\n")
    new = opened(lake / "b.csv", staging, old.files, where="x > 4")
    assert Path(old.files[0].parquet).exists()
    prune(staging, new.files)
    assert set(map(str, staging.glob("*.parquet"))) == {new.files[0].parquet, new.files[0].whole}
    holds(new, x=[7, 8])
