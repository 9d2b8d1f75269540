"""Tell a running service that a dataset has changed, without the seconds that Prefect takes."""

import os

from mvce.base.errors import InputError, MvceError, suggestion
from mvce.pipeline.store.home import Home, check_home, check_name, local_folder
from mvce.service import api
from mvce.service.changes import FLOW, report_change
from mvce.service.folder import ServerFolder
from mvce.service.settings import environment, for_home_server


def notify(name: str, home: Home) -> None:
    """Use the server that PREFECT_API_URL names, or else that of the home's service."""
    check_name(name)
    if url := os.environ.get("PREFECT_API_URL"):
        api.require_api(url)
        _send(url, name)
        return
    check_home(home)
    folder, address = ServerFolder(local_folder(home)), None
    if folder.has_server():
        with folder.lock("start"):
            address = folder.address()
    if not (address and address.service):
        raise MvceError(
            f"No service is running in {home}. Start one with `mvce serve`, give its --home, or "
            "set PREFECT_API_URL to the server that it uses."
        )
    with environment(for_home_server(folder, address.url)):
        _send(address.url, name)


def _send(url: str, name: str) -> None:
    """The server would accept an event for any name, and do nothing."""
    if not _served(url, {"name": {"any_": [name]}}):
        names = _served(url, {})
        hint = suggestion(name, names) or f" It serves: {', '.join(names) or 'none yet'}."
        raise InputError(f"The service has no dataset {name!r}.{hint}")
    report_change(url, name, "notify")


def _served(url: str, criteria: dict[str, object]) -> list[str]:
    query = {"flows": {"name": {"any_": [FLOW]}}, "deployments": criteria}
    return [deployment["name"] for deployment in api.call(url, "/deployments/filter", query)]
