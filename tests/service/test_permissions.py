"""The policy in docs/scaling.md is enough for a run, as MinIO enforces it."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np

from tests.servers import KEY, SECRET, minio, minio_endpoint, program  # noqa: F401
from tests.support import mvce_command, write_parquet

SCALING = Path(__file__).parents[2] / "docs" / "scaling.md"


def add_user(policy, folder):
    """The environment of a new user who has that policy."""
    (folder / "policy.json").write_text(policy)
    admin = os.environ["AWS_ENDPOINT_URL"].replace("//", f"//{KEY}:{SECRET}@")
    env = os.environ | {"MC_HOST_here": admin, "MC_CONFIG_DIR": str(folder), "MC_UPDATE": "off"}
    for words in (
        "user add here worker worker-secret",
        "policy create here least policy.json",
        "policy attach here least --user worker",
    ):
        command = [program("minio-mc"), "admin", *words.split()]
        subprocess.run(command, env=env, cwd=folder, check=True, capture_output=True, timeout=60)
    return os.environ | {"AWS_ACCESS_KEY_ID": "worker", "AWS_SECRET_ACCESS_KEY": "worker-secret"}


def test_a_role_that_may_not_delete_runs_in_a_locked_bucket(minio, prefect_server, tmp_path):  # noqa: F811
    bucket = type(minio)(ObjectLockEnabledForBucket=True)
    rule = {"DefaultRetention": {"Mode": "GOVERNANCE", "Days": 1}}
    lock = {"ObjectLockEnabled": "Enabled", "Rule": rule}
    bucket.client.put_object_lock_configuration(Bucket=bucket.name, ObjectLockConfiguration=lock)
    policy = re.search(r"```json\n(.*?)```", SCALING.read_text("utf-8"), re.DOTALL)[1]
    assert "Delete" not in policy
    env = add_user(policy.replace(":::lake", f":::{bucket.name}"), tmp_path)
    home = "--home", f"{bucket.url}/mvce"
    for number in 1, 2:
        rows = np.random.default_rng(number).standard_normal((100, 2))
        bucket.put(f"fleet/{number}.parquet", write_parquet(tmp_path / "a", rows).read_bytes())
        done = mvce_command("run", f"{bucket.url}/fleet", *home, "--json", env=env)
        assert (done.returncode, done.stderr) == (0, "")
        assert json.loads(done.stdout)["version"] == number
    refused = mvce_command("forget", "fleet", "--keep", 1, *home, env=env)
    assert (refused.returncode, "s3:DeleteObject" in refused.stderr) == (2, True)
