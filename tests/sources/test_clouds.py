"""Sources in MinIO, and in the emulators of Azure and Google Cloud Storage."""

import base64
import json
import pickle
import uuid
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.base.errors import InputError, SourceChanged, TransientError
from mvce.sources.storage import clients, faults, object_store
from mvce.sources.storage.clients import s3_endpoint
from mvce.sources.storage.locations import absolute
from tests.servers import KEY, SECRET, free_port, minio, minio_endpoint, program, running  # noqa: F401
from tests.sources.helpers import holds, keys, opened, refusal, values, write
from tests.support import mvce_command

ACCOUNT, ACCOUNT_KEY = "dummyaccount", base64.b64encode(b"dummy-account-key").decode()


@contextmanager
def azurite(folder):
    """The variables that lead to an Azurite server."""
    port = str(free_port())
    words = [program("azurite-blob"), "--blobHost", "127.0.0.1", "--blobPort", port, "--silent"]
    words += ["--disableTelemetry", "--skipApiVersionCheck", "--inMemoryPersistence"]
    endpoint = f"http://127.0.0.1:{port}/{ACCOUNT}"
    with running(words, endpoint, folder, AZURITE_ACCOUNTS=f"{ACCOUNT}:{ACCOUNT_KEY}"):
        yield {
            "AZURE_STORAGE_ACCOUNT_NAME": ACCOUNT,
            "AZURE_STORAGE_ACCOUNT_KEY": ACCOUNT_KEY,
            "AZURE_STORAGE_ENDPOINT": endpoint,
        }


@contextmanager
def gcs_emulator(folder):
    port = str(free_port())
    words = [program("gcp-storage-emulator"), "start", "-H", "127.0.0.1", "--port", port, "-M"]
    with running(words, f"http://127.0.0.1:{port}/", folder):
        yield {"STORAGE_EMULATOR_HOST": f"http://127.0.0.1:{port}"}


@pytest.fixture(scope="module")
def az_variables(tmp_path_factory):
    with azurite(tmp_path_factory.mktemp("azurite")) as variables:
        yield variables


@pytest.fixture(scope="module")
def gs_variables(tmp_path_factory):
    with gcs_emulator(tmp_path_factory.mktemp("gcs")) as variables:
        yield variables


class Container:
    """A new bucket in an emulator."""

    def __init__(self, scheme, variables, monkeypatch):
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        self.url, self.host = (
            f"{scheme}://{uuid.uuid4().hex}",
            variables.get("STORAGE_EMULATOR_HOST"),
        )
        self.store, self.name = clients.locate(self.url)
        if self.host:  # that emulator takes no upload from pyarrow
            self._post("storage/v1/b", json={"name": self.name})
        else:
            self.store.create_dir(self.name)

    def _post(self, path, **content):
        import httpx

        httpx.post(f"{self.host}/{path}", trust_env=False, **content).raise_for_status()

    def put(self, key, content):
        if self.host:
            how = {"params": {"uploadType": "media", "name": key}, "content": content}
            kind = {"Content-Type": "application/octet-stream"}
            self._post(f"upload/storage/v1/b/{self.name}/o", headers=kind, **how)
        else:
            with self.store.open_output_stream(f"{self.name}/{key}") as file:
                file.write(content)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.delenv("AZURE_STORAGE_CONNECTION_STRING", raising=False)
    monkeypatch.setattr(object_store, "_TICK", 0)
    monkeypatch.setattr(faults, "_FIRST_DELAY", 0)


@pytest.fixture(params=["s3", "az", "gs"])
def cloud(request, monkeypatch):
    if request.param == "s3":
        return request.getfixturevalue("minio")
    variables = request.getfixturevalue(f"{request.param}_variables")
    return Container(request.param, variables, monkeypatch)


@pytest.fixture
def parquet(tmp_path):
    return lambda columns, **how: write(tmp_path / "upload", columns, **how).read_bytes()


def test_folders_globs_and_objects(cloud, parquet):
    cloud.put("lake/k=1/a b.parquet", parquet({"x": [1, 2]}))
    cloud.put("lake/k=2/b.csv", b"x\n3\n")
    cloud.put("lake2/d.parquet", parquet({"x": [4]}))
    holds(opened(f"{cloud.url}/lake"), x=[1, 2, 3])
    holds(opened(cloud.url), x=[1, 2, 3, 4])
    holds(opened(f"{cloud.url}/lake/*/*.parquet", where="x > 1"), x=[2])
    holds(opened(f"{cloud.url}/lake2/d.parquet"), x=[4])
    assert "holds no data files" in refusal(f"{cloud.url}/lake3")
    assert "The bucket of" in refusal(f"{cloud.url}-not/lake")


def test_a_fit_is_that_of_the_same_rows_in_memory(cloud, parquet, tmp_path):
    X = np.random.default_rng(0).standard_normal((60_000, 3))
    cloud.put("a.parquet", parquet(dict(zip("xyz", X.T, strict=True)), row_group_size=25_000))
    result = mvce.fit(cloud.url)
    assert result.log_volume == pytest.approx(mvce.fit(X).log_volume, abs=1e-7)
    kept = result.to_json().encode() + pickle.dumps(opened(cloud.url, tmp_path / "staging"))
    assert not [secret for secret in (KEY, SECRET, ACCOUNT_KEY) if secret.encode() in kept]


def test_changes_are_seen(cloud, parquet, tmp_path):
    cloud.put("a.parquet", parquet({"x": [1.0]}))
    cloud.put("b.parquet", parquet({"x": [2.0]}))
    first = opened(cloud.url, tmp_path / "staging")
    first.check_unchanged()
    cloud.put("b.parquet", parquet({"x": [3.0, 4.0]}))
    second = opened(cloud.url, tmp_path / "staging", first.files)
    assert [a == b for a, b in zip(keys(first), keys(second), strict=True)] == [True, False]
    with pytest.raises(SourceChanged):
        values(first)


@pytest.mark.parametrize(
    ("cloud", "variable"),
    [("s3", "AWS_SECRET_ACCESS_KEY"), ("az", "AZURE_STORAGE_ACCOUNT_KEY")],
    indirect=["cloud"],
)
def test_a_wrong_key_is_bad_input(cloud, variable, monkeypatch):
    monkeypatch.setenv(variable, "d3Jvbmc=")
    assert "is denied" in refusal(f"{cloud.url}/lake")


@pytest.mark.parametrize(("scheme", "server"), [("az", azurite), ("gs", gcs_emulator)])
def test_a_server_that_has_stopped_is_given_up_on(scheme, server, tmp_path, monkeypatch):
    with server(tmp_path) as variables:
        url = Container(scheme, variables, monkeypatch).url
    monkeypatch.setattr(faults, "ATTEMPTS", 1)
    with pytest.raises(TransientError, match="Check the connection"):
        mvce.fit(f"{url}/lake")


@pytest.mark.parametrize("cloud", ["az"], indirect=True)
def test_azures_other_spellings(cloud, parquet, az_variables, monkeypatch):
    cloud.put("lake/a.parquet", parquet({"x": [1]}))
    for name in az_variables:
        monkeypatch.delenv(name)
    assert "names no storage account" in refusal(cloud.url)
    endpoint = az_variables["AZURE_STORAGE_ENDPOINT"]
    text = f"AccountName={ACCOUNT};AccountKey={ACCOUNT_KEY};BlobEndpoint={endpoint};"
    monkeypatch.setenv("AZURE_STORAGE_CONNECTION_STRING", text)
    holds(opened(f"abfs://{cloud.name}/lake"), x=[1])
    holds(opened(f"abfss://{cloud.name}@{ACCOUNT}.dfs.core.windows.net/*/*.parquet"), x=[1])
    assert clients.azure("abfss://c@other.dfs.core.windows.net").key is None


@pytest.mark.parametrize(
    "url", ["az://c/a?sv=1&sig=hidden", "abfss://c:hidden@a.dfs.core.windows.net", "az://hidden@x"]
)
def test_a_secret_in_an_azure_url_is_refused(url):
    with pytest.raises(mvce.InputError, match="holds credentials") as caught:
        absolute(url)
    assert "hidden" not in str(caught.value)


def put_delta(cloud, folder):
    deltalake = pytest.importorskip("deltalake")
    for x in (1000, 1):
        deltalake.write_deltalake(folder / "table", pa.table({"x": [x]}), mode="overwrite")
    for path in (folder / "table").rglob("*.*"):
        cloud.put(str(path.relative_to(folder)), path.read_bytes())
    return f"{cloud.url}/table"


@pytest.mark.parametrize("cloud", ["s3", "az"], indirect=True)  # deltalake needs more of GCS
def test_a_delta_table(cloud, tmp_path):
    holds(opened(put_delta(cloud, tmp_path)), x=[1])


def test_delta_takes_its_keys_from_a_profile(minio, tmp_path, monkeypatch):  # noqa: F811
    from mvce.sources.lakes.delta_settings import delta_settings

    table = put_delta(minio, tmp_path)
    profile = f"[team]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    (tmp_path / "credentials").write_text(profile)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.setenv("AWS_PROFILE", "team")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    # Without keys deltalake would ask the metadata service, so see to them before it starts.
    assert delta_settings(table)["AWS_SECRET_ACCESS_KEY"] == SECRET
    done = mvce_command("fit", table, "--json")
    assert json.loads(done.stdout)["rows"] == 1, done.stderr


@pytest.mark.parametrize(
    "setting",
    ["endpoint_url = {}", "services = ours\n[services ours]\ns3 =\n  endpoint_url = {}", "#"],
)
def test_sources_are_read_from_the_profiles_endpoint(minio, tmp_path, monkeypatch, setting):  # noqa: F811
    table, endpoint = put_delta(minio, tmp_path), s3_endpoint()
    (tmp_path / "config").write_text(
        f"[profile team]\nregion = us-east-1\n{setting.format(endpoint)}"
    )
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_PROFILE", "team")
    for name in "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION":
        monkeypatch.delenv(name)
    if setting == "#":
        assert s3_endpoint() is None
        monkeypatch.setenv("AWS_PROFILE", "other")
        with pytest.raises(InputError, match="Check AWS_PROFILE"):
            s3_endpoint()
    else:
        assert s3_endpoint() == endpoint  # first, so that no request can leave this machine
        holds(opened(table), x=[1])


def test_what_a_library_says_is_made_fit_to_log(monkeypatch):
    monkeypatch.setenv("AZURE_STORAGE_SAS_TOKEN", "sv=1&sig=hidden")
    said = (
        "\x1b[31mError\x1b[0m\n at http://me:hidden@host/a?X-Amz-Signature=hidden, sv=1&sig=hidden"
    )
    assert faults.without_secrets(said) == "Error at http://host/a? $AZURE_STORAGE_SAS_TOKEN"
