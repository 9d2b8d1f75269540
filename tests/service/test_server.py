"""The embedded server, with real processes."""

import os
import socket
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.request import proxy_bypass_environment

import psutil
import pytest

from mvce.base.errors import InputError, MvceError
from mvce.service.folder import ServerFolder
from mvce.service.server import connect
from mvce.service.settings import environment, without_proxy
from tests.prefect_server import eventually
from tests.service.running import UNUSABLE_PROXIES, all_ended, write_foreign_settings
from tests.support import mvce_command

# It names its server, and ends its flow when its input is closed.
CLIENT = """
import sys
from pathlib import Path
from mvce.service.server import connect
from mvce.service.settings import environment, without_proxy

with connect(Path(sys.argv[1])) as url:
    from prefect import flow, task

    step = task(lambda: None, name="step")

    @flow(flow_run_name=sys.argv[2])
    def work():
        step()
        print(url, flush=True)
        sys.stdin.read()
        for _ in range(59):
            step()

    work()
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("user") / "a home, 100% odd?"


@pytest.fixture
def start(home):
    started = []
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {"HOME": str(home.parent), "PREFECT_LOGGING_LEVEL": "WARNING"}

    def start(name, **extra):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        command = [sys.executable, "-c", CLIENT, home, name]
        started.append(subprocess.Popen(command, env=env | extra, text=True, **pipes))
        return started[-1]

    yield start
    for client in started:
        client.kill()
        client.wait()


def finish(client):
    _, errors = client.communicate(timeout=300)
    assert (client.returncode, errors) == (0, "")


def query(database, sql, *values):
    with closing(sqlite3.connect(database)) as connection:
        return connection.execute(sql, values).fetchall()


def states(home, name):
    """The flow run's state, with each state of its task runs and their number."""
    sql = """SELECT f.state_name, t.state_name, count(t.id) FROM flow_run f
             LEFT JOIN task_run t ON t.flow_run_id = f.id WHERE f.name = ? GROUP BY 1, 2"""
    return query(home / "prefect" / "prefect.db", sql, name)


def test_two_runs_share_a_new_homes_server_whichever_ends_first(home, start):
    (home / "prefect").mkdir(parents=True)  # as a kill during the first start may leave it
    (home / "prefect" / "database.unfinished").touch()
    query(home / "prefect" / "prefect.db", "CREATE TABLE flow (id)")
    clients = [start("a"), start("b")]
    urls = {client.stdout.readline() for client in clients}
    assert len(urls) == 1
    clients.sort(key=lambda client: not psutil.Process(client.pid).children())
    [server] = psutil.Process(clients[0].pid).children()
    finish(clients[0])  # the one that launched the server
    finish(clients[1])
    assert not ServerFolder(home).has_server()
    eventually(lambda: all_ended([server]))
    assert states(home, "a") == states(home, "b") == [("Completed", "Completed", 60)]
    assert not (home.parent / ".prefect").exists()
    assert not (home / "prefect" / "database.unfinished").exists()


def test_kill_9_leaves_no_server_and_the_next_run_closes_the_dead_one(home, start):
    doomed = start("doomed")
    assert doomed.stdout.readline()
    [server] = psutil.Process(doomed.pid).children()
    doomed.kill()
    # This one also has a password, CSRF protection, and a proxy that loopback must pass by.
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        proxy = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        guards = {
            "PREFECT_SERVER_API_AUTH_STRING": "me:secret",
            "PREFECT_SERVER_CSRF_PROTECTION_ENABLED": "true",
        }
        finish(start("next", **guards, http_proxy=proxy))
    eventually(lambda: all_ended([server]))
    assert states(home, "doomed")[0][0] == "Crashed"
    assert states(home, "next") == [("Completed", "Completed", 60)]


def test_a_mistake_leaves_no_new_home_and_no_server_that_was_starting(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    folder, before, started = ServerFolder(tmp_path / "home"), psutil.Process().children(), []

    def check():
        started.append(set(psutil.Process().children()) - set(before))
        raise InputError("a mistake")

    with pytest.raises(InputError, match="a mistake"), connect(tmp_path / "home", check):
        pass
    assert not (tmp_path / "home").exists()
    folder.create()
    folder.log.touch()  # as an earlier server left it
    with pytest.raises(InputError, match="a mistake"), connect(tmp_path / "home", check):
        pass
    assert list(map(len, started)) == [0, 1]
    assert all_ended(started[1])


def test_no_proxy_variable_or_file_in_the_working_folder_stops_a_run(prefect_server, tmp_path):
    write_foreign_settings(tmp_path)
    (tmp_path / "d.csv").write_text("a,b\n0,0\n1,0\n0,1\n2,3\n")
    done = mvce_command("run", "d.csv", cwd=tmp_path, env=os.environ | UNUSABLE_PROXIES)
    assert (done.returncode, done.stderr) == (0, "")


def test_object_stores_keep_the_users_proxy_settings(monkeypatch):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", "store.invalid")
    with environment(without_proxy("http://127.0.0.1:4200/api")):
        hosts = "127.0.0.1:4200", "store.invalid", "bucket.invalid"
        assert [proxy_bypass_environment(host) for host in hosts] == [True, True, False]
        assert os.environ.get("no_proxy", os.environ["NO_PROXY"]) == "store.invalid"
        assert os.environ["https_proxy"] == "http://127.0.0.1:1"
    assert without_proxy("https://prefect.invalid/api") == {}


def test_a_proxy_that_a_far_server_needs_and_httpx_cannot_use_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("mvce.service.api.on_loopback", lambda url: False)
    settings = {**UNUSABLE_PROXIES, "PREFECT_API_URL": "http://127.0.0.1:1/api"}
    with environment(settings), pytest.raises(InputError, match="proxy"), connect(tmp_path):
        pass


def test_an_unreachable_server_is_named_without_its_password(tmp_path, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}/api"
        monkeypatch.setenv("PREFECT_API_URL", f"http://me:secret@{address}")
        with pytest.raises(MvceError) as caught, connect(tmp_path / "home"):
            pass
    assert f"Cannot reach the Prefect server at PREFECT_API_URL=http://{address}" in str(
        caught.value
    )
    assert not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("status", "message"), [(200, "usually ends in /api"), (401, "PREFECT_API_AUTH_STRING")]
)
def test_a_server_that_is_no_use_says_why(tmp_path, monkeypatch, status, message):
    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(status if self.headers["X-Gate"] == "open" else 500)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        monkeypatch.setenv("PREFECT_API_URL", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("PREFECT_CLIENT_CUSTOM_HEADERS", '{"X-Gate": "open"}')
        with pytest.raises(InputError, match=message), connect(tmp_path):
            pass


def test_a_newer_versions_live_server_is_refused(tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    folder = ServerFolder(tmp_path)
    folder.create()
    (folder.path / "server.json").write_text('{"format": 2}')
    with folder.lock("server"), pytest.raises(InputError, match="newer mvce"), connect(tmp_path):
        pass


def test_a_home_that_cannot_be_made_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="Give --home a folder"):
        ServerFolder(tmp_path / ("long" * 100)).create()
