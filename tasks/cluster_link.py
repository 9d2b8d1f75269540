"""The connection to a Dask cluster, and what its failures mean to a user."""

import asyncio
import logging
import platform
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from importlib import metadata
from typing import Any

import dask
from distributed import KilledWorker, LocalCluster
from prefect import Task
from prefect.context import FlowRunContext, TaskRunContext
from prefect.settings import get_current_settings
from prefect_dask.client import PrefectDaskClient

from mvce.base.errors import InputError, MvceError
from mvce.base.loopback import on_loopback
from mvce.base.threads import cores
from mvce.tasks.backlog import send_backlog

CONNECT_SECONDS = 15
WORKERLESS_SECONDS = 120  # how long a cluster may have no worker, as while it scales up
WORKER_CONFIG = {
    # Dask's default returns memory to the system so eagerly that each tile faults its pages anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # These feed a dashboard, which is off, and take their time from the scans.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "logging.distributed": "error",
}
_POLL_SECONDS = 2
_LOST = (OSError, CancelledError)


class Link:
    """A client of a cluster. A local one starts at the first scan, which a cached run lacks."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._stack = ExitStack()
        logging.getLogger("distributed").setLevel(logging.ERROR)  # it narrates every connection
        self._client: Any = None if address == "local" else self._connect()
        self._checked: dict[str, bool] = {}  # whether each worker is on this machine's loopback
        self._recorded = False

    def slots(self) -> int:
        """How many shards the workers can scan at once, after waiting for there to be any."""
        self._client = self._client or self._start()
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (threads := self._ask(self._client.nthreads)):
            if time.monotonic() > deadline:
                raise MvceError(
                    f"The Dask cluster at {self._address} has had no worker for "
                    f"{WORKERLESS_SECONDS} s. Start one with: dask worker {self._address}"
                )
            time.sleep(0.2)
        if new := threads.keys() - self._checked.keys():
            self._check(sorted(new))
        return int(sum(threads.values()))

    def submit(self, task: Task[..., Any], *args: Any) -> Any:
        """A future for a task, which is a task run where the workers can reach Prefect's API."""
        if not self._recorded:
            return self._ask(self._client.submit, task.fn, *args, pure=False)
        # Prefect sends the calling task's arguments along, and those hold the run's arrays.
        caller = TaskRunContext.get()
        with caller.model_copy(update={"parameters": {}}) if caller else ExitStack():
            return self._ask(self._client.submit, task, *args, pure=False, return_type="state")

    def result(self, future: Any) -> Any:
        """Wait for a task. If its worker dies, the scheduler gives it to another."""
        while True:
            try:
                return future.result(timeout=_POLL_SECONDS)
            except TimeoutError:
                if future.status == "error":  # the task's own
                    raise
                self.slots()
            except KilledWorker:
                raise MvceError(
                    "Several Dask workers died on one shard, most likely for want of memory. "
                    "Give each worker thread as much as --memory, or lower that."
                ) from None
            except CancelledError:
                raise self._lost() from None

    def close(self) -> None:
        """Let the workers report their last task runs, and stop a cluster that was started."""
        with self._stack:
            if self._recorded and self._address == "local":
                with suppress(*_LOST):
                    self._client.run(_send_backlog, on_error="ignore")

    def _connect(self) -> Any:
        try:
            return self._open(self._address)
        except (OSError, RuntimeError, TypeError, ValueError) as why:
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({why}). Check the address and that "
                "`dask scheduler` runs there, or give --dask local."
            ) from None

    def _start(self) -> Any:
        """One worker a core. All is on loopback, and behind a key that other users lack."""
        with dask.config.set(WORKER_CONFIG):
            cluster = LocalCluster(  # type: ignore[no-untyped-call]
                n_workers=cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                security=True,
                memory_limit=0,  # --memory bounds a scan, and Dask would count mapped files
                local_directory=self._stack.enter_context(tempfile.TemporaryDirectory()),
                silence_logs=logging.CRITICAL,
            )
        return self._open(self._stack.enter_context(cluster))

    def _open(self, cluster: Any) -> Any:
        client = PrefectDaskClient(  # type: ignore[no-untyped-call]
            cluster, timeout=CONNECT_SECONDS, set_as_default=False
        )
        self._stack.callback(client.close)
        return client

    def _check(self, workers: list[str]) -> None:
        """Refuse workers with another mvce, whose summaries could mean something else."""

        def identify() -> tuple[str, str]:  # nested, so that it is sent whole to any worker
            versions = (found.version for found in metadata.distributions(name="mvce"))
            return next(versions, "none"), platform.node()

        ours, here = identify()
        answers = self._ask(self._client.run, identify, workers=workers, on_error="ignore")
        for worker, (theirs, there) in answers.items():
            if theirs != ours:
                raise InputError(
                    f"The Dask worker {worker} has mvce version {theirs}, and this is {ours}. "
                    f"Install 'mvce[dask]=={ours}' on every worker."
                )
            self._checked[worker] = on_loopback(worker) and there == here  # and no tunnel's end
        local, api = all(self._checked.values()), get_current_settings().api.url
        self._recorded = bool(api and (local or not on_loopback(api)) and FlowRunContext.get())
        self._client.direct_to_workers = local  # else summaries pass through the scheduler

    def _ask(self, call: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        if self._client.status != "running":
            raise self._lost()
        try:
            return call(*args, **kwargs)
        except _LOST:
            raise self._lost() from None

    def _lost(self) -> MvceError:
        return MvceError(
            f"The connection to the Dask scheduler at {self._address} was lost. Run again when it "
            "is back: the stages that finished are cached."
        )


async def _send_backlog() -> None:
    """Dask calls this in a worker's event loop, which must not be blocked."""
    await asyncio.to_thread(send_backlog, seconds=30)
