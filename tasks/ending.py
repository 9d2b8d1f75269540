"""How a run ends. Its name says what it came to, since that is what the UI's lists show."""

from __future__ import annotations  # an evaluated State[...] may not unpickle on a Dask worker

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import httpx
from prefect import State, get_client, get_run_logger
from prefect.context import FlowRunContext
from prefect.runtime import flow_run
from prefect.states import Completed

from mvce.base.errors import MvceError
from mvce.pipeline.store import failures
from mvce.pipeline.store.home import DatasetStore
from mvce.pipeline.store.incidents import StoredLedger
from mvce.results.version import Version
from mvce.views.text.account import Account
from mvce.views.words import count, plain

_LOGGED = 20  # incidents; the version has them all
_LONGEST_NAME = 200


def final_state(account: Account) -> State[Any]:
    """It is named "Incident" if the run raised or extended one, or is the retry of such a run."""
    version = account.version
    if _stored_since_first_attempt(version):
        account = replace(account, is_new=True)
    raised = bool(version.incidents) and account.is_new
    for alert in account.alerts(_LOGGED) if raised else ():
        get_run_logger().warning("%s", " ".join([alert.text, alert.advice, *alert.commands]))
    _rename(f"{version.dataset}: {account.outcome()}")
    name = "Incident" if raised else "Completed"
    return Completed(name=name, message=account.message(), data=version)


def _stored_since_first_attempt(version: Version) -> bool:
    """A retry finds nothing changed, and must not lose the news that its run first brought."""
    run = getattr(FlowRunContext.get(), "flow_run", None)
    if not (run and run.run_count > 1 and run.start_time and version.finished_at):
        return False
    return bool(datetime.fromisoformat(version.finished_at) >= run.start_time)


def report_failure(name: str, store: DatasetStore | None, fault: Exception) -> None:
    """Say so in the run's name, and in the home if the dataset is given."""
    still = ""
    if store:
        failures.note(store, fault)
        with suppress(OSError, MvceError):
            cases = StoredLedger.newest(store).ledger.incidents
            if open_now := sum(case.state == "open" for case in cases):
                still = f", with {count(open_now, 'incident')} open"
    _rename(f"{name}: failed{still}; {plain(fault)}")


def _rename(name: str) -> None:
    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."
        client.set_flow_run_name(flow_run.id, short)
