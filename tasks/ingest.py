"""The first stage: list the files, and register the dataset in the catalog."""

from prefect import get_run_logger

from mvce.scan.scanner import Scanner
from mvce.sources.ingest import open_files
from mvce.sources.staging import prune
from mvce.store import catalog, manifest
from mvce.store.manifest import Manifest
from mvce.tasks.run import Run
from mvce.tasks.stage import stage


@stage(retries=4)
def ingest(run: Run, sources: list[str]) -> Scanner:
    """List the sources, and open only the files that the last manifest does not vouch for."""
    shelf, staging = run.shelf, run.shelf.cache / "staged"
    last = manifest.read(shelf)
    earlier = last.files if last else ()
    dataset = open_files(sources, run.options, staging, earlier)
    listed = tuple(dataset.origin["sources"])
    listing = Manifest(listed, dataset.columns, dataset.fingerprint, dataset.files)
    if listing == last:
        run.hits["ingest"] += 1
    else:
        manifest.write(shelf, listing)
    catalog.catch_up(shelf.home, quiet=True)  # if it is busy, persist tries again and says so
    prune(staging, dataset.files)
    run.begin(dataset)
    then, now = ({(f.path, f.fingerprint) for f in files} for files in (earlier, dataset.files))
    get_run_logger().info(
        f"{dataset.rows:,} rows of {len(dataset.columns):,} columns. Files: {len(now):,}, with "
        f"{len(now - then):,} new and {len(then - now):,} gone; a changed one counts as both."
    )
    return run.scanner(dataset)
