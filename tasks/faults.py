"""What a run does about each kind of fault: retry the stage, start over, or fail at once."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

import errno
import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from prefect import State
from prefect.context import FlowRunContext
from prefect.logging.handlers import APILogHandler
from prefect.states import Failed

from mvce.base.errors import MvceError, SourceChanged, TransientError
from mvce.pipeline.store.results import VersionTaken

T = TypeVar("T")

EXPECTED = (MvceError, OSError)  # their messages say it all; anything else is a bug
START_OVER_DELAYS = (0.0, 1.0, 2.0, 4.0, 8.0)

_PASSING = {
    *(errno.EAGAIN, errno.EBUSY, errno.EINTR, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ESTALE),
    *(errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETRESET, errno.ENETUNREACH),
}
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}
_log = logging.getLogger(__name__)

# The package's warnings, such as that of a busy catalog, belong in the run's log in the UI too.
_to_run_log = APILogHandler(logging.WARNING)
_to_run_log.addFilter(lambda record: FlowRunContext.get() is not None)
logging.getLogger("mvce").addHandler(_to_run_log)


def is_transient(fault: object) -> bool:
    """Whether trying the same again may help."""
    return isinstance(fault, TransientError | ConnectionError | TimeoutError) or (
        isinstance(fault, OSError) and fault.errno in _PASSING
    )


def starting_over(attempt: Callable[[], T]) -> T:
    """Call a function again after a rival's version, and while files change, up to a limit."""
    delays = iter(START_OVER_DELAYS)
    while True:
        try:
            return attempt()
        except VersionTaken as why:  # each means that a rival has ended well, so there are few
            _log.warning("%s Starting over from it.", why)
        except SourceChanged as why:
            if (delay := next(delays, None)) is None:
                raise MvceError(
                    f"{why} Files changed during each of {len(START_OVER_DELAYS) + 1} attempts, so "
                    "nothing was stored. Write each file under another name, and rename it when it "
                    "is whole."
                ) from None
            _log.warning("%s Starting over.", why)
            time.sleep(delay)


def failure(fault: Exception) -> State[Any]:
    """An expected fault as a state. If it were raised, Prefect would log and pickle it."""
    if isinstance(fault, OSError) and fault.errno in _NO_ROOM:
        fault = MvceError(
            f"Cannot write {fault.filename or 'to the home folder'}: {fault.strerror}. The stored "
            "versions are whole. Free some space, and run again."
        )
    return Failed(message=str(fault), data=fault)
