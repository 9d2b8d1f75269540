"""A server that asks for a pause gets it."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import httpx
import pytest

from mvce.base.errors import InputError, MvceError
from mvce.service import api, serve


@pytest.fixture
def slept(monkeypatch):
    pauses = []
    for module in api, serve:
        monkeypatch.setattr(module, "time", SimpleNamespace(sleep=pauses.append))
    return pauses


@pytest.fixture
def server():
    """It sends 429 with each Retry-After in `asks`, and then 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(429 if server.asks else 200)
            self.send_header("Date", "Tue, 01 Jan 2030 00:00:00 GMT")
            self.send_header("Content-Type", "application/json")
            if server.asks:
                self.send_header("Retry-After", server.asks.pop(0))
            self.end_headers()
            self.wfile.write(b"true")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}/api"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("7", 7), ("Tue, 01 Jan 2030 00:00:09 GMT", 9), ("soon", 0.1), ("-3", 0.1), ("nan", 0.1)],
)
def test_a_request_waits_as_long_as_it_is_asked_to(server, slept, header, seconds):
    server.asks = [header]
    assert api.call(server.url, "/flows") is True
    assert slept == [seconds]


def test_a_command_does_not_sit_out_a_long_pause(server, slept):
    server.asks = ["40", "40", "40"]
    with pytest.raises(api.RequestFailed, match="a pause of 40 s"):
        api.call(server.url, "/flows")
    assert (slept, server.asks) == ([40], ["40"])


def test_a_busy_server_is_not_taken_for_a_wrong_address(server, slept):
    server.asks = ["2"]
    api.require_api(server.url)
    server.asks = ["900"]
    with pytest.raises(MvceError, match="Try again later") as caught:
        api.require_api(server.url)
    assert not isinstance(caught.value, InputError)


def test_the_service_keeps_away_for_as_long_as_it_is_asked_to(server, slept):
    server.asks = ["900", "1"]

    def step():
        httpx.get(server.url, trust_env=False).raise_for_status()
        raise KeyboardInterrupt

    dispatcher = SimpleNamespace(step=step, has_work=lambda: True)
    with pytest.raises(KeyboardInterrupt):
        serve._repeat(dispatcher, threading.Event(), server.url, None)
    assert slept == [900, serve._SHARED_PAUSE]
