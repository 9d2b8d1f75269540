"""A refresh after 1% more rows, against a run from nothing, through the flow on a live server."""

import json
import statistics
from collections.abc import Iterator

from benchmarks.harness import MVCE, Bench, Figure, check, process
from benchmarks.server import live_server
from mvce.api.synthetic import FAMILIES, generate


def refresh(bench: Bench) -> Iterator[Figure]:
    rows, dims = bench.rows(10_000_000), 20
    with bench.folder("refresh") as work, live_server(work) as server:
        for family in FAMILIES:
            with bench.lake(family, rows, dims) as files:
                run = [*MVCE, "run", files[0].parent, "--name", family, "--json", "--home"]
                process(*run, work / "kept", **server)
                pairs = []
                for seed in range(1, bench.repeats + 1):
                    files += generate(family, rows // 100, dims, 1, seed, files[0].parent)
                    homes = work / "kept", work / f"new{seed}"
                    pairs.append([process(*run, home, **server).output for home in homes])
                # The stages' own seconds: starting Python and Prefect costs both the same.
                costs = [[json.loads(output)["work"] for output in pair] for pair in pairs]
                ours, theirs = (
                    statistics.median(sum(cost["seconds"].values()) for cost in side)
                    for side in zip(*costs, strict=True)
                )
                share = max(cost["rows_read"] for cost, _ in costs) / rows
                note = f"{share:.1%} of the rows read" + check(pairs[-1][0], files)
                case = f"Refresh after 1% more, {family.title()}, {rows:,} × {dims}"
                yield Figure(case, ours, "a first run", theirs, note=note)
