"""`mvce run`."""

import argparse
import gc
import json
import logging
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mvce.base.errors import InputError, MvceError, SourceChanged, TransientError
from mvce.base.options import Options
from mvce.cli.flags import add_home, add_json, add_options, add_sources, options_of

if TYPE_CHECKING:
    from mvce.pipeline.store.home import DatasetStore
    from mvce.pipeline.versioning import Outcome
    from mvce.results.version import Version

_SMALL = 2**24  # bytes of text that can be converted in a moment
_LONGEST_SOURCES = 500_000  # bytes of JSON; Prefect refuses larger parameters


def configure(parser: argparse.ArgumentParser) -> None:
    add_sources(parser)
    parser.add_argument("--name", help="the dataset's name (default: from the source's path)")
    add_home(parser)
    add_json(parser)
    parser.add_argument("--dask", metavar="local|ADDRESS", help="spread the scans over a cluster")
    add_options(parser)


def run(args: argparse.Namespace) -> None:
    options = options_of(args)
    with _quick_imports():
        from mvce.pipeline.store import failures
        from mvce.pipeline.store.home import DatasetStore, name_for
        from mvce.sources.storage.locations import absolute
        from mvce.tasks.cluster import check_dask

        sources = [absolute(source, Path.cwd()) for source in args.sources]
        store = DatasetStore(args.home, name_for(sources) if args.name is None else args.name)
        if args.dask is not None:
            check_dask(args.dask)
        _only_warnings()

        def check() -> None:
            try:
                _fail_early(store, sources, options)
            except MvceError as fault:
                failures.note(store, fault)
                raise

        _run_flow(store, sources, options.changed(), args.json, check, dask=args.dask)


def run_again(store: "DatasetStore", last: "Version", as_json: bool, **action: Any) -> None:
    """Run the flow with the sources and the options of a version."""
    with _quick_imports():
        _only_warnings()
        _run_flow(store, last.source["sources"], last.options, as_json, **action)


@contextmanager
def _quick_imports() -> Iterator[None]:
    gc.disable()  # imports make millions of objects, and no garbage
    try:
        yield
    finally:
        _collect_only_new()  # which also spares the interpreter most of its work at exit


def _collect_only_new() -> None:
    gc.freeze()
    gc.enable()


def _run_flow(
    store: "DatasetStore",
    sources: list[str],
    options: dict[str, Any],
    as_json: bool,
    check: Callable[[], None] = lambda: None,
    **more: Any,
) -> None:
    from mvce.pipeline.store.home import local_folder
    from mvce.service.server import connect
    from mvce.views.progress import progress_bar
    from mvce.views.stored import account_of, home_to_name
    from mvce.views.text.summary import describe, noticed

    bar = ExitStack()

    def show(outcome: "Outcome") -> None:
        bar.close()
        result = outcome.version
        account = account_of(outcome, home_to_name(store))
        if as_json:
            print(result.to_json(), flush=True)
            for warning in account.warnings():
                print(noticed(warning), file=sys.stderr)
            return
        text = describe(result, store.results.location(result.version or 0), account, just_run=True)
        unchanged = "\nNothing has changed since this version, so none was added."
        print(text if outcome.is_new else text + unchanged, flush=True)

    progress = bar.enter_context(progress_bar())
    with bar, connect(local_folder(store.home), check):
        from mvce.service.by_hand import refresh_by_hand
        from mvce.tasks.run import Terminal, terminal

        _collect_only_new()
        token = terminal.set(Terminal(progress, show))
        try:  # a failed state is raised, and not returned
            refresh_by_hand(store.name, sources, str(store.home), options, **more)
        finally:
            terminal.reset(token)


def _fail_early(store: "DatasetStore", sources: list[str], options: Options) -> None:
    """Raise the mistakes that are cheap to find, before anyone waits for a server to start."""
    from mvce.method.stages.score import rows_wanted
    from mvce.scan.scanner import Scanner
    from mvce.sources.discovery import formats
    from mvce.sources.discovery.listing import list_sources
    from mvce.sources.opening import open_dataset
    from mvce.sources.schema.choice import Labels
    from mvce.sources.storage import is_remote
    from mvce.tasks.cluster import beside_prefect

    if len(json.dumps(sources)) > _LONGEST_SOURCES:
        raise InputError(
            f"{len(sources):,} sources are more than a Prefect run can record. Give their folder, "
            "or put the glob in quotes."
        )
    store.check()
    last = store.results.latest()
    if any(map(is_remote, sources)):
        return
    with suppress(SourceChanged, TransientError, OSError):  # those are the flow's to deal with
        entries = [listed.entry for listed in list_sources(sources).files.values()]
        known = last and (last.source.get("sources"), last.options) == (sources, options.changed())
        staged = [e.size for e in entries if options.where or not formats.named_parquet(e.name)]
        if not known and sum(staged) < _SMALL:
            dataset = open_dataset(sources, options, labels=Labels(options.labels))
            scanner = beside_prefect(Scanner(dataset, options.memory))
            scanner.budget.require_dims(dataset.label, dataset.rows)
            rows_wanted(options, scanner)


def _only_warnings() -> None:
    """Prefect's log goes to its server alone, and the terminal gets this package's warnings."""
    if "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL" not in os.environ:
        os.environ["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
        logging.getLogger("mvce").addHandler(logging.lastResort or logging.StreamHandler())
