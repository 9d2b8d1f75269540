"""Where a run's scans happen: in its own process, or on a Dask cluster."""

import re
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib.metadata import distributions

from mvce.base.errors import InputError
from mvce.base.io.extras import require_version
from mvce.scan.dataset import Dataset
from mvce.scan.scanner import Progress, Scanner

Scanners = Callable[[Dataset, int, Progress | None], Scanner]

_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}")


def check_dask(address: object) -> str:
    """The value of --dask, if a run can use it. Neither Dask nor Prefect is loaded."""
    if not (isinstance(address, str) and (address == "local" or _ADDRESS.fullmatch(address))):
        raise InputError(
            "--dask must be 'local' or a scheduler's address such as tcp://host:8786, "
            f"not {address!r}."
        )
    installed = (found.version for found in distributions(name="prefect-dask"))
    require_version("prefect_dask", next(installed, None), "--dask")
    return address


@contextmanager
def scanners(dask: str | None) -> Iterator[Scanners]:
    """Yield what makes a run's scanners. `dask` is None, "local" or a scheduler's address."""
    if dask is None:
        yield Scanner
        return
    check_dask(dask)
    from mvce.tasks.cluster_link import Link
    from mvce.tasks.cluster_scan import ClusterScanner

    with closing(Link(dask)) as link:
        yield partial(ClusterScanner, link)
