"""What `mvce run` costs beyond Prefect itself: `python -m benchmarks.server`.

The other benchmarks of the flow take their Prefect server from here.
"""

import compileall
import os
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import psutil

from benchmarks.harness import HEAD, MVCE, Bench, Figure, print_sections, process

EMPTY_FLOW = """from prefect import flow, task
nothing = task(lambda: None, name="nothing")
flow(lambda: [nothing() for _ in range(7)], name="empty")()
"""
_RECORDING_SECONDS = 6  # for the server to write down a run, which it does in batches


@contextmanager
def live_server(folder: Path) -> Iterator[dict[str, str]]:
    """Start `prefect server`, and yield the environment in which a run uses it."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet = {
        "DO_NOT_TRACK": "1",
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_SERVER_UI_ENABLED": "false",
    }
    environment = quiet | {"PREFECT_API_URL": f"http://127.0.0.1:{port}/api"}
    command = [sys.executable, "-m", "prefect", "server", "start", "--host", "127.0.0.1"]
    server = subprocess.Popen(
        [*command, "--port", str(port)],
        env=os.environ | environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    try:
        for _ in range(240):
            try:
                httpx.get(f"http://127.0.0.1:{port}/api/ready", trust_env=False).raise_for_status()
                break
            except httpx.HTTPError:
                time.sleep(0.5)
        else:
            raise RuntimeError("The Prefect server did not start.")
        yield environment
    finally:
        server.terminate()
        server.wait()


def _cpu_seconds(servers: list[psutil.Process]) -> tuple[float, float]:
    """So far: those of the commands that have ended, and those of the server."""
    commands = resource.getrusage(resource.RUSAGE_CHILDREN)
    return commands.ru_utime + commands.ru_stime, sum(sum(p.cpu_times()[:2]) for p in servers)


def overhead(bench: Bench) -> Iterator[str]:
    """Each run is the first in its home, so it does every stage and publishes every artifact."""
    rows, homes = bench.rows(1_000_000), count()
    for package in "mvce", "mvce.flows", "mvce.tasks":  # as an installer does, and did for Prefect
        compileall.compile_dir(import_module(package).__path__[0], quiet=2)
    with (
        bench.lake("gaussian", rows, 8) as files,
        bench.folder("server") as work,
        live_server(work) as server,
    ):
        servers = psutil.Process().children(recursive=True)

        def cost(*words: object) -> list[float]:
            before = _cpu_seconds(servers)
            process(*words, **server)
            time.sleep(_RECORDING_SECONDS)
            return [now - then for now, then in zip(_cpu_seconds(servers), before, strict=True)]

        def pair() -> list[list[float]]:
            run = cost(*MVCE, "run", files[0].parent, "--home", work / f"home{next(homes)}")
            return [run, cost(sys.executable, "-c", EMPTY_FLOW)]

        pair()  # a server is slow to answer each kind of request for the first time
        costs = np.array([pair() for _ in range(bench.repeats)])
    yield HEAD
    for part, seconds in {"the command": costs[..., 0], "with the server": costs.sum(2)}.items():
        ours, theirs = np.median(seconds, axis=0)
        case = f"CPU of `mvce run` on a live server, {rows:,} × 8: {part}"
        yield Figure(case, ours, "an empty flow of seven tasks", theirs).line()


if __name__ == "__main__":
    print_sections("benchmarks.server", __doc__, [overhead], "100 MB")
