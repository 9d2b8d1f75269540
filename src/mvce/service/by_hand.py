"""Run the flow in this process, and have the server list the run under the dataset's deployment."""

from typing import Any

from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun
from prefect.context import SyncClientContext
from prefect.exceptions import ObjectNotFound
from prefect.flow_engine import run_flow
from prefect.states import Pending
from prefect.utilities.callables import get_call_parameters

from mvce.flows.refresh import refresh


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
    run = client.create_flow_run_from_deployment(
        deployment.id, parameters=parameters, state=Pending()
    )
    if run.state and run.state.is_pending():
        return run
    client.delete_flow_run(run.id)  # the server has queued it, and a worker would run it again
    return None
