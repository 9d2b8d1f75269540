import threading

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mvce.base.errors import TransientError
from mvce.service import watcher
from mvce.service.changes import DELAY, WINDOW
from mvce.service.watcher import LONGEST, QUIET, Bursts
from tests.prefect_server import eventually
from tests.support import write_parquet


def reports(arrivals):
    """When a watcher that lists once a second reports files that arrive at some times."""
    bursts, times = Bursts({}), []
    for now in range(int(max(arrivals, default=0)) + 30):
        if bursts.due({str(k): "" for k, at in enumerate(arrivals) if at <= now}, now):
            bursts.reported()
            times.append(now)
    return times


def test_a_still_lake_is_never_reported():
    assert reports([]) == []


def test_a_burst_is_reported_once_it_is_over():
    assert reports([k / 10 for k in range(1, 51)]) == [5 + QUIET]


def test_a_trickle_is_reported_while_it_lasts():
    assert reports(range(1, 100))[:3] == [12, 24, 36]


@given(st.lists(st.floats(0, 100), min_size=1, max_size=50))
def test_every_file_is_reported_soon_after_it_arrives(arrivals):
    times = reports(arrivals)
    assert all(any(at <= time <= at + LONGEST + 1 for time in times) for at in arrivals)


def test_a_run_starts_after_the_window_in_which_events_are_dropped():
    assert DELAY > WINDOW + 1  # Prefect rounds a run's wait to whole seconds


def test_a_change_outlives_an_outage_and_a_late_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "_LOCAL_PAUSE", 0.01)
    monkeypatch.setattr(watcher, "QUIET", 0)
    stop, calls = threading.Event(), []

    def report():
        calls.append("report")
        if calls.count("report") < 3:
            raise TransientError("The server is down.")

    args = "a", [str(tmp_path / "lake")], lambda: calls.append("begin"), report, stop
    thread = threading.Thread(target=watcher.watch, args=args)
    thread.start()
    try:
        eventually(lambda: calls)
        write_parquet(tmp_path / "new" / "a.parquet", np.eye(2)).parent.rename(tmp_path / "lake")
        eventually(lambda: len(calls) >= 4)
    finally:
        stop.set()
        thread.join()
    assert calls == ["begin", "report", "report", "report"]
