"""A home with a ledger of incidents, which every later release must open. Never regenerate it.

It has home format 2, held rows 2, catalog 3, and format 1 of the ledger's three files, told.json
and failure.json. It followed `TELEMETRY` under `--window 8d`, with a hold on unit b. People were
told of the first incident, `forget` kept two versions, and then a refresh failed.
"""

from pathlib import Path

import pytest

from mvce.pipeline.store import catalog, failures
from mvce.pipeline.store.incidents import untold
from tests.monitor.guard.lake import Telemetry
from tests.pipeline.store.test_catalog import assert_held_counts, needs_duckdb_2, sql
from tests.pipeline.store.test_second_release import assert_listed_as_then, copy_of, restore_catalog

HOME = Path(__file__).with_name("format-3")
TELEMETRY = (
    Telemetry(12, units="ab", rate=48).add("a", 8.2, 8.3, 50).add("b", 11.5, 12, -40, "flow")
)


@pytest.fixture
def lake(tmp_path):
    return copy_of(HOME, tmp_path, window="8d")


def test_its_incidents_and_held_rows_are_read(lake, capsys):
    assert_listed_as_then(HOME, lake, capsys)


def test_its_watches_and_notes_are_read(lake):
    watches = lake.stored.watches()
    assert [(w.key, w.ellipsoid.rank, bool(w.kept)) for w in watches.groups] == [
        (("a",), 3, False),
        (("b",), 3, True),
    ]
    news = [(case.id, ended) for case, ended in untold(lake.store, lake.stored.ledger)]
    assert news == [(2, False), (2, True), (3, False)]
    assert failures.last(lake.store).message == "The lake cannot be reached."


def test_a_run_goes_on_from_it(lake):
    last, incidents = lake.store.results.latest(), lake.incidents
    result = lake.land(TELEMETRY.table())
    assert (result.version, result.rows, result.rows_held) == (6, last.rows, last.rows_held)
    assert (lake.incidents, failures.last(lake.store)) == (incidents, None)


@needs_duckdb_2
def test_its_catalog_is_kept_up(lake):
    restore_catalog(HOME, home := lake.store.home)
    queries = [f"FROM {table} ORDER BY ALL" for table in ("held", "ledger", "incidents")]
    before = [sql(home, query) for query in queries]
    assert catalog.catch_up(home) and not list(home.glob("*.damaged*"))
    for query, rows in zip(queries, before, strict=True):
        assert [row[: len(rows[0])] for row in sql(home, query)] == rows
    assert_held_counts(home)
