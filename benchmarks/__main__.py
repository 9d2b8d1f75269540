"""Run benchmarks, and print their table. Run nothing else meanwhile."""

from benchmarks import cliffs, groups, large, peers, refresh, small
from benchmarks.harness import HEAD, command_line

SECTIONS = {
    section.__name__: section
    for section in (
        *(large.cauchy, large.lognormal, large.gaussian, large.narrow, large.floor, large.flow),
        *(peers.wa10, peers.wa50, peers.r, peers.cvxpy),
        *(refresh.refresh, small.startup, small.loop, small.partitions, small.texts, small.homes),
        *(
            groups.groups,
            groups.fleets,
            groups.guarded,
            groups.tall,
            groups.readings,
            groups.options,
        ),
        *(cliffs.shapes, cliffs.layouts, cliffs.wide, cliffs.widest, cliffs.embeddings),
    )
}


def main() -> None:
    chosen, bench = command_line("benchmarks", __doc__, SECTIONS, "10 GB")
    print(HEAD)
    for name in chosen:
        for figure in SECTIONS[name](bench):
            print(figure.line(), flush=True)


if __name__ == "__main__":
    main()
