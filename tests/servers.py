"""Real servers on loopback. `.ci/servers` installs them, and their tests skip without them."""

import os
import shutil
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

KEY, SECRET = "dummy-key-id", "dummy-secret"
_INSTALLED = Path(__file__).parents[1] / "build" / "servers"


def program(name):
    """A server's program, from $MVCE_SERVERS/bin, build/servers/bin or PATH."""
    folder = Path(os.environ.get("MVCE_SERVERS") or _INSTALLED) / "bin"
    found = shutil.which(name, path=f"{folder}{os.pathsep}{os.environ['PATH']}")
    return found or pytest.skip(f"{name} is not installed: run .ci/servers")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(words, ready, folder, **variables):
    """A server's process, once the URL `ready` answers with anything but a server's error."""
    with (folder / "server.log").open("ab") as log:
        env = {**os.environ, **variables}
        process = subprocess.Popen(words, cwd=folder, env=env, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 120
        while not _answers(ready):
            alive = process.poll() is None and time.monotonic() < deadline
            assert alive, (folder / "server.log").read_text()
            time.sleep(0.05)
        yield process
    finally:
        process.kill()
        process.wait()


def _answers(url):
    with suppress(httpx.TransportError):
        return not httpx.get(url, trust_env=False, verify=False).is_server_error
    return False


@contextmanager
def minio_server(folder, **variables):
    """A MinIO server's endpoint."""
    address = f"127.0.0.1:{free_port()}"
    words = [program("minio"), "server", "data", "--address", address, "--certs-dir", "certs"]
    settings = {
        "MINIO_ROOT_USER": KEY,
        "MINIO_ROOT_PASSWORD": SECRET,
        "MINIO_UPDATE": "off",
        "MINIO_BROWSER": "off",
        "MINIO_CALLHOME_ENABLE": "off",
    }
    ready = f"http://{address}/minio/health/cluster"
    with running([*words, "--quiet"], ready, folder, **settings, **variables):
        yield f"http://{address}"


def use_s3(monkeypatch, endpoint):
    """Point every S3 client, here and in child processes, at an endpoint."""
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)


class S3Bucket:
    """A new bucket at the endpoint that `use_s3` has set."""

    def __init__(self, **settings):
        import boto3

        self.client = boto3.Session(region_name="us-east-1").client("s3")
        self.name = uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        self.client.create_bucket(Bucket=self.name, **settings)

    def put(self, key, content):
        self.client.put_object(Bucket=self.name, Key=key, Body=content)

    def upload(self, folder, prefix):
        for path in filter(Path.is_file, folder.rglob("*")):
            self.put(f"{prefix}/{path.relative_to(folder)}", path.read_bytes())
        return f"{self.url}/{prefix}"

    def contents(self, prefix=""):
        found = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix).get("Contents", ())
        return {
            item["Key"]: self.client.get_object(Bucket=self.name, Key=item["Key"])["Body"].read()
            for item in found
        }


@pytest.fixture(scope="module")
def minio_endpoint(tmp_path_factory):
    with minio_server(tmp_path_factory.mktemp("minio")) as endpoint:
        yield endpoint


@pytest.fixture
def minio(minio_endpoint, monkeypatch, tmp_path):
    """A new bucket in MinIO."""
    use_s3(monkeypatch, minio_endpoint)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "machine"))
    return S3Bucket()
