"""Run benchmarks, and print their table. Run nothing else meanwhile."""

import json
from dataclasses import asdict
from pathlib import Path

from matplotlib.figure import Figure as Canvas

from benchmarks import cliffs, groups, large, peers, refresh, small
from benchmarks.harness import DECODE, HEAD, Figure, command_line

SECTIONS = {
    section.__name__: section
    for section in (
        *(large.cauchy, large.lognormal, large.gaussian, large.narrow, large.flow),
        *(peers.wa10, peers.wa50, peers.r, peers.cvxpy),
        *(refresh.refresh, small.startup, small.loop, small.partitions, small.texts, small.homes),
        *(groups.groups, groups.options),
        *(cliffs.shapes, cliffs.layouts, cliffs.wide, cliffs.embeddings),
    )
}


def plot(figures: list[Figure], path: Path) -> None:
    """The cases of a million rows or more that are measured in decodes."""
    shown = [f for f in figures if f.against == DECODE and f.theirs and ",000,000" in f.case]
    canvas = Canvas(figsize=(8, 1 + 0.28 * len(shown)), layout="constrained")
    axes = canvas.subplots()
    ratios = [f.ours / f.theirs for f in shown]
    bars = axes.barh([f.case for f in shown], ratios, color="#3b73a8")
    axes.bar_label(bars, fmt="%.1f", label_type="center", color="white")
    axes.set(xlabel="time of mvce.fit, in decodes", ylim=(len(shown) - 0.4, -0.6))
    axes.spines[["top", "right"]].set_visible(False)
    canvas.savefig(path, dpi=110)


def main() -> None:
    chosen, bench = command_line("benchmarks", __doc__, SECTIONS, "10 GB")
    bench.work.mkdir(parents=True, exist_ok=True)
    print(HEAD)
    for name in chosen:
        figures = []
        for figure in SECTIONS[name](bench):
            print(figure.line(), flush=True)
            figures.append(asdict(figure))
        (bench.work / f"{name}.json").write_text(json.dumps(figures))
    saved = (path for name in SECTIONS if (path := bench.work / f"{name}.json").exists())
    latest = [Figure(**figure) for path in saved for figure in json.loads(path.read_text())]
    plot(latest, bench.work / "performance.png")
    print(f"\nEach section's latest figures, and their plot, are in {bench.work}.")


if __name__ == "__main__":
    main()
