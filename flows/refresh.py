"""The flow that brings a dataset's ellipsoid up to date."""

from typing import Any

from prefect import flow


@flow(name="mvce-refresh", flow_run_name="refresh-{name}")
def refresh(
    name: str,
    sources: list[str],
    home: str,
    options: dict[str, Any],
    dask: str | None = None,
    drift_threshold: float | None = None,
) -> None:
    """Find the ellipsoid of some sources, and store it as the dataset's next version."""
    raise NotImplementedError
