"""Send what Prefect has queued. This is the only module that uses a private part of Prefect."""

import asyncio
import logging
from contextlib import suppress


def send_backlog(seconds: float = 60) -> None:
    """Wait, for `seconds` at most, until the server has this process's task runs and logs.

    Prefect empties its queues only at exit, which is too late for a server that stops before.
    """
    logging.getLogger("EventsWorker").addFilter(_is_news)
    try:
        asyncio.run(asyncio.wait_for(_flush(), seconds))
    except TimeoutError:
        logging.getLogger("EventsWorker").warning(
            "The Prefect server did not take this run's last records in %g s, so its UI "
            "may lack them. The stored versions are whole.",
            seconds,
        )


async def _flush() -> None:
    from prefect.logging.handlers import APILogHandler

    # Task runs travel as events, which have no public flush. If this moves, a run still ends well.
    with suppress(ImportError, AttributeError, TypeError):
        from prefect.events.worker import EventsWorker

        await EventsWorker.drain_all()  # type: ignore[misc]
    await APILogHandler.aflush()


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect warns of any queue that is not empty when it is told to end, as is usual."""
    return not record.getMessage().startswith("Still processing items")
