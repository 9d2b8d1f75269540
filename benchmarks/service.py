"""`mvce serve`: how soon a new file is in a stored result, and what it asks of a team's server."""

import os
import re
import socket
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit

from benchmarks.harness import MVCE, Bench, print_sections
from benchmarks.server import live_server
from mvce.api.synthetic import generate
from mvce.pipeline.store import history
from mvce.pipeline.store.home import DatasetStore
from mvce.service import api

FIRST_ROWS, FILE_ROWS = 200_000, 2_000
CASES = [("One file", 1, 0.0), ("50 files in 5 s", 50, 0.1), ("A file a second for 40 s", 40, 1.0)]


def stored_at(home: Path, rows: int) -> float:
    """When the first version with at least this many rows was stored. It is waited for."""
    while True:
        for result in history("lake", home) if any(home.glob("results/lake/*.json")) else []:
            if result.rows >= rows:
                return datetime.fromisoformat(result.finished_at).timestamp()
        time.sleep(1)


def settle(url: str) -> None:
    """Wait until no run is due or under way, so that each case finds an idle service."""
    unfinished = {"state": {"type": {"any_": ["SCHEDULED", "PENDING", "RUNNING"]}}}
    while api.call(url, "/flow_runs/count", {"flow_runs": unfinished}):
        time.sleep(0.5)


def measure(folder: Path, url: str) -> Iterator[str]:
    def runs() -> int:
        return api.call(url, "/flow_runs/count", {})

    home, files = folder / "home", 0
    stored_at(home, FIRST_ROWS)
    yield "| Arrivals | Runs | Longest wait for a result | The last file's |\n|---|---|---|---|"
    settle(url)
    for case, count, pause in CASES:
        before, arrivals = runs(), {}
        for _ in range(count):
            files += 1
            generate("lognormal", FILE_ROWS, 6, 1, files, folder / "lake")
            arrivals[FIRST_ROWS + files * FILE_ROWS] = time.time()
            time.sleep(pause)
        waits = [stored_at(home, rows) - arrived for rows, arrived in arrivals.items()]
        wait, last = max(waits), waits[-1]
        settle(url)
        yield f"| {case} | {runs() - before} | {wait:.1f} s | {last:.1f} s |"


@contextmanager
def serving(folder: Path, datasets: str, **environment: str) -> Iterator[str]:
    """A service of some datasets, which may read the folder `lake`. Yields its API's URL."""
    generate("lognormal", FIRST_ROWS, 6, 4, 0, folder / "lake")
    (folder / "lake.yaml").write_text(f"datasets: {{{datasets}}}")
    words = [*MVCE, "serve", "lake.yaml", "--home", "home", "--port", "0"]
    with subprocess.Popen(
        words, cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    ) as service:
        try:
            yield service.stdout.readline().split()[-1].removesuffix("/api") + "/api"
        finally:
            service.terminate()


def waits(bench: Bench) -> Iterator[str]:
    began = time.monotonic()
    with bench.folder("service") as work, serving(work, "lake: {source: lake, watch: true}") as url:
        yield f"The service was up in {time.monotonic() - began:.1f} s.\n"
        yield from measure(work, url)


@contextmanager
def counting_proxy(url: str) -> Iterator[tuple[str, list[bytes]]]:
    """Another URL for an API, and the requests that have passed through it."""
    seen: list[bytes] = []

    def forward(source: socket.socket, target: socket.socket) -> None:
        with suppress(OSError):
            while data := source.recv(2**16):
                seen.extend(re.findall(rb"^[A-Z]+ /api/\S*", data))
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    class Relay(BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as server:
                threading.Thread(target=forward, args=(server, self.request), daemon=True).start()
                forward(self.request, server)

    with ThreadingTCPServer(("127.0.0.1", 0), Relay) as proxy:
        proxy.daemon_threads = True
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{proxy.server_address[1]}/api", seen
        finally:
            proxy.shutdown()


def requests(bench: Bench) -> Iterator[str]:
    """A lock keeps each run going, and so what is counted is the cost of looking after it."""
    names = "abcde"
    with ExitStack() as stack:
        work = stack.enter_context(bench.folder("requests"))
        server = stack.enter_context(live_server(work))
        proxy, seen = stack.enter_context(counting_proxy(url := server["PREFECT_API_URL"]))
        for name in names:
            stack.enter_context(DatasetStore(work / "home", name).locked())
        datasets = ", ".join(f"{name}: {{source: lake}}" for name in names)
        stack.enter_context(serving(work, datasets, **server | {"PREFECT_API_URL": proxy}))

        def a_minute() -> int:
            time.sleep(5)
            before = len(seen)
            time.sleep(60)
            return len(seen) - before

        yield f"| Five datasets | Requests a minute |\n|---|---|\n| Idle | {a_minute()} |"
        for deployment in api.call(url, "/deployments/filter", {}):
            api.call(url, f"/deployments/{deployment['id']}/create_flow_run", {})
        running = {"flow_runs": {"state": {"type": {"any_": ["RUNNING"]}}}}
        while api.call(url, "/flow_runs/count", running) < len(names):
            time.sleep(1)
        yield f"| All running | {a_minute()} |"


if __name__ == "__main__":
    print_sections("benchmarks.service", __doc__, [waits, requests], "100 MB")
