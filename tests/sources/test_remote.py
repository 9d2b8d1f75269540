"""S3, against a moto server on loopback behind a gate that counts requests and injects faults."""

import logging
import pickle
import socket
import threading
import uuid
from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import mvce
from mvce.base.errors import SourceChanged, TransientError
from mvce.sources.discovery.listing import snapshot
from mvce.sources.storage import faults, object_store
from tests.servers import KEY, SECRET, use_s3
from tests.sources.helpers import holds, keys, opened, places, refusal, values, write

THROTTLE = ("503 Slow Down", "SlowDown")


class Gate:
    def __init__(self, app):
        self.app, self.requests, self.sent, self.fault = app, [], 0, lambda request: None

    def __call__(self, environ, respond):
        listing = "list-type" in environ["QUERY_STRING"]
        self.requests.append(
            ("LIST" if listing else environ["REQUEST_METHOD"], environ["PATH_INFO"])
        )
        self.range, self.checksum = environ.get("HTTP_RANGE"), environ.get("HTTP_CONTENT_MD5")
        fault = self.fault(self.requests[-1])
        if fault == "unconditional":
            fault = environ.pop("HTTP_IF_NONE_MATCH", None) and None
        if fault == "unanswered":  # the store does as it was asked
            b"".join(self.app(environ, lambda *_: None))
        if fault in ("drop", "unanswered"):
            environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)
            raise ConnectionResetError
        if fault == "cut":
            return self._cut(environ, respond)
        if fault:
            respond(fault[0], [("Content-Type", "application/xml")])
            said = " ".join([f"No, {KEY}", *fault[2:]])
            return [f"<Error><Code>{fault[1]}</Code><Message>{said}</Message></Error>".encode()]
        body = b"".join(self.app(environ, respond))
        self.sent += len(body)
        return [body]

    def _cut(self, environ, respond):
        """Send half of a response, and drop the connection."""
        body = b"".join(self.app(environ, respond))
        yield body[: len(body) // 2]
        environ["werkzeug.socket"].shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def server():
    moto = pytest.importorskip("moto.server")
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, Gate(moto.create_backend_app("s3")), threaded=True)
    thread = threading.Thread(target=server.serve_forever, args=(0.05,))
    thread.start()
    yield server
    server.shutdown()
    thread.join()


class Bucket:
    def __init__(self, gate, folder):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        self.gate, self.folder, self.name = gate, folder, uuid.uuid4().hex
        self.url = f"s3://{self.name}"
        self.backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
        self.backend.create_bucket(self.name, "us-east-1")

    def put(self, key, content, **settings):
        if isinstance(content, dict):
            content = write(self.folder / "upload", content, **settings).read_bytes()
        self.backend.put_object(self.name, key, content)

    def fail(self, fault, times, verb=None):
        left = iter(range(times))

        def answer(request):
            return fault if verb in (None, request[0]) and next(left, -1) >= 0 else None

        self.gate.fault = answer
        self.gate.requests.clear()


@pytest.fixture
def bucket(server, tmp_path, monkeypatch):
    use_s3(monkeypatch, f"http://127.0.0.1:{server.port}")
    monkeypatch.setattr(object_store, "_TICK", 0)
    monkeypatch.setattr(faults, "_FIRST_DELAY", 0)
    bucket = Bucket(server.app, tmp_path)
    bucket.fail(None, 0)
    return bucket


def test_folders_globs_and_objects(bucket):
    bucket.put("lake/k=1/a b+%20.parquet", {"x": [1, 2]})
    bucket.put("lake/k=2/b.csv", b"x\n3\n")
    bucket.put("lake/_temporary/c.parquet", {"x": [9]})
    bucket.put("lake/k=3/", b"")
    bucket.put("lake/k=1", b"")
    bucket.put("lake2/d.parquet", {"x": [4]})
    lake = f"{bucket.url}/lake"
    holds(opened(lake + "/"), x=[1, 2, 3])
    holds(opened(bucket.url), x=[1, 2, 3, 4])
    holds(opened(lake + "/*/*.parquet"), x=[1, 2])
    holds(opened(lake + "2/d.parquet"), x=[4])
    dataset = opened(lake, where="k = 1 AND x > 1")
    assert places(dataset) == [(f"{lake}/k=1/a b+%20.parquet", 1)]
    assert "holds no data files" in refusal(lake + "3")


def test_a_listing_of_over_a_thousand_keys(bucket):
    for k in range(1100):
        bucket.put(f"lake/{k:04}.parquet", b"PAR1")
    assert len(snapshot([f"{bucket.url}/lake"])) == 1100
    assert len(bucket.gate.requests) < 8


@pytest.mark.parametrize("budget", [2**18, 2**26])
def test_only_the_chosen_columns_of_the_block_are_fetched(bucket, budget):
    X = np.random.default_rng(0).random((8, 80_000))
    bucket.put("a.parquet", dict(zip("abcdefgh", X, strict=True)), row_group_size=40_000)
    dataset = pickle.loads(pickle.dumps(opened(bucket.url, columns="b,g").shard([1])))
    bucket.gate.sent = 0
    np.testing.assert_array_equal(np.hstack(list(dataset.read(1, budget))), X[[1, 6], 40_000:])
    assert bucket.gate.sent < X.nbytes / 8 * 1.5


def test_an_unchanged_lake_costs_a_listing(bucket, tmp_path):
    for k in range(3):
        bucket.put(f"lake/{k}.parquet", {"x": [k], "no": [np.nan]})
    first = opened(f"{bucket.url}/lake", tmp_path / "staging")
    bucket.gate.requests.clear()
    again = opened(f"{bucket.url}/lake", tmp_path / "staging", first.files)
    again.check_unchanged()
    assert again.fingerprint == first.fingerprint
    assert not [request for request in bucket.gate.requests if request[1].endswith(".parquet")]


def test_the_etag_tells_a_rewrite_from_an_upload_of_the_same_bytes(bucket, tmp_path, monkeypatch):
    monkeypatch.setattr(object_store, "_TICK", 1.05)
    bucket.put("a.parquet", {"x": [1.0]})
    bucket.put("b.parquet", {"x": [2.0]})
    first = opened(bucket.url, tmp_path / "staging")
    bucket.put("a.parquet", {"x": [1.0]})
    bucket.put("b.parquet", {"x": [3.0]})
    monkeypatch.setattr(object_store, "_TICK", 0)
    second = opened(bucket.url, tmp_path / "staging", first.files)
    assert second.files[1].size == first.files[1].size
    assert [a == b for a, b in zip(keys(first), keys(second), strict=True)] == [True, False]
    with pytest.raises(SourceChanged):
        first.check_unchanged()
    with pytest.raises(SourceChanged):
        values(first)
    bucket.backend.delete_object(bucket.name, "b.parquet")
    with pytest.raises(SourceChanged):
        values(second)


@pytest.mark.parametrize(
    "fault", [THROTTLE, ("429 Too Many", "TooMany"), ("400 Bad", "RequestTimeout"), "drop", "cut"]
)
def test_each_request_is_tried_five_times(bucket, fault):
    bucket.put("a.parquet", {"x": np.arange(20_000.0)}, row_group_size=15_000)
    bucket.put("b", {"x": [-1.0]})  # its format is told from its head
    bucket.put("c.csv", b"x\n5\n")
    tries = Counter()

    def four_in_five(request):
        tries[key := (request, bucket.gate.range)] += 1
        return fault if tries[key] % 5 and request[0] == "GET" else None

    bucket.gate.fault = four_in_five
    sources = [f"{bucket.url}/{name}" for name in ("a.parquet", "b", "c.csv")]
    assert len(values(opened(sources))) == 20_002
    assert max(tries.values()) >= 5


@pytest.mark.parametrize("verb", ["LIST", "HEAD", "GET"])
@pytest.mark.parametrize("fault", [THROTTLE, ("429 Too Many", "TooMany"), "drop"])
def test_a_fault_that_lasts_is_given_up_on(bucket, fault, verb):
    bucket.put("a.parquet", {"x": [1, 3]})
    bucket.fail(fault, 4, verb)
    assert mvce.fit(bucket.url).center == pytest.approx([2])
    bucket.fail(fault, 1000, verb)
    with pytest.raises(TransientError) as caught:
        mvce.fit(bucket.url)
    assert KEY not in str(caught.value)
    if fault != "drop":  # curl itself tries again on a connection that it had kept open
        assert [request[0] for request in bucket.gate.requests].count(verb) == 5


@pytest.mark.parametrize("budget", [2**18, 2**26])
def test_a_fault_in_mid_scan_is_not_taken_for_damage(bucket, budget):
    bucket.put("a.parquet", {"x": np.random.default_rng(0).random(80_000)})
    dataset = opened(bucket.url)
    bucket.fail(THROTTLE, 1000, "GET")
    with pytest.raises(TransientError):
        list(dataset.read(0, budget))


@pytest.mark.parametrize("content", [{"x": [1]}, b"x\n" + b"1\n" * 30], ids=["parquet", "tiny"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (("403 Forbidden", "InvalidObjectState"), "is archived. Restore it"),
        (("400 Bad Request", "KMS.DisabledException"), "Check that the KMS key is enabled"),
    ],
)
def test_an_object_that_cannot_be_had_says_why(bucket, content, fault, message):
    bucket.put("a", content)
    bucket.fail(fault, 1000, "GET")
    assert message in refusal(f"{bucket.url}/a")
    assert [request[0] for request in bucket.gate.requests].count("GET") == 1


@pytest.mark.parametrize("code", ["KMS.ThrottlingException", "KMS.KMSInternalException"])
def test_a_busy_key_service_is_asked_again(bucket, code):
    bucket.put("a.parquet", {"x": [1, 2]})
    bucket.fail(("400 Bad Request", code), 3, "GET")
    holds(opened(bucket.url), x=[1, 2])


def test_a_folder_needs_no_permission_for_its_own_name(bucket):
    bucket.put("lake/a.parquet", {"x": [1, 2]})
    denied = "403 Forbidden", "AccessDenied"
    bucket.gate.fault = lambda request: request == ("HEAD", f"/{bucket.name}/lake") and denied
    holds(opened(f"{bucket.url}/lake"), x=[1, 2])


def test_an_objects_name_is_not_taken_for_the_cause(bucket):
    bucket.put("Forbidden/KMS.parquet", {"x": [1, 3]})
    bucket.fail(THROTTLE, 1000, "HEAD")
    with pytest.raises(TransientError):
        mvce.fit(f"{bucket.url}/Forbidden/KMS.parquet")


@pytest.mark.parametrize("verb", [None, "LIST", "GET"])
def test_denied_access_is_not_retried(bucket, verb):
    bucket.put("a.parquet", {"x": [1]})
    bucket.fail(("403 Forbidden", "AccessDenied"), 1000, verb)
    message = refusal(bucket.url)
    assert "is denied" in message
    assert ("s3:ListBucket" in message, "s3:GetObject" in message) == (
        verb != "GET",
        verb != "LIST",
    )
    assert KEY not in message
    assert [request[0] for request in bucket.gate.requests].count(verb or "HEAD") == 1


@pytest.mark.parametrize("rest", ["", "/lake", "/lake/*.parquet"])
def test_a_missing_bucket_is_bad_input(bucket, rest):
    assert "bucket of s3://no-such-bucket" in refusal(f"s3://no-such-bucket{rest}")


def test_a_damaged_object_is_named(bucket):
    bucket.put("a.parquet", b"PAR1 and no more")
    assert f"Cannot read {bucket.url}/a.parquet: it is cut short" in refusal(bucket.url)


def test_no_credential_is_kept(bucket, tmp_path):
    bucket.put("a.parquet", {"x": [1, 2]})
    kept = pickle.dumps(opened(bucket.url, tmp_path / "staging"))
    kept += mvce.fit(bucket.url).to_json().encode()
    assert KEY.encode() not in kept
    assert SECRET.encode() not in kept


def test_a_delta_table_in_a_bucket(bucket, tmp_path):
    deltalake = pytest.importorskip("deltalake")
    for x in (1000, 1):
        deltalake.write_deltalake(tmp_path / "table", pa.table({"x": [x]}), mode="overwrite")
    for path in (tmp_path / "table").rglob("*.*"):
        bucket.put(str(path.relative_to(tmp_path)), path.read_bytes())
    dataset = opened(f"{bucket.url}/table")
    holds(dataset, x=[1])
    assert dataset.origin["delta_versions"] == {f"{bucket.url}/table": 1}


@pytest.mark.parametrize("key", ["lake//a.parquet", "lake/sub//b.parquet", "lake/./c/a.parquet"])
def test_an_object_whose_key_is_no_path_is_not_lost(bucket, key):
    bucket.put("lake/a.parquet", {"x": [1]})
    bucket.put("lake//notes.md", b"no data")
    holds(opened(f"{bucket.url}/lake"), x=[1])
    bucket.put(key, {"x": [2]})
    assert f"{key}, since its key has" in refusal(f"{bucket.url}/lake")
