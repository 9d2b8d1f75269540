"""A flow run in a process of its own, which cannot outlive the service."""

import gc
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from uuid import UUID

from mvce.service.settings import away_from_dotenv


class Execution:
    """The process leads a group, so that whatever it starts, such as Dask workers, ends with it."""

    def __init__(self, run: UUID) -> None:
        self.run = run
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(run)],
            # Its log is in the UI. The service's terminal gets a line a run.
            env={"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL", **os.environ},
            stdin=subprocess.PIPE,
            start_new_session=True,
        )

    def status(self) -> int | None:
        """The exit status, or None while it runs."""
        return self._process.poll()

    def end(self) -> None:
        """Kill what is left of it. The store is made to lose nothing by that."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.communicate()


def _end_with_service() -> None:
    os.read(sys.stdin.fileno(), 1)  # nothing is ever written: it returns when the service is gone
    os.killpg(0, signal.SIGKILL)


def _execute(run: UUID) -> None:
    """`prefect flow-run execute` would start a second interpreter, which loads Prefect again."""
    with away_from_dotenv():
        from prefect import get_client
        from prefect.engine import handle_engine_signals
        from prefect.flow_engine import run_flow

        from mvce.flows.refresh import refresh
    gc.freeze()
    gc.enable()
    with handle_engine_signals(run), get_client(sync_client=True) as client:
        run_flow(refresh, flow_run=client.read_flow_run(run), return_type="state")


if __name__ == "__main__":
    threading.Thread(target=_end_with_service, daemon=True).start()
    gc.disable()  # imports make millions of objects, and no garbage
    _execute(UUID(sys.argv[1]))
