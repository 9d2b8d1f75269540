"""Where a run's scans happen: in its own process, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib.util import find_spec

from mvce.errors import InputError
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner

Scanners = Callable[[Dataset, int, Progress | None], Scanner]


@contextmanager
def scanners(dask: str | None) -> Iterator[Scanners]:
    """Yield what makes a run's scanners. `dask` is None, "local" or a scheduler's address."""
    if dask is None:
        yield Scanner
        return
    if not (find_spec("prefect_dask") and find_spec("distributed")):
        raise InputError("--dask needs the extra of that name: pip install 'mvce[dask]'")
    from mvce.tasks.cluster_link import Link
    from mvce.tasks.cluster_scan import ClusterScanner

    with closing(Link(dask)) as link:
        yield partial(ClusterScanner, link)
