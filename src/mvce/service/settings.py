"""Prefect's settings, as environment variables. None removes a variable."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, chdir, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from mvce.base.loopback import on_loopback
from mvce.service.folder import Address, ServerFolder

Settings = dict[str, str | None]

# A stopping server writes the batch that it holds, and drops events that wait behind a full one.
# So a batch is many seconds of events, yet within SQLite's 32,766 values a statement.
_BATCH = "3000"
_LOCKED_SECONDS = "60"  # for a turn at the database, which a busy disk can hold up for long
NO_TELEMETRY: Settings = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def away_from_dotenv() -> AbstractContextManager[None]:
    """Enter this to import Prefect or to change its settings.

    At those moments it reads .env, prefect.toml and pyproject.toml in the working folder, which
    are another program's. No setting turns that off, but this package's folder has none of them.
    """
    return chdir(Path(__file__).parent)


def without_proxy(url: str) -> Settings:
    """For a client of a server on this machine, which no proxy variable may concern.

    httpx fails on a proxy that it cannot use, even for a host that is exempt, unless `no_proxy`
    lists `*`. Python's other clients take that as a wildcard only when it stands alone, and native
    ones do not read the name in mixed case. So object stores are reached as the user set up.
    """
    if not on_loopback(url):
        return {}
    theirs = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    ours = "*" if theirs == "*" else f"*,{urlsplit(url).hostname},{theirs or ''}"
    return {"no_proxy": None, "NO_PROXY": theirs, "No_proxy": ours}


def for_any_server(folder: ServerFolder) -> Settings:
    """For a client of the server that PREFECT_API_URL names."""
    home = os.environ.get("PREFECT_HOME") or folder.path
    return {
        **NO_TELEMETRY,
        "PREFECT_HOME": str(Path(home).expanduser().absolute()),
        "PREFECT_SERVER_EPHEMERAL_ENABLED": "false",
    }


def for_home_server(folder: ServerFolder, url: str) -> Settings:
    """For a client of the home's own server, which no profile may stand in front of."""
    return {
        **for_any_server(folder),
        "PREFECT_HOME": str(folder.path),
        "PREFECT_PROFILE": None,
        "PREFECT_API_URL": url,
        "PREFECT_API_KEY": None,
        "PREFECT_API_AUTH_STRING": os.environ.get("PREFECT_SERVER_API_AUTH_STRING")
        or os.environ.get("PREFECT_API_AUTH_STRING"),
        "PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED": "false",
    }


def server_process(folder: ServerFolder, address: Address) -> dict[str, str]:
    """The whole environment of the server, which runs in its folder."""
    settings: Settings = {
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": _BATCH,
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_BATCH_SIZE": _BATCH,
        "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
        "PREFECT_SERVER_DATABASE_TIMEOUT": _LOCKED_SECONDS,
        "PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT": _LOCKED_SECONDS,
        # Records of runs, which hold pictures, would otherwise grow without bound.
        "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
        "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "P30D",
        "PREFECT_SERVER_UI_API_URL": "/api",  # the UI works under any name for this machine
        **os.environ,
        **for_home_server(folder, address.url),
        "PREFECT_API_URL": None,
        # A relative path, because a URL cannot hold every folder's name.
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
        "PREFECT_API_DATABASE_CONNECTION_URL": None,
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "true",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(address.service),
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": str(address.service),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(folder.path / "ui"),
    }
    return {name: value for name, value in settings.items() if value is not None}


@contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    """Change the environment, for this process and those it starts, and change it back."""
    before = {name: os.environ.get(name) for name in settings}
    _assign(settings)
    try:
        yield
    finally:
        _assign(before)


def _assign(settings: Mapping[str, str | None]) -> None:
    for name, value in settings.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
