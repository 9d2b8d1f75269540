"""How soon `mvce serve` has a new file in a stored result: `python -m benchmarks.service`."""

import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from mvce.api.synthetic import generate
from mvce.pipeline.store import history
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


def measure(folder: Path, url: str) -> None:
    def runs() -> int:
        return api.call(url, "/flow_runs/count", {})

    home, files = folder / "home", 0
    stored_at(home, FIRST_ROWS)
    print("| Arrivals | Runs | Longest wait for a result | The last file's |\n|---|---|---|---|")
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
        print(f"| {case} | {runs() - before} | {wait:.1f} s | {last:.1f} s |", flush=True)


def main() -> None:
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        generate("lognormal", FIRST_ROWS, 6, 4, 0, folder / "lake")
        (folder / "lake.yaml").write_text("datasets: {lake: {source: lake, watch: true}}")
        words = ["-m", "mvce", "serve", "lake.yaml", "--home", "home", "--port", "0"]
        began = time.monotonic()
        with subprocess.Popen(
            [sys.executable, *words], cwd=folder, stdout=subprocess.PIPE, text=True
        ) as service:
            try:
                address = service.stdout.readline().split()[-1]
                print(f"The service was up in {time.monotonic() - began:.1f} s.\n")
                measure(folder, address.removesuffix("/api") + "/api")
            finally:
                service.terminate()


if __name__ == "__main__":
    main()
