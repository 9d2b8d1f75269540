"""Make the server's deployments match the file: one a dataset, with its schedule and trigger."""

import logging
from collections.abc import Sequence
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import CronSchedule
from prefect.client.schemas.sorting import FlowRunSort
from prefect.events.schemas.deployment_triggers import DeploymentEventTrigger

import mvce
from mvce.base.errors import InputError
from mvce.flows.refresh import refresh
from mvce.pipeline.store.home import Home
from mvce.service.changes import trigger
from mvce.service.config import Served

ENTRYPOINT = "mvce.flows.refresh.refresh"
_PAGE = 200  # the most that a server returns at once
_log = logging.getLogger(__name__)


def register(client: SyncPrefectClient, datasets: Sequence[Served], home: Home) -> dict[str, UUID]:
    """Each dataset's deployment. Those of this home that the file no longer names are deleted."""
    existing = {deployment.name: deployment for deployment in _existing(client)}
    for dataset in datasets:
        if old := existing.get(dataset.name):
            _check_takeover(old, home)
    flow = client.create_flow_from_name(refresh.name)
    ids = {
        dataset.name: _apply(client, flow, dataset, home, existing.get(dataset.name))
        for dataset in datasets
    }
    for name, old in existing.items():
        if name not in ids and not old.work_pool_name and old.parameters.get("home") == str(home):
            client.delete_resource_owned_automations(f"prefect.deployment.{old.id}")
            client.delete_deployment(old.id)
            _log.info("%s: no longer served. Its results are kept.", name)
    return ids


def _existing(client: SyncPrefectClient) -> list[DeploymentResponse]:
    ours = FlowFilter.model_validate({"name": {"any_": [refresh.name]}})
    found: list[DeploymentResponse] = []
    while page := client.read_deployments(flow_filter=ours, limit=_PAGE, offset=len(found)):
        found += page
    return found


def _check_takeover(old: DeploymentResponse, home: Home) -> None:
    if old.work_pool_name:
        raise InputError(
            f"datasets.{old.name}: the server has a deployment of that name, which the work pool "
            f"{old.work_pool_name!r} runs. Rename the dataset, or delete that deployment."
        )
    if (other := old.parameters.get("home")) != str(home):
        _log.warning("%s: was served from the home %s. It is now served here.", old.name, other)


def _apply(
    client: SyncPrefectClient,
    flow: UUID,
    dataset: Served,
    home: Home,
    old: DeploymentResponse | None,
) -> UUID:
    parameters, schedules = dataset.parameters(home), []
    if dataset.cron:
        cron = CronSchedule(cron=dataset.cron, timezone=dataset.timezone or "UTC")
        schedules.append(DeploymentScheduleCreate(schedule=cron))
    deployment = client.create_deployment(
        flow_id=flow,
        name=dataset.name,
        version=mvce.__version__,
        description=f"Keeps the ellipsoid of `{dataset.name}` current. Run by `mvce serve`.",
        entrypoint=ENTRYPOINT,
        parameters=parameters,
        parameter_openapi_schema=refresh.parameters.model_dump_for_openapi(),
        schedules=schedules,
    )
    client.delete_resource_owned_automations(f"prefect.deployment.{deployment}")
    on_change = DeploymentEventTrigger.model_validate(trigger(dataset.name))
    on_change.set_deployment_id(deployment)
    client.create_automation(on_change.as_automation())
    if old and old.parameters != parameters:  # a queued run has a copy of the old ones
        for run in _runs(client, deployment, ["SCHEDULED"]):
            if run.parameters == old.parameters:
                client.update_flow_run(run.id, parameters=parameters)
    return deployment


def was_interrupted(client: SyncPrefectClient, deployment: UUID) -> bool:
    """Whether the last run to end was cut short by a crash or by the service's stop."""
    ended = _runs(client, deployment, ["COMPLETED", "FAILED", "CRASHED"], limit=1)
    return any(run.state and run.state.is_crashed() for run in ended)


def _runs(
    client: SyncPrefectClient, deployment: UUID, states: list[str], limit: int = _PAGE
) -> list[FlowRun]:
    """The latest first."""
    criteria = {"deployment_id": {"any_": [deployment]}, "state": {"type": {"any_": states}}}
    return client.read_flow_runs(
        flow_run_filter=FlowRunFilter.model_validate(criteria),
        sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        limit=limit,
    )
