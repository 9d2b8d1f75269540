"""One real Prefect server for a test process.

Prefect reads its settings once, when it is imported, and test modules import it while they are
collected. So importing this module, which conftest.py does, keeps Prefect out of ~/.prefect, and
the fixture points it at the server afterwards.
"""

import atexit
import os
import shutil
import tempfile
import time

import pytest

os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="mvce-prefect-")
os.environ["PREFECT_SERVER_EPHEMERAL_ENABLED"] = "false"
atexit.register(shutil.rmtree, os.environ["PREFECT_HOME"], ignore_errors=True)


@pytest.fixture(scope="session")
def _prefect_api(tmp_path_factory):
    from mvce.service.server import connect
    from mvce.service.settings import environment

    before = dict(os.environ)
    with (
        connect(tmp_path_factory.mktemp("server")) as url,
        # Tests that do not ask for the server must not inherit it.
        environment({name: before.get(name) for name in {*os.environ, *before}}),
    ):
        yield url


@pytest.fixture(scope="module")
def prefect_server(_prefect_api):
    """The API's URL. Flows in this process use it, as do commands, until the module ends."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    from mvce.service.settings import environment

    with (
        environment({"PREFECT_API_URL": _prefect_api}),
        temporary_settings({PREFECT_API_URL: _prefect_api}),
    ):
        yield _prefect_api


def eventually(probe, seconds=240):
    """The first true value of `probe()`. A server records task runs about a second late."""
    deadline = time.monotonic() + seconds
    while not (value := probe()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {probe}"
        time.sleep(0.2)
    return value
