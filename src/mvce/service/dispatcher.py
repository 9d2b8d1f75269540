"""Start the runs that the server has scheduled, one at a time for each dataset.

Prefect's own runner would work through every run that piled up behind a long one, or during an
outage. A refresh sees the whole lake, so here the latest of them stands for the others.
"""

import logging
import signal
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import State
from prefect.client.schemas.responses import FlowRunResponse, SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Pending

from mvce.service.execution import Execution
from mvce.service.recovery import close
from mvce.views.words import plain

# A process starts this long before its run is due, loads its libraries, and waits for the time.
_HEAD_START = timedelta(seconds=4)
_log = logging.getLogger(__name__)


class Dispatcher:
    """`step` may fail on any request, and goes on from there when it is called again."""

    def __init__(
        self, client: SyncPrefectClient, url: str, deployments: Mapping[str, UUID], pause: float
    ) -> None:
        """`pause` is the seconds between steps while nothing is known to happen."""
        self._client = client
        self._url = url
        self._pause, self._next_step = pause, 0.0
        self._names = {deployment: name for name, deployment in deployments.items()}
        self._running: dict[UUID, Execution] = {}  # by deployment
        self._limit = get_current_settings().runner.process_limit

    def step(self) -> None:
        """Settle the runs that have ended or been cancelled, and start those that are due."""
        self._settle_all()
        for deployment, runs in self._due().items():
            with suppress(ObjectNotFound):  # someone deleted a run just now
                self._take(deployment, runs)

    def has_work(self) -> bool:
        """Whether it is time for a step. This asks nothing of the server."""
        ended = any(execution.status() is not None for execution in self._running.values())
        return ended or time.monotonic() >= self._next_step

    def stop(self) -> None:
        """End every run, and then tell the server, which may be gone."""
        for execution in self._running.values():
            execution.end()
        self._settle_all("The service was stopped.")

    def _due(self) -> dict[UUID, list[FlowRunResponse]]:
        """The longest-waiting deployment first, and its runs in order of time.

        It looks as far ahead as the next step, and brings that forward for a run that falls due.
        """
        due, pause = defaultdict(list), self._pause
        began, horizon = time.monotonic(), datetime.now(UTC) + _HEAD_START
        for run in self._client.get_scheduled_flow_runs_for_deployments(
            list(self._names), scheduled_before=horizon + timedelta(seconds=pause)
        ):
            if (wait := ((run.next_scheduled_start_time or horizon) - horizon).total_seconds()) > 0:
                pause = min(pause, wait)
            elif run.deployment_id:
                due[run.deployment_id].append(run)
        self._next_step = began + pause
        return due

    def _take(self, deployment: UUID, runs: list[FlowRunResponse]) -> None:
        """Start the latest run if there is room, and cancel those that it stands for."""
        *earlier, latest = runs
        if deployment not in self._running and len(self._running) < self._limit:
            answer = self._client.set_flow_run_state(latest.id, Pending()).status
            if answer == SetStateStatus.ACCEPT:  # the server lets only one claim through
                self._running[deployment] = Execution(latest.id)
        for run in earlier:
            if run.parameters == latest.parameters:  # a custom run is not the same work
                self._client.set_flow_run_state(
                    run.id, Cancelled(name="Superseded", message="A later run does this work.")
                )

    def _settle_all(self, cause: str | None = None) -> None:
        """One request finds the states of all the runs under way."""
        if not self._running:
            return
        # These come first: once a process is gone, its run's state is settled.
        statuses = {execution.run: execution.status() for execution in self._running.values()}
        ours = FlowRunFilter.model_validate({"id": {"any_": list(statuses)}})
        states = {run.id: run.state for run in self._client.read_flow_runs(flow_run_filter=ours)}
        for deployment, execution in list(self._running.items()):
            status, state = statuses[execution.run], states.get(execution.run)
            if self._settle(self._names[deployment], execution, status, state, cause):
                del self._running[deployment]

    def _settle(
        self,
        name: str,
        execution: Execution,
        status: int | None,
        state: State | None,
        cause: str | None,
    ) -> bool:
        """Whether a run is over. If it is, its process is gone and the server knows."""
        if status is None and state and not (state.is_cancelling() or state.is_cancelled()):
            return False
        execution.end()
        if state is None:
            _log.info("%s: the run was deleted.", name)
        elif state.is_cancelling() or state.is_cancelled():
            close(self._url, str(execution.run), {"type": "CANCELLED", "name": "Cancelled"})
            _log.info("%s: the run was cancelled.", name)
        elif state.is_completed():
            # The flow's message is its outcome, and it names the state if there was an incident.
            level = logging.INFO if state.name == "Completed" else logging.WARNING
            _log.log(level, "%s: %s", name, plain(state.message or "the run is done."))
        elif state.is_final():
            _log.error("%s: the run failed. %s", name, plain(state.message))
        elif state.is_paused() or state.is_scheduled():
            _log.info("%s: the run was put off.", name)
        else:
            cause = cause or _cause_of_death(status)
            crashed = {"type": "CRASHED", "name": "Crashed", "message": cause}
            close(self._url, str(execution.run), crashed)
            _log.warning("%s: the run was cut short. %s", name, cause)
        return True


def _cause_of_death(status: int | None) -> str:
    if status == -signal.SIGKILL:
        return "Its process was killed, perhaps for want of memory."
    return f"Its process ended with status {status}."
