"""A real `mvce serve`, and what an operator can see of it."""

import os
import re
import subprocess
import sys
import uuid
from datetime import UTC, datetime

import httpx
import numpy as np
import psutil
import yaml

from mvce.pipeline.store import history
from tests.prefect_server import eventually
from tests.support import write_parquet

ROWS = 200  # in each file

# httpx can use none of these, so nothing is ever sent to them.
UNUSABLE_PROXIES = {
    "ALL_PROXY": "socks4://127.0.0.1:1",
    "http_proxy": "http://127.0.0.1:port",
    "Https_Proxy": "gopher://127.0.0.1:1",
    "no_proxy": "[::1],fe80::/10",
}


def write_foreign_settings(folder):
    """Other programs' files, each of which stops a Prefect that reads it."""
    (folder / ".env").write_bytes("# café\nPREFECT_LOGGING_LEVEL=loud\n".encode("latin-1"))
    for name in "prefect.toml", "pyproject.toml":
        (folder / name).write_text("[unclosed")


class Service:
    """Each dataset's source is the folder of its name. Its surroundings are awkward."""

    def __init__(self, folder, datasets):
        self.folder, self.home, self.datasets = folder, folder / "home", datasets
        self.process, self.port = None, 0
        self._seed = 0

    def start(self, env=None):
        config = {name: {"source": name, **keys} for name, keys in self.datasets.items()}
        (self.folder / "lake.yaml").write_text(yaml.safe_dump({"datasets": config}))
        write_foreign_settings(self.folder)
        words = ["serve", self.folder / "lake.yaml", "--home", self.home, "--port", str(self.port)]
        with (self.folder / "output").open("w") as output:
            command = [sys.executable, "-m", "mvce", *words]
            streams = {"stdout": output, "stderr": output}
            env = (env or os.environ) | UNUSABLE_PROXIES
            self.process = subprocess.Popen(command, cwd=self.folder, env=env, **streams)
        self.wait(lambda: "Ctrl-C" in self.output)
        self.port = int(re.search(r"127\.0\.0\.1:(\d+)", self.output)[1])
        self.ui = f"http://127.0.0.1:{self.port}"
        self.api = f"{self.ui}/api"

    def stop(self):
        if self.process:
            self.process.terminate()
            return self.process.wait(300)
        return None

    @property
    def output(self):
        return (self.folder / "output").read_text()

    def wait(self, probe):
        def alive_and_true():
            assert self.process.poll() is None, self.output
            return probe()

        return eventually(alive_and_true)

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def add_file(self, name, scale=1):
        """Put a new file into a dataset, whole."""
        self._seed += 1
        X = scale * np.random.default_rng(self._seed).standard_normal((ROWS, 3))
        draft = write_parquet(self.folder / name / ".draft", X)
        return draft.rename(draft.with_name(f"part-{self._seed}.parquet"))

    def files(self, name):
        return sorted((self.folder / name).glob("*.parquet"))

    def caught_up(self, name):
        """Wait for the result that has all of a dataset's files."""

        def latest():
            if any((self.home / "results" / name).glob("*.json")):
                result = history(name, self.home)[-1]
                return result.rows == ROWS * len(self.files(name)) and result
            return None

        return self.wait(latest)

    def call(self, path, body=None, method="POST"):
        def unless_busy():
            response = httpx.request(method, self.api + path, json=body, timeout=120, verify=False)
            return response.status_code != 503 and response

        response = eventually(unless_busy)
        return response.raise_for_status().json() if response.content else None

    def deployment(self, name):
        return self.call(f"/deployments/name/mvce-refresh/{name}", method="GET")

    def runs(self, name, *states):
        """A dataset's flow runs, or those in some types of state, oldest first."""
        query = {"deployments": {"name": {"any_": [name]}}, "sort": "EXPECTED_START_TIME_ASC"}
        runs = self.call("/flow_runs/filter", query)
        return [run for run in runs if not states or run["state_type"] in states]

    def run_now(self, name, **settings):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.call(path, {"state": {"type": "SCHEDULED"}, **settings})["id"]

    def state(self, run):
        return self.call(f"/flow_runs/{run}", method="GET")["state_name"]

    def post_event(self, name, **extra):
        """The plain request that docs/operations.md shows."""
        event = {
            "id": str(uuid.uuid4()),
            "occurred": datetime.now(UTC).isoformat(),
            "event": "mvce.dataset.changed",
            "resource": {"prefect.resource.id": f"mvce.dataset.{name}"},
        }
        self.call("/events", [event | extra])

    def events(self, kind, name):
        wanted = {"event": {"name": [kind]}, "resource": {"id": [f"mvce.dataset.{name}"]}}
        return self.call("/events/filter", {"filter": wanted})["events"]


def all_ended(processes):
    """An orphan may stay a zombie where nothing reaps it, as in a container."""

    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))
