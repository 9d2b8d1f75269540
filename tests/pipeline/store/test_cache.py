"""The chain of cache keys, and the bounds on the cache."""

import os
from types import SimpleNamespace

import numpy as np
import pytest

from mvce.pipeline.store import cache
from mvce.pipeline.store.cache import StageCache
from mvce.pipeline.store.home import DatasetStore


@pytest.fixture
def store(tmp_path):
    return DatasetStore(tmp_path, "lake")


def chain(store, fingerprint="data", first=1, settings="a"):
    """Two stages, and whether each was a hit."""
    stages = StageCache(store, fingerprint)
    hits = [
        stages.get("one", lambda: first)[1],
        stages.get("two", lambda: 2, depends_on=settings)[1],
    ]
    stages.prune()
    return hits


def entries(store, stage="*"):
    return list(store.cache.rglob(f"{stage}-*.npz"))


def test_settings_matter_from_their_own_stage_on(store):
    assert chain(store) == [False, False]
    assert chain(store) == [True, True]
    assert chain(store, settings="b") == [True, False]
    assert chain(store) == [True, True]


def test_a_raised_version_voids_its_stage_and_no_earlier_one(store, monkeypatch):
    chain(store)
    monkeypatch.setattr("mvce.__version__", "99.0")
    assert chain(store) == [True, True]
    monkeypatch.setitem(cache.VERSIONS, "two", 2)
    assert chain(store) == [True, False]
    monkeypatch.setitem(cache.VERSIONS, "one", 2)
    assert chain(store)[0] is False


@pytest.mark.parametrize(("again", "later_is_hit"), [(1, True), (-1, False)])
def test_later_values_are_reused_only_with_the_value_they_came_from(store, again, later_is_hit):
    chain(store)
    entries(store, "one")[0].write_bytes(b"damaged")
    assert chain(store, first=again) == [False, later_is_hit]


def test_only_one_state_of_the_data_is_kept(store):
    for state in range(5):
        assert chain(store, f"state {state}") == [False, False]
        assert len(entries(store)) == 2


def test_values_are_not_reused_after_another_version_unless_that_has_the_same_input(store):
    def hit(version, same_input=False):
        stages = StageCache(store, "data")
        stages.follow(SimpleNamespace(version=version, finished_at="then"), same_input=same_input)
        return stages.get("one", lambda: 1)[1]

    assert [hit(1), hit(1), hit(2), hit(3, same_input=True)] == [False, True, False, True]


def test_a_sweep_of_options_keeps_the_most_recent(store, monkeypatch):
    monkeypatch.setattr(cache, "SPARE_ENTRIES", 2)
    for settings in range(6):
        before = set(entries(store))
        chain(store, settings=settings)
        for path in set(entries(store, "two")) - before:
            os.utime(path, (settings, settings))
    assert len(entries(store)) == 4
    assert [chain(store, settings=settings)[1] for settings in (3, 2)] == [True, False]


def test_spare_entries_are_bounded_in_bytes_and_the_last_run_is_not(store, monkeypatch):
    monkeypatch.setattr(cache, "SPARE_BYTES", 10_000)
    for seed in range(3):
        stages = StageCache(store, "data")
        stages.get("one", lambda: np.zeros(2000), depends_on=seed)
        stages.prune()
        assert len(entries(store)) == 1


def test_a_cache_that_cannot_be_written_costs_only_a_warning(store, caplog):
    store.cache.mkdir(parents=True)
    (store.cache / "stages").touch()
    assert StageCache(store, "data").get("one", lambda: 7) == (7, False)
    assert "Cannot write" in caplog.text
