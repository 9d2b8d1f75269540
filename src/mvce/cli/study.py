"""`mvce study`."""

import argparse
import os
import sys
from dataclasses import asdict, fields
from pathlib import Path

from mvce.base.errors import InputError, suggestion
from mvce.base.options import Options
from mvce.cli.flags import add_home, add_options
from mvce.study.plan import KINDS, Plan

_FAMILIES = ("cauchy", "lognormal", "gaussian")
_READING = [option.name for option in fields(Options) if option.metadata["stage"] == "ingest"]
_OPTIONS = (*_READING, "tol", "memory", "seed", "start")


def configure(parser: argparse.ArgumentParser) -> None:
    def listed(name: str, metavar: str, about: str) -> None:
        default = ",".join(map(str, getattr(Plan, name)))
        text = f"{about} (default: {default})".replace("%", "%%")
        parser.add_argument(
            f"--{name}", type=lambda words: words.split(","), metavar=metavar, help=text
        )

    add = parser.add_argument
    add(
        "data",
        nargs="*",
        metavar="FAMILY|SOURCE",
        help=f"some of {', '.join(_FAMILIES)}, or the files of one dataset (default: all three "
        "families, or gaussian against Fixed Point)",
    )
    add("--kind", choices=KINDS, default=Plan.kind, help=f"the experiment (default: {Plan.kind})")
    add("--rows", type=int, metavar="N", help=f"of a family (default: {Plan.rows})")
    add("--dims", type=int, metavar="D", help=f"of a family (default: {Plan.dims})")
    add("--seeds", type=int, metavar="K", help=f"runs of a cell (default: {Plan.seeds}, or 1)")
    listed("samplers", "A,B", "sampling: the samplers")
    listed("sizes", "N|P%,...", "sampling: the sample sizes")
    listed("deltas", "A,B", "fixed-point: the tolerances")
    add(
        "--limit",
        type=float,
        metavar="SECONDS",
        help=f"fixed-point: when to stop a run of Fixed Point (default: {Plan.limit:g})",
    )
    add("--scores", metavar="pilot|exact|srht|salsa", help="the leverage scores (default: exact)")
    add(
        "--solver",
        metavar="wa-newton|wa|fixed-point",
        help="on the sample (default: wa-newton, or wa against Fixed Point)",
    )
    add(
        "--centered",
        action=argparse.BooleanOptionalAction,
        help="fix the centre at the origin (default: yes, as in the paper)",
    )
    add(
        "--out",
        default="mvce-study",
        metavar="DIR",
        help="the folder for the table and the plots (default: ./mvce-study)",
    )
    add_home(parser)
    add_options(parser, _OPTIONS)


def run(args: argparse.Namespace) -> None:
    from mvce.pipeline.store.home import check_home, local_folder
    from mvce.service.server import connect
    from mvce.views.output import check_folder

    plan = _plan(args)
    check_home(args.home)
    folder = check_folder(args.out)
    folder.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with connect(local_folder(args.home)):
        from mvce.flows.study import study
        from mvce.tasks.study import on_cell

        on_cell.set(
            lambda name, hit: print("cached  " if hit else "measured", name, file=sys.stderr)
        )
        report = study(asdict(plan), str(args.home), str(folder))
    print(report)


def _plan(args: argparse.Namespace) -> Plan:
    from mvce.sources.discovery.listing import list_sources
    from mvce.sources.storage.locations import absolute

    given = {name: value for name, value in vars(args).items() if value is not None}
    race = args.kind == "fixed-point"
    data = list(dict.fromkeys(args.data or (["gaussian"] if race else _FAMILIES)))
    generated = set(data) <= set(_FAMILIES)
    for names, applies, to in (
        (("rows", "dims"), generated, "generated families"),
        (("samplers", "sizes"), not race, "--kind sampling"),
        (("deltas", "limit"), race, "--kind fixed-point"),
        (("tol",), not race, "--kind sampling"),
    ):
        for name in names:
            if name in given and not applies:
                raise InputError(f"--{name} applies to {to} alone. Drop it.")
    sources = [] if generated else [absolute(source, Path.cwd()) for source in data]
    try:
        list_sources(sources)  # a mistyped path should not wait for the server
    except InputError as why:
        hints = (suggestion(word, _FAMILIES) for word in data if word not in _FAMILIES)
        raise InputError(f"{why}{next(filter(None, hints), '')}") from None
    chosen = (*_OPTIONS, "scores", "solver", "centered")
    given.setdefault("seeds", 1 if race else Plan.seeds)
    return Plan(
        families=data if generated else [],
        sources=sources,
        options={name: given[name] for name in chosen if name in given},
        **{item.name: given[item.name] for item in fields(Plan) if item.name in given},
    )
