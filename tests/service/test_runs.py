"""Who starts a deployment's runs: a command, in its own process, or the dispatcher."""

import time
import uuid
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Pending, Scheduled

from mvce.base.errors import InputError
from mvce.flows.refresh import refresh
from mvce.pipeline.store import history
from mvce.service.by_hand import refresh_by_hand
from mvce.service.dispatcher import Dispatcher
from tests.support import write_parquet


class Dataset:
    def __init__(self, client, folder):
        self.client, self.name, self.home = client, f"d{uuid.uuid4().hex}", str(folder / "home")
        self.sources = [str(write_parquet(folder / "rows.parquet", np.eye(3)))]

    def deploy(self, home=None, **settings):
        flow = self.client.create_flow_from_name(refresh.name)
        parameters = {"name": self.name, "home": home or self.home, "drift_threshold": 0.1}
        return self.client.create_deployment(flow, self.name, parameters=parameters, **settings)

    def run(self):
        refresh_by_hand(self.name, self.sources, self.home, {"columns": ("x0", "x1")})

    def runs(self):
        query = FlowRunFilter.model_validate({"name": {"like_": self.name}})
        found = self.client.read_flow_runs(flow_run_filter=query)
        return [(run.deployment_id, run.state_name) for run in found]

    def slots_taken(self, deployment):
        return self.client.read_deployment(deployment).global_concurrency_limit.active_slots

    def waiting(self, deployment):
        later = datetime.now(UTC) + timedelta(days=1)
        return self.client.get_scheduled_flow_runs_for_deployments([deployment], later)


@pytest.fixture
def dataset(prefect_server, tmp_path):
    with get_client(sync_client=True) as client:
        yield Dataset(client, tmp_path)


def test_runs_are_listed_under_the_deployment_and_give_its_slot_back(dataset):
    deployment = dataset.deploy(concurrency_limit=1)
    dataset.run()
    assert [version.columns for version in history(dataset.name, dataset.home)] == [["x0", "x1"]]
    dataset.sources = [f"{dataset.home}/nothing.parquet"]
    with pytest.raises(InputError, match="nothing"):
        dataset.run()
    assert sorted(dataset.runs()) == [(deployment, "Completed"), (deployment, "Failed")]
    assert (dataset.waiting(deployment), dataset.slots_taken(deployment)) == ([], 0)


def test_with_no_deployment_for_this_home_or_no_room_in_it_the_run_stands_alone(dataset):
    dataset.run()
    dataset.deploy(home="/another/home")
    dataset.run()
    deployment = dataset.deploy(concurrency_limit=1)
    workers = dataset.client.create_flow_run_from_deployment(deployment)
    dataset.client.set_flow_run_state(workers.id, Pending())
    dataset.run()
    assert dataset.runs() == [(None, "Completed")] * 3
    assert (dataset.waiting(deployment), dataset.slots_taken(deployment)) == ([], 1)


def test_a_dispatcher_rests_until_its_pause_is_over_or_a_run_falls_due(
    dataset, prefect_server, monkeypatch
):
    deployment = dataset.deploy()
    dispatcher = Dispatcher(dataset.client, prefect_server, {dataset.name: deployment}, 3600)

    def has_work_in(seconds):
        with monkeypatch.context() as patch:
            clock = SimpleNamespace(monotonic=lambda: time.monotonic() + seconds)
            patch.setattr("mvce.service.dispatcher.time", clock)
            return dispatcher.has_work()

    dispatcher.step()
    assert [has_work_in(3000), has_work_in(3600)] == [False, True]
    soon = Scheduled(scheduled_time=datetime.now(UTC) + timedelta(seconds=1000))
    dataset.client.create_flow_run_from_deployment(deployment, state=soon)
    dispatcher.step()
    assert [has_work_in(500), has_work_in(1000)] == [False, True]
    assert len(dataset.waiting(deployment)) == 1
