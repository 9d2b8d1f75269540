"""Sends what Prefect has queued. Importing this does not import Prefect."""

import logging
import sys
from contextlib import suppress

_QUEUES = {"prefect.logging.handlers": "APILogWorker", "prefect.events.worker": "EventsWorker"}


def send_backlog(seconds: float = 60) -> None:
    """Task runs and logs are sent from queues, which Prefect would empty only at exit.

    The queues are not public. If a later Prefect moves them, the last records may be lost.
    """
    for module, queue in _QUEUES.items():
        logger = logging.getLogger(queue)
        logger.addFilter(_is_news)
        with suppress(KeyError, AttributeError, TypeError, ValueError):
            _, unsent = getattr(sys.modules[module], queue).drain_all(timeout=seconds)
            if unsent:
                logger.warning(
                    "The Prefect server did not take this run's last records in %g s, so its UI "
                    "may lack them. The stored versions are whole.",
                    seconds,
                )


def _is_news(record: logging.LogRecord) -> bool:
    """Prefect warns of any queue that is not empty when it is told to end, as is usual."""
    return not record.getMessage().startswith("Still processing items")
