"""Where a run's scans happen: in its own process, or on a Dask cluster."""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from importlib.metadata import distributions

from mvce.base.errors import InputError
from mvce.base.io.extras import require_version
from mvce.pipeline.meter import Scanners
from mvce.scan.scanner import Scanner

_LIBRARIES = 224 * 2**20  # bytes that Prefect and DuckDB take
_LEAST = 320 * 2**20  # leaves the scans what the least budget leaves those of `mvce fit`
_ROOMY = 2**30  # from here on the budget's own slack holds the two, and no scan need be slowed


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
        yield lambda *given: beside_prefect(Scanner(*given))
        return
    check_dask(dask)
    from mvce.tasks.cluster_link import Link
    from mvce.tasks.cluster_scan import ClusterScanner

    with closing(Link(dask)) as link:
        yield lambda *given: beside_prefect(ClusterScanner(link, *given))


def beside_prefect(scanner: Scanner) -> Scanner:
    """The scanner, with room left in its budget for the flow's libraries."""
    if (memory := scanner.budget.memory) < _ROOMY:
        scanner.budget = replace(scanner.budget, memory=max(memory, _LEAST), libraries=_LIBRARIES)
    return scanner
