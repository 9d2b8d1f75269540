"""Run the flow in this process, and have the server list the run under the dataset's deployment."""

from typing import Any
from uuid import UUID

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import SyncClientContext
from prefect.exceptions import ObjectNotFound, PrefectHTTPStatusError
from prefect.flow_engine import run_flow
from prefect.states import Pending
from prefect.utilities.callables import get_call_parameters

from mvce.flows.refresh import refresh

_LEASE_SECONDS = 300  # Prefect renews a slot's lease, so only a killed run's expires


def refresh_by_hand(*args: Any, **kwargs: Any) -> Any:
    """Call the flow `refresh` with these arguments. It returns and raises what that does.

    The arguments must be JSON values. They are recorded as they are, which spares Prefect the
    import of FastAPI that it needs to convert any others.
    """
    parameters = get_call_parameters(refresh.fn, args, kwargs)
    with SyncClientContext.get_or_create() as shared:
        run = _deployments_run(shared.client, parameters) or shared.client.create_flow_run(
            refresh, parameters=parameters, state=Pending()
        )
        return run_flow(refresh, flow_run=run, parameters=parameters)


def _deployments_run(client: SyncPrefectClient, parameters: dict[str, Any]) -> FlowRun | None:
    """A new run that is pending, which to a service or a worker means that another has taken it.

    There is none unless the dataset has a deployment, for this very home, with room for a run.
    """
    try:
        deployment = client.read_deployment_by_name(f"{refresh.name}/{parameters['name']}")
    except ObjectNotFound:
        return None
    if deployment.parameters.get("home") != parameters["home"]:
        return None
    state: State[Any] = Pending()
    if limit := deployment.global_concurrency_limit:  # the server frees a slot when the run ends
        try:
            slot = client.increment_concurrency_slots_with_lease(
                [limit.name], 1, "concurrency", _LEASE_SECONDS
            )
        except PrefectHTTPStatusError:  # every slot is taken, or the limit is 0
            return None
        state.state_details.deployment_concurrency_lease_id = UUID(slot.json()["lease_id"])
    return client.create_flow_run_from_deployment(deployment.id, parameters=parameters, state=state)
