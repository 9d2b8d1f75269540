"""One real service, from its start to its stop. The tests share it, and follow on in order."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import pytest
import yaml
from prefect.workers.process import ProcessWorker

from mvce.api.fleet import generate_fleet
from mvce.pipeline.store import resolve
from mvce.pipeline.store.home import DatasetStore
from mvce.service.changes import trigger
from tests.method.groups.fleet import verify_groups
from tests.prefect_server import eventually
from tests.servers import KEY, SECRET, minio, minio_endpoint, program  # noqa: F401
from tests.service.running import Service, all_ended
from tests.support import mvce_command, verify_files

OPERATIONS = Path(__file__).parents[2] / "docs" / "operations.md"
PREFECT_YAML = Path(__file__).parents[2] / "deployments" / "prefect.yaml"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    datasets = {
        "scheduled": {"cron": "* * * * * */20", "timezone": "Asia/Tokyo"},
        "watched": {"watch": True, "drift_threshold": 0.5},
        "posted": {},
        "broken": {},
    }
    service = Service(tmp_path_factory.mktemp("service"), datasets)
    for name in datasets:
        service.add_file(name)
    service.files("broken")[0].write_text("This is no Parquet file.")
    service.add_file("manual")
    earlier = mvce_command("run", service.folder / "manual", "--home", service.home)
    assert earlier.returncode == 0, earlier.stderr
    try:
        service.start()
        yield service
    finally:
        service.stop()


@pytest.fixture(scope="module")
def busy(service):
    """Everything is set off at once, so that the waits overlap."""
    service.run_now("broken")
    service.caught_up("watched")
    for _ in range(49):
        service.add_file("watched")
    last = service.add_file("watched", scale=5)
    whole = last.read_bytes()
    last.write_bytes(whole[: len(whole) // 2])
    elsewhere = {"sources": [str(service.folder / "watched")], "options": {"columns": ["x0"]}}
    for _ in range(50):
        service.post_event("posted", payload=elsewhere)
    waiting = {"logs": {"text": {"query": "written"}}}
    service.wait(lambda: service.call("/logs/filter", waiting))
    last.write_bytes(whole)
    service.wait(lambda: service.runs("scheduled", "COMPLETED"))
    deployment = service.deployment("scheduled")
    path = f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}"
    service.call(path, {"active": False}, method="PATCH")
    return service


def test_a_schedule_gives_a_result(busy):
    assert busy.runs("scheduled", "COMPLETED")[0]["auto_scheduled"]
    assert busy.deployment("scheduled")["schedules"][0]["schedule"]["timezone"] == "Asia/Tokyo"
    verify_files(busy.caught_up("scheduled"), busy.files("scheduled"))


def test_a_watched_burst_gives_few_runs_and_waits_for_its_half_written_file(busy):
    result = busy.caught_up("watched")
    busy.wait(lambda: not busy.runs("watched", "SCHEDULED", "PENDING", "RUNNING"))
    assert 1 <= len(busy.runs("watched")[1:]) <= 3  # the first was the service's start
    assert not busy.runs("watched", "FAILED", "CRASHED")
    verify_files(result, busy.files("watched"))


def test_posted_events_give_few_runs_and_their_payload_is_ignored(busy):
    result = busy.caught_up("posted")
    assert 1 <= len(busy.runs("posted")) <= 3
    assert result.columns == ["x0", "x1", "x2"]
    verify_files(result, busy.files("posted"))


def test_a_broken_dataset_fails_alone_and_says_why(busy):
    [run] = busy.wait(lambda: busy.runs("broken", "FAILED"))
    assert busy.files("broken")[0].name in run["state"]["message"]
    busy.wait(lambda: "broken: the run failed." in busy.output)
    assert "Traceback" not in busy.output


def test_runs_emit_versions_and_drift(busy):
    version = busy.caught_up("watched").version
    # Events are recorded a moment after the result is stored.
    busy.wait(lambda: len(busy.events("mvce.version.created", "watched")) >= version)
    drifted = busy.wait(lambda: busy.events("mvce.version.drifted", "watched"))
    assert max(event["payload"]["drift"]["volume_ratio"] for event in drifted) > 1.5
    created = busy.events("mvce.version.created", "watched")
    assert sorted(event["payload"]["version"] for event in created) == [*range(1, version + 1)]


def test_the_ui_shows_a_runs_tasks_and_artifacts(busy):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    from playwright.sync_api import expect, sync_playwright

    run = busy.wait(lambda: busy.runs("watched", "COMPLETED"))[0]
    quiet = ["quic", "background-networking", "component-update", "sync", "gpu"]
    flags = ["--no-first-run", *(f"--disable-{name}" for name in quiet)]
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page()
        page.set_default_timeout(120_000)
        page.route(lambda url: not url.startswith(f"{busy.ui}/"), lambda route: route.abort())
        page.goto(f"{busy.ui}/v2/runs/flow-run/{run['id']}")
        expect(page.get_by_text(run["name"]).first).to_be_visible()
        expect(page.get_by_text("Stored version 1").first).to_be_visible()
        page.get_by_role("tab", name="Task Runs").click()
        expect(page.get_by_role("link", name="ingest").first).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        for kind in "summary", "support", "ellipse":
            expect(page.get_by_text(f"watched-{kind}").first).to_be_visible()
        page.get_by_text("watched-ellipse").first.click()
        picture = page.locator("img[src^='data:image/png']").first
        assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 300


def test_other_origins_are_refused(service):
    page = {"Origin": "http://page.invalid"}
    assert httpx.post(f"{service.api}/flows/count", headers=page).status_code == 403
    assert httpx.post(f"{service.api}/flows/count", headers={"Origin": service.ui}).is_success


def test_a_second_service_and_a_taken_port_get_clear_messages(service, tmp_path):
    config = service.folder / "lake.yaml"
    again = mvce_command("serve", config, "--home", service.home, "--port", 0)
    assert (again.returncode, "already running" in again.stderr) == (2, True)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        clash = mvce_command("serve", config, "--home", tmp_path, "--port", port)
    assert (clash.returncode, f"Port {port} on 127.0.0.1 is in use" in clash.stderr) == (2, True)


def test_notify_refuses_what_would_do_nothing(service, tmp_path):
    unknown = mvce_command("notify", "postd", "--home", service.home)
    assert (unknown.returncode, "Did you mean 'posted'?" in unknown.stderr) == (2, True)
    absent = mvce_command("notify", "posted", "--home", tmp_path / "none")
    assert (absent.returncode, "No service is running" in absent.stderr) == (1, True)
    assert not (tmp_path / "none").exists()


def test_runs_by_hand_show_on_the_server_from_before_its_start_and_after(service):
    service.add_file("manual")
    done = mvce_command("run", service.folder / "manual", "--home", service.home)
    assert done.returncode == 0, done.stderr
    runs = service.call("/flow_runs/filter", {"flow_runs": {"name": {"like_": "manual"}}})
    assert [run["state_type"] for run in runs] == ["COMPLETED"] * 2


def test_prefect_yaml_deploys_the_flow_to_a_process_worker(busy):
    [declared] = yaml.safe_load(PREFECT_YAML.read_text())["deployments"]
    assert declared["triggers"] == [trigger("fleet")]
    team = Service(busy.folder / "team", {})
    team.home, team.api, team.process = team.folder / ".mvce", busy.api, busy.process
    (team.folder / "data").mkdir(parents=True)
    files = generate_fleet(1, 0, team.folder / "data" / "fleet")
    template = ProcessWorker.get_default_base_job_template()
    team.call("/work_pools/", {"name": "mvce", "type": "process", "base_job_template": template})

    prefect = [sys.executable, "-m", "prefect", "--no-prompt"]
    settings = {"cwd": team.folder, "env": os.environ | {"PREFECT_API_URL": team.api}}
    deploy = ["deploy", "--prefect-file", PREFECT_YAML, "--all"]
    subprocess.run([*prefect, *deploy], check=True, timeout=300, **settings)
    assert team.deployment("fleet")["schedules"][0]["schedule"]["cron"] == "0 * * * *"
    assert mvce_command("notify", "fleet", **settings).returncode == 0
    team.wait(lambda: [run for run in team.runs("fleet") if not run["auto_scheduled"]])
    settings["env"]["PREFECT_WORKER_PREFETCH_SECONDS"] = "15"
    work = ["worker", "start", "--pool", "mvce", "--type", "process", "--run-once"]
    subprocess.run([*prefect, *work], check=True, timeout=300, **settings)
    verify_groups(resolve("fleet", team.home), files)


def test_the_recipe_for_minios_notifications_starts_a_run(busy, minio, tmp_path):  # noqa: F811
    recipe = re.search(r"```sh\n(mc watch.*?)```", OPERATIONS.read_text("utf-8"), re.DOTALL)[1]
    recipe = recipe.replace("bucket", minio.name).replace("notify fleet", "notify posted")
    script = f'mc() {{ "$MC" "$@"; }}; mvce() {{ "$PYTHON" -m mvce "$@"; }}\n{recipe}'
    env = os.environ | {"MC": program("minio-mc"), "PYTHON": sys.executable, "MC_UPDATE": "off"}
    env["MC_HOST_lake"] = env["AWS_ENDPOINT_URL"].replace("//", f"//{KEY}:{SECRET}@")
    env |= {"MC_CONFIG_DIR": str(tmp_path), "MVCE_HOME": str(busy.home)}
    before = len(busy.runs("posted"))
    with subprocess.Popen(["sh", "-c", script], env=env, start_new_session=True) as watcher:
        try:  # the first objects may come before it listens
            busy.wait(lambda: minio.put("fleet/a", b"1") or busy.runs("posted")[before:])
        finally:
            os.killpg(watcher.pid, signal.SIGKILL)
    for run in busy.runs("posted", "SCHEDULED"):
        busy.call(f"/flow_runs/{run['id']}", method="DELETE")


def test_runs_behind_a_long_one_fold_into_one_and_a_cancelled_run_ends(busy):
    with DatasetStore(
        busy.home, "posted"
    ).locked():  # which keeps a run going for as long as we like
        long = busy.run_now("posted")
        busy.wait(lambda: busy.state(long) == "Running")
        busy.add_file("posted")
        first, second = busy.run_now("posted"), busy.run_now("posted")
        busy.wait(lambda: busy.state(first) == "Superseded")
        assert busy.state(second) in ("Scheduled", "Late")
        processes = [child for child in busy.children() if long in child.cmdline()]
        busy.call(f"/flow_runs/{long}/set_state", {"state": {"type": "CANCELLING"}})
        busy.wait(lambda: busy.state(long) == "Cancelled")
        assert processes
        assert all_ended(processes)
    busy.caught_up("posted")


def test_after_kill_9_a_restart_marks_the_dead_run_and_catches_up(busy):
    tomorrow = (datetime.now(UTC) + timedelta(days=1)).isoformat()
    later = {"type": "SCHEDULED", "state_details": {"scheduled_time": tomorrow}}
    queued = busy.run_now("broken", state=later)
    with DatasetStore(busy.home, "posted").locked():
        doomed = busy.run_now("posted")
        busy.wait(lambda: busy.state(doomed) == "Running")
        children = busy.children()
        busy.process.kill()
        eventually(lambda: all_ended(children))
    busy.add_file("posted")
    busy.add_file("watched")
    del busy.datasets["scheduled"]
    busy.datasets["broken"]["seed"] = 7
    busy.start()
    assert busy.state(doomed) == "Crashed"
    served = {deployment["name"] for deployment in busy.call("/deployments/filter", {})}
    assert served - {"fleet"} == {"watched", "posted", "broken"}
    assert busy.call(f"/flow_runs/{queued}", method="GET")["parameters"]["options"] == {"seed": 7}
    for name in "posted", "watched":
        verify_files(busy.caught_up(name), busy.files(name))


def test_a_service_on_anothers_server_runs_there_and_sigterm_stops_its_runs(busy, tmp_path):
    guest = Service(tmp_path, {"guest": {"watch": True}})
    guest.add_file("guest")
    with DatasetStore(guest.home, "guest").locked():
        try:
            guest.start(os.environ | {"PREFECT_API_URL": busy.api})
            [run] = guest.wait(lambda: busy.runs("guest", "RUNNING"))
            children = guest.children()
        finally:
            status = guest.stop()
    assert (status, len(children), all_ended(children)) == (0, 1, True)
    assert busy.state(run["id"]) == "Crashed"


def test_sigterm_stops_every_child(service):
    children = service.children()
    assert service.stop() == 0
    assert children
    assert all_ended(children)
    assert "Traceback" not in service.output
