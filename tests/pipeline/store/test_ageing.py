"""A home that runs for long: what --keep and `forget` leave, and how little a reader looks at."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mvce
from mvce.cli import main
from mvce.pipeline.store import catalog
from mvce.pipeline.store.folder import FolderBackend
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import note_told, untold
from mvce.pipeline.stored import forget
from tests.monitor.guard.lake import Lake, Telemetry, alike
from tests.pipeline.store.test_catalog import assert_held_counts, sql
from tests.sources.test_remote import bucket, server  # noqa: F401

RESULT = replace(mvce.fit(np.eye(3)), dataset="lake")
# Unit a has a glitch, and b a failure that outlasts the window.
FAULTS = Telemetry(20, units="ab").add("a", 6.2, 6.3, 50).add("b", 9, 20, 30)
CUTS = 0, 6, 7, 9, 10, 14, 18, 20


def copy_in(store, numbers):
    for number in numbers:
        with store.backend.writing(f"results/lake/{number:06}.json", durable=False) as file:
            file.write(replace(RESULT, version=number).to_json().encode())


@pytest.mark.parametrize("how", ["keep", "forget"])
def test_incidents_held_rows_and_the_last_good_envelope_outlive_their_versions(tmp_path, how):
    whole = Lake(tmp_path / "whole", window="7d")
    lake = Lake(tmp_path / "short", window="7d", keep=1 if how == "keep" else None)
    expected = whole.follow(FAULTS, *CUTS)[-1]
    for at in range(len(CUTS) - 1):
        [result] = lake.follow(FAULTS, *CUTS[at : at + 2])
        if how == "forget":
            forget(lake.store, 1)
        lake.lose_cache()
    assert [incident["state"] for incident in lake.incidents] == ["closed", "open"]
    assert (alike(lake.incidents), lake.recorded()) == (alike(whole.incidents), whole.recorded())
    assert result["b"].log_volume == pytest.approx(expected["b"].log_volume, abs=1e-6)
    assert (result["b"].rows, abs(result["b"].center[0]) < 1) == (0, True)
    named = {entry["file"] for entry in lake.stored.entries.values()}
    assert set(lake.store.backend.files("results/fleet")) == {"000007.json", *named}
    assert catalog.catch_up(lake.store.home)
    assert_held_counts(lake.store.home)


@pytest.mark.parametrize("damaged", ["000003.json", "000003.*.open.ledger", "000003.*.watches.npz"])
def test_forget_does_not_count_a_version_that_cannot_be_read_whole(tmp_path, damaged):
    lake = Lake(tmp_path)
    lake.follow(FAULTS, *CUTS[:4])
    [file] = (lake.store.home / "results" / "fleet").glob(damaged)
    file.write_bytes(file.read_bytes()[:-9])
    assert forget(lake.store, 1) == [1]
    assert lake.store.results.is_whole(2)


def test_a_role_that_may_not_delete_runs_and_repeats_nothing(tmp_path, monkeypatch, caplog):
    def refuse(*_):
        raise PermissionError("This role may not delete.")

    whole, lake, told = Lake(tmp_path / "whole"), Lake(tmp_path / "role", keep=1), []
    whole.follow(FAULTS, *CUTS[:5])
    for verb in "delete", "clear":
        monkeypatch.setattr(FolderBackend, verb, refuse)
    for at in range(4):
        lake.write(FAULTS.table(*CUTS[at : at + 2]))
        with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # as if killed
            patch.setattr(FolderBackend, "create", lambda *_: 1 / 0)
            lake.run()
        lake.run()
        told += [(case.id, ended) for case, ended in untold(lake.store, lake.stored.ledger)]
        note_told(lake.store, lake.stored.ledger)
    assert told == [(1, False), (1, True), (2, False)]
    assert lake.recorded() == whole.recorded()
    assert "--keep could not delete" in caplog.text


def test_the_catalog_gives_back_the_room_of_forgotten_versions(tmp_path):
    store = DatasetStore(tmp_path, "lake")
    for first in 1, 101, 201:
        copy_in(store, range(first, first + 100))
        catalog.keep_up(store)
        store.results.delete(store.results.versions()[:-30])
        catalog.keep_up(store)
    assert sql(tmp_path, "SELECT min(version), count(*) FROM runs") == [(271, 30)]
    assert sql(tmp_path, "SELECT max(estimated_size) FROM duckdb_tables()") == [(90,)]


def test_a_quick_update_adds_the_newest_versions_and_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(catalog, "_MOST_ADDED", 30)
    copy_in(store := DatasetStore(tmp_path, "lake"), range(1, 81))
    catalog.keep_up(store)
    assert sql(tmp_path, "SELECT min(version), count(*) FROM runs") == [(51, 30)]
    assert "`mvce history lake --all`" in caplog.text
    assert main(["history", "lake", "--all", "--home", str(tmp_path)]) == 0
    assert sql(tmp_path, "SELECT min(version), count(*) FROM runs") == [(1, 80)]


def test_a_folder_is_not_listed_while_it_is_as_the_last_run_left_it(tmp_path, monkeypatch):
    lake, listed, names = Lake(tmp_path), [], FolderBackend.names
    lake.follow(FAULTS, *CUTS[:3])
    monkeypatch.setattr(FolderBackend, "names", lambda *a: listed.append(a[1]) or names(*a))
    lake.store = DatasetStore(lake.store.home, "fleet")
    lake.follow(FAULTS, *CUTS[2:4])
    for command in "incidents", "show":
        assert main([command, "fleet", "--home", str(lake.store.home)]) == 0
    assert "results/fleet" not in listed


def test_versions_that_come_or_go_by_hand_are_noticed(tmp_path):
    store = DatasetStore(tmp_path, "lake")
    store.results.add(replace(RESULT, version=1))
    copy_in(store, [2, 700])
    assert store.results.recent(2) == [2, 700]
    Path(store.results.location(700)).unlink()
    assert store.results.recent(2) == [1, 2]
    shutil.rmtree(tmp_path / "results")
    assert store.results.recent() == []


@pytest.mark.parametrize("bookmark", [b"", b"3", b"9999", b"\xff"])
def test_the_newest_in_a_bucket_is_found_whatever_its_bookmark_says(bucket, monkeypatch, bookmark):  # noqa: F811
    monkeypatch.setattr("mvce.pipeline.store.numbers._FEW", 5)
    for number in *range(1, 40), 500:
        bucket.put(f"results/lake/{number:06}.json", b"")
    bucket.put("cache/lake/newest", bookmark)
    assert DatasetStore(bucket.url, "lake").results.recent(3) == [38, 39, 500]
