"""What a home promises, alike in a folder, in moto's S3 and in MinIO."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mvce
from mvce.base.errors import TransientError
from mvce.cli import main
from mvce.pipeline.store import check_home, values
from mvce.pipeline.store.cache import Checkpoints
from mvce.pipeline.store.home import DatasetStore, home_folder
from mvce.pipeline.store.results import Attached, VersionTaken
from mvce.pipeline.stored import forget
from tests.servers import KEY, minio, minio_endpoint  # noqa: F401
from tests.sources.test_remote import THROTTLE, bucket, server  # noqa: F401

RESULT = mvce.fit(np.eye(3))
DENIED = "403 Forbidden", "AccessDenied"


def version(number, mark=0):
    return replace(RESULT, dataset="lake", version=number, finished_at=f"2030-01-01T00:00:0{mark}")


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "machine"))
    monkeypatch.setattr("mvce.sources.storage.faults._FIRST_DELAY", 0)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["folder", "bucket", "minio"])
def store(request, tmp_path):
    if request.param == "folder":
        return DatasetStore(tmp_path / "home", "lake")
    return DatasetStore(f"{request.getfixturevalue(request.param).url}/a home+", "lake")


def files(store):
    return sorted(store.backend.files("results/lake"))


def attached(store, number, name="held.parquet"):
    entry = store.results.entries(number).get(name)
    return entry and store.results.attachment(entry, number)


def test_attached_files_come_and_go_with_their_version(store):
    store.results.add(version(1), Attached({"held.parquet": b"one", "other.json": b""}))
    store.results.add(version(2), Attached({"held.parquet": b"two"}))
    store.results.add(version(3))
    assert [attached(store, number) for number in (1, 2, 3)] == [b"one", b"two", None]
    assert attached(store, 1, "other.json") == b""
    assert store.results.load(1).to_json() == version(1).to_json()
    assert forget(store, 2) == [1]
    assert [name[:6] for name in files(store)] == ["000002", "000002", "000003"]
    assert forget(store, 0) == [2, 3]
    assert files(store) == []


def test_a_lost_or_damaged_attached_file_is_not_taken_for_none(store):
    store.results.add(version(1), Attached({"held.parquet": b"one"}))
    [key] = [f"results/lake/{name}" for name in files(store) if name.endswith("parquet")]
    with store.backend.writing(key, durable=False) as file:
        file.write(b"owe")
    with pytest.raises(mvce.InputError, match=r"held\.parquet is damaged"):
        attached(store, 1)
    store.backend.delete([key])
    with pytest.raises(mvce.InputError, match=r"held\.parquet is missing"):
        attached(store, 1)


def test_what_a_killed_run_attached_is_no_version_and_is_swept(store, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(type(store.backend), "create", lambda *_: 1 / 0)
        store.results.add(version(1), Attached({"held.parquet": b"half"}))
    assert (store.results.versions(), len(files(store))) == ([], 1)
    store.results.add(version(1))
    assert (files(store), attached(store, 1)) == (["000001.json"], None)


@pytest.mark.parametrize("store", ["folder", "minio"], indirect=True)  # moto's check is not atomic
def test_one_of_eight_racers_gets_each_number_and_keeps_its_own_files(store, monkeypatch):
    barrier, create = threading.Barrier(8, timeout=60), type(store.backend).create

    def together(*args):
        barrier.wait()
        return create(*args)

    def wins(number, mark):
        try:
            store.results.add(version(number, mark), Attached({"held.parquet": bytes([mark])}))
        except VersionTaken:
            return False
        return True

    monkeypatch.setattr(type(store.backend), "create", together)
    with ThreadPoolExecutor(8) as pool:
        for number in 1, 2, 3:
            [winner] = np.flatnonzero(list(pool.map(wins, [number] * 8, range(8))))
            assert store.results.latest().finished_at == version(number, winner).finished_at
            assert (attached(store, number), len(files(store))) == (bytes([winner]), 2 * number)


def test_a_forgotten_number_is_not_claimed_again(store):
    store.results.add(version(2))
    with pytest.raises(VersionTaken):
        store.results.add(version(1), Attached({"held.parquet": b"late"}))
    assert files(store) == ["000002.json"]


def test_only_the_newest_versions_checkpoint_is_kept(store):
    checkpoints = Checkpoints(store)
    for number in 1, 2:
        store.results.add(version(number))
        checkpoints.put(version(number), {("unit 7", None): np.full(3, number)})
    checkpoints.put(version(1), "from a slow rival")
    assert checkpoints.get(version(1)) is None
    assert checkpoints.get(version(2))["unit 7", None].tolist() == [2, 2, 2]


def test_a_claim_whose_answer_was_lost_is_still_won(bucket):  # noqa: F811
    store, lost = DatasetStore(bucket.url, "lake"), []

    def answer(request):
        if request[0] == "PUT" and request[1].endswith(".json") and not lost:
            lost.append(request)
            return "unanswered"
        return None

    bucket.gate.fault = answer
    store.results.add(version(1), Attached({"held.parquet": b"one"}))
    assert (bucket.gate.requests.count(lost[0]), attached(store, 1)) == (2, b"one")


@pytest.mark.parametrize(
    "fault",
    [
        THROTTLE,
        ("429 Too Many", "TooMany"),
        ("409 Conflict", "ConditionalRequestConflict"),
        ("400 Bad Request", "KMS.ThrottlingException"),
    ],
)
def test_each_request_is_tried_five_times(bucket, fault):  # noqa: F811
    store = DatasetStore(bucket.url, "lake")
    bucket.fail(fault, 4, "PUT")
    store.results.add(version(1))
    bucket.fail("cut", 4, "GET")
    assert store.results.latest().version == 1
    bucket.fail(fault, 5, "PUT")
    with pytest.raises(TransientError, match=r"Cannot write .*000002\.json") as refusal:
        store.results.add(version(2))
    assert KEY not in str(refusal.value)


def test_every_write_has_the_checksum_that_object_lock_demands(bucket):  # noqa: F811
    store, refused = DatasetStore(bucket.url, "lake"), ("400 Bad Request", "InvalidRequest")
    bucket.gate.fault = lambda request: request[0] == "PUT" and not bucket.gate.checksum and refused
    with store.locked():
        store.results.add(version(1), Attached({"held.parquet": b"one"}))
    assert attached(store, 1) == b"one"
    bucket.fail(refused, 1, "PUT")
    with pytest.raises(mvce.InputError, match="does not allow the request"):
        store.results.add(version(2))


def test_an_archived_object_is_a_miss_in_the_cache_and_an_error_in_the_results(bucket):  # noqa: F811
    store = DatasetStore(bucket.url, "lake")
    store.results.add(version(1))
    values.put(store.backend, "cache/value", "key", 7)
    bucket.fail(("403 Forbidden", "InvalidObjectState"), 2, "GET")
    assert values.get(store.backend, "cache/value", "key") is None
    with pytest.raises(mvce.InputError, match="is archived"):
        store.results.load(1)


@pytest.mark.parametrize(
    ("verb", "permission"),
    [
        ("LIST", "ListBucket"),
        ("GET", "GetObject"),
        ("PUT", "PutObject"),
        ("DELETE", "DeleteObject"),
    ],
)
def test_a_refusal_names_the_missing_permission(bucket, verb, permission):  # noqa: F811
    store = DatasetStore(bucket.url, "lake")
    bucket.fail(DENIED, 99, verb)
    with pytest.raises(mvce.InputError, match=f"takes the permission s3:{permission}"):
        store.results.add(version(1))
        store.results.load(1)
        store.results.delete([1])


def test_a_refusal_by_the_key_service_names_its_permission(bucket):  # noqa: F811
    said = "The role is not authorized to perform: kms:GenerateDataKey on the key"
    bucket.fail((*DENIED, said), 1, "PUT")
    with pytest.raises(mvce.InputError, match="AccessDenied for kms:GenerateDataKey"):
        DatasetStore(bucket.url, "lake").results.add(version(1))


def test_a_missing_key_that_the_store_will_not_own_up_to_is_missing(bucket):  # noqa: F811
    bucket.put("home.json.old", b"")
    bucket.fail(DENIED, 1, "GET")
    with DatasetStore(bucket.url, "lake").backend.reading("home.json") as file:
        assert file is None


@pytest.mark.parametrize("how", ["unconditional", ("501 Not Implemented", "NotImplemented")])
def test_a_store_without_conditional_writes_is_refused(bucket, how):  # noqa: F811
    bucket.put("home.json", b'{"format": 1}')
    bucket.fail(how, 9, "PUT")
    store = DatasetStore(bucket.url, "lake")
    with pytest.raises(mvce.InputError, match="conditional writes"), store.locked():
        pass


@pytest.mark.parametrize(
    ("home", "message"),
    [
        ("gs://bucket/home", "cannot be in gs://"),
        ("https://user:hidden@host/home", "cannot be in https://"),
        ("s3://user:hidden@bucket/home", "holds credentials"),
        ("s3://", "names no bucket"),
        ("s3://bucket/a/../b", "has a part"),
        ("s3://no-such-bucket/home", "does not exist"),
        ("s3://no bucket/home", "no bucket can have"),
    ],
)
def test_a_bad_url_is_refused_and_makes_no_folder(bucket, home, message, capsys):  # noqa: F811
    for words in ["run", "data.csv"], ["history", "lake"], ["forget", "lake", "--all"]:
        assert main([*words, "--home", home]) == 2
        said = capsys.readouterr().err
        assert message in said
        assert "hidden" not in said
    assert not list(Path().iterdir())


def test_a_url_in_a_path_is_refused_unless_such_a_folder_was_made(tmp_path):
    with pytest.raises(mvce.InputError, match="as text"):
        check_home(home_folder(Path("s3://bucket/home")))
    Path("s3:/bucket/home").mkdir(parents=True)
    check_home(home_folder("./s3:/bucket/home"))
