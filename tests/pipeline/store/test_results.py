"""Names, references and versions in a home folder."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mvce
from mvce.pipeline.store import check_home, check_name, lookup
from mvce.pipeline.store.home import DatasetStore, name_for


@pytest.fixture
def store(tmp_path):
    store, result = DatasetStore(tmp_path / "home", "sensors"), mvce.fit(np.eye(3))
    with store.locked():
        for version in 1, 2, 3:
            store.results.add(replace(result, dataset=store.name, version=version))
    return store


@pytest.mark.parametrize("name", ["a", "green_tripdata_2023-01", "v1.2", "größe", "7"])
def test_good_names(name):
    assert check_name(name) == name


@pytest.mark.parametrize(
    "name", ["", ".", "..", "../a", "a/b", "a@1", "-a", "a.", "a\n", "a" * 101]
)
def test_bad_names(name):
    with pytest.raises(mvce.InputError, match="cannot name a dataset"):
        check_name(name)


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ("/data/skin.parquet", "skin"),
        ("/data/sensors/", "sensors"),
        ("/data/sensors/**/part-*.parquet", "sensors"),
        ("s3://bucket/lake v1.2", "lake-v1.2"),
        ("/data/it's (new).csv.gz", "it-s-new"),
        ("/data/sensors/part-1.csv|/data/sensors/part-2.csv", "sensors"),
        ("/a/x.csv|s3://b/x.csv", "dataset"),
        ("/*.csv", "dataset"),
        ("/" + "é" * 80, "é" * 50),
    ],
)
def test_default_names(source, name):
    assert check_name(name_for(source.split("|"))) == name


def test_names_that_differ_only_in_case_are_refused(store):
    with pytest.raises(mvce.InputError, match="'sensors'"):
        DatasetStore(store.home, "Sensors").check()


def test_references(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sensors").write_text("data, which is no result")
    (tmp_path / "copy").write_bytes(Path(store.results.location(1)).read_bytes())
    found = [lookup.resolve(text, store.home).version for text in ("sensors", "sensors@2", "copy")]
    assert found == [3, 2, 1]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("sensor", "Did you mean 'sensors'"),
        ("zzz", "It has sensors"),
        ("sensors@9", "newest 3"),
        ("sensors@x", "no version 'x'"),
        ("gone.json", "Cannot read gone.json"),
    ],
)
def test_a_bad_reference_says_what_there_is(store, reference, message):
    with pytest.raises(mvce.InputError, match=message):
        lookup.resolve(reference, store.home)


def test_reading_creates_no_home(tmp_path):
    with pytest.raises(mvce.InputError, match="has no results"):
        lookup.history("sensors", tmp_path / "home")
    assert not list(tmp_path.iterdir())


def test_a_home_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mvce.InputError, match="is a file"):
        check_home(tmp_path / "file" / "home")


def test_a_damaged_version_is_passed_over_and_keeps_its_number(store, caplog):
    Path(store.results.location(3)).write_text('{"format": 1, "sta')
    assert [result.version for result in lookup.history("sensors", store.home)] == [1, 2]
    assert "000003.json is damaged" in caplog.text
    assert (store.results.latest().version, store.results.newest()[1]) == (2, 4)


def test_a_newer_result_is_not_taken_for_a_damaged_one(store):
    Path(store.results.location(3)).write_text(json.dumps({"format": 3}))
    with pytest.raises(mvce.InputError, match="newer mvce"):
        store.results.latest()


def test_a_version_is_synced_before_its_rename_and_its_folder_after(store, monkeypatch):
    target, synced, fsync = Path(store.results.location(4)), [], os.fsync

    def record(descriptor):
        stat = os.fstat(descriptor)
        synced.append((stat.st_ino, stat.st_size, target.exists()))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", record)
    store.results.add(replace(store.results.latest(), version=4))
    file, folder = target.stat(), target.parent.stat()
    assert synced == [(file.st_ino, file.st_size, False), (folder.st_ino, folder.st_size, True)]


def test_a_data_folder_in_place_of_a_result_is_named_as_one(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lake").mkdir()
    for given in "lake", "./lake/":
        with pytest.raises(mvce.InputError, match=f"'{given}' is a folder"):
            lookup.resolve(given, store.home)


@pytest.mark.parametrize("given", ["sensors/", "./data/sensors", "sensors@2"])
def test_a_source_or_version_in_place_of_a_name_gets_the_name(store, given):
    with pytest.raises(mvce.InputError, match="such as 'sensors'"):
        lookup.history(given, store.home)
