"""Notice changes to a dataset's files by listing them, which works on any disk or object store."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence

from mvce.base.errors import MvceError
from mvce.service.api import RequestFailed
from mvce.sources.discovery.listing import snapshot
from mvce.sources.storage import is_remote

Snapshot = Mapping[str, object]

QUIET = 2.0  # seconds without a change that end a burst; a file a second is still one burst
LONGEST = 11.0  # seconds that a change waits at most; a few runs long, so that none piles up
_LOCAL_PAUSE, _REMOTE_PAUSE = 0.5, 5.0  # seconds between listings; a store charges for each
_REST = 4  # times as long as a listing took, so that a huge lake takes a fifth of a core at most
_log = logging.getLogger(__name__)


class Bursts:
    """Folds a series of listings into few reports, the last of them after the last change."""

    def __init__(self, listing: Snapshot) -> None:
        self._listing = listing
        self._first: float | None = None  # when the oldest change not yet reported was seen
        self._last = 0.0

    def due(self, listing: Snapshot, now: float) -> bool:
        """Take in a listing, and say whether to report."""
        if listing != self._listing:
            self._listing, self._last = listing, now
            self._first = now if self._first is None else self._first
        return self._first is not None and (
            now - self._last >= QUIET or now - self._first >= LONGEST
        )

    def reported(self) -> None:
        self._first = None


def watch(
    name: str,
    sources: Sequence[str],
    begin: Callable[[], object],
    report: Callable[[], object],
    stop: threading.Event,
) -> None:
    """Call `begin` after the first listing, and `report` after later changes, until told to stop.

    A listing or a call that fails is tried again, so that an outage loses no change.
    """
    least = _REMOTE_PAUSE if any(map(is_remote, sources)) else _LOCAL_PAUSE
    bursts, pause, trouble = None, 0.0, ""
    while not stop.wait(pause):
        began = time.monotonic()
        try:
            listing = snapshot(sources)
            pause = max(least, _REST * (time.monotonic() - began))
            if bursts is None:
                begin()
                bursts = Bursts(listing)
            elif bursts.due(listing, began):
                report()
                bursts.reported()
            trouble = ""
        except Exception as why:  # whatever it is, the watcher must outlive it
            pause = max(least, pause)
            if str(why) != trouble and not stop.is_set():
                unexpected = not isinstance(why, MvceError | OSError)
                _log.warning("%s: %s Still watching.", name, why, exc_info=unexpected)
            trouble = str(why)
            if isinstance(why, RequestFailed):
                stop.wait(max(why.wait, _REMOTE_PAUSE))
