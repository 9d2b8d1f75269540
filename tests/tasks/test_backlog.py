"""The end of a run, with records still in Prefect's queues."""

import asyncio
import inspect
import sys
import threading

import pytest

from mvce.tasks.backlog import send_backlog


@pytest.fixture
def queue(monkeypatch):
    """Prefect's own queue, with three records that stay in it until `open` is set."""
    from prefect._internal.concurrency.services import QueueService

    class EventsWorker(QueueService):
        _instances = {}  # noqa: RUF012

        def __init__(self):
            super().__init__()
            self.open, self.sent = threading.Event(), []

        async def _handle(self, item):
            while not (self._stopped and self.open.is_set()):
                await asyncio.sleep(0.001)
            self.sent.append(item)

    monkeypatch.setattr("prefect.events.worker.EventsWorker", EventsWorker)
    worker = EventsWorker.instance()
    for record in range(3):
        worker.send(record)
    yield worker
    worker.open.set()
    worker.drain()


def test_a_backlog_is_sent_without_a_warning(queue, caplog):
    queue.open.set()
    send_backlog()
    assert (queue.sent, caplog.messages) == ([0, 1, 2], [])


def test_a_backlog_that_is_not_taken_is_reported(queue, caplog):
    send_backlog(seconds=0.01)
    assert queue.sent == []
    assert any("did not take this run's last records" in line for line in caplog.messages)


def test_prefect_still_has_the_private_queue_that_is_drained():
    moved = "Prefect has moved its events queue, so last task runs get lost. Mend tasks/backlog.py."
    try:
        from prefect.events.worker import EventsWorker

        inspect.signature(EventsWorker.drain_all).bind()
    except (ImportError, AttributeError, TypeError) as why:
        pytest.fail(f"{moved} ({why})")


def test_a_prefect_whose_queue_has_moved_still_ends_well(monkeypatch, caplog):
    import prefect.logging.handlers  # noqa: F401

    monkeypatch.setitem(sys.modules, "prefect.events.worker", None)
    send_backlog()
    assert caplog.messages == []
