"""The chain of cache keys, and the bounds on the cache."""

import os

import numpy as np
import pytest

from mvce.store import cache
from mvce.store.cache import StageCache
from mvce.store.home import Shelf


@pytest.fixture
def shelf(tmp_path):
    return Shelf(tmp_path, "lake")


def chain(shelf, fingerprint="data", first=1, settings="a"):
    """Two stages, and whether each was a hit."""
    stages = StageCache(shelf, fingerprint)
    hits = [stages.get("one", None, lambda: first)[1], stages.get("two", settings, lambda: 2)[1]]
    stages.prune()
    return hits


def entries(shelf, stage="*"):
    return list(shelf.cache.rglob(f"{stage}-*.npz"))


def test_settings_matter_from_their_own_stage_on(shelf):
    assert chain(shelf) == [False, False]
    assert chain(shelf) == [True, True]
    assert chain(shelf, settings="b") == [True, False]
    assert chain(shelf) == [True, True]


def test_new_code_reuses_nothing(shelf, monkeypatch):
    chain(shelf)
    monkeypatch.setattr(cache, "code_version", lambda: "upgraded")
    assert chain(shelf) == [False, False]
    assert len(entries(shelf)) == 2


def test_a_changed_helper_is_new_code(tmp_path, monkeypatch):
    (helper := tmp_path / "scan" / "helper.py").parent.mkdir()
    monkeypatch.setattr("mvce.__path__", [str(tmp_path)])
    monkeypatch.setattr(cache, "import_module", lambda name: __import__("mvce"))
    seen = set()
    for text in "x = 1", "x = 2":
        helper.write_text(text)
        seen.add(cache.code_version.__wrapped__())
    assert len(seen) == 2


@pytest.mark.parametrize(("again", "later_is_hit"), [(1, True), (-1, False)])
def test_later_values_are_reused_only_with_the_value_they_came_from(shelf, again, later_is_hit):
    chain(shelf)
    entries(shelf, "one")[0].write_bytes(b"damaged")
    assert chain(shelf, first=again) == [False, later_is_hit]


def test_only_one_state_of_the_data_is_kept(shelf):
    for state in range(5):
        assert chain(shelf, f"state {state}") == [False, False]
        assert len(entries(shelf)) == 2


def test_a_sweep_of_options_keeps_the_most_recent(shelf, monkeypatch):
    monkeypatch.setattr(cache, "SPARE_ENTRIES", 2)
    for settings in range(6):
        before = set(entries(shelf))
        chain(shelf, settings=settings)
        for path in set(entries(shelf, "two")) - before:
            os.utime(path, (settings, settings))
    assert len(entries(shelf)) == 4
    assert [chain(shelf, settings=settings)[1] for settings in (3, 2)] == [True, False]


def test_spare_entries_are_bounded_in_bytes_and_the_last_run_is_not(shelf, monkeypatch):
    monkeypatch.setattr(cache, "SPARE_BYTES", 10_000)
    for seed in range(3):
        stages = StageCache(shelf, "data")
        stages.get("one", seed, lambda: np.zeros(2000))
        stages.prune()
        assert len(entries(shelf)) == 1


def test_a_cache_that_cannot_be_written_costs_only_a_warning(shelf, caplog):
    shelf.cache.mkdir(parents=True)
    (shelf.cache / "stages").touch()
    assert StageCache(shelf, "data").get("one", None, lambda: 7) == (7, False)
    assert "Cannot write" in caplog.text
