"""The flow on a lake in S3, which is a moto server on loopback."""

import json
import os

import numpy as np

from tests.flows.pipeline import STAGES, Pipeline, contents, finish
from tests.sources.test_remote import KEY, SECRET, THROTTLE, bucket, server  # noqa: F401


def test_a_bucket_costs_what_changed_and_no_credential_is_kept(
    tmp_path,
    bucket,  # noqa: F811
    prefect_server,
    monkeypatch,
):
    pipeline = Pipeline(tmp_path, files=0)
    pipeline.lake = f"{bucket.url}/lake"

    def put(name, rows):
        bucket.put(f"lake/{name}.parquet", dict(zip("xyz", np.transpose(rows), strict=True)))

    def objects_touched():
        return {path.rpartition("/")[2] for _, path in bucket.gate.requests if ".parquet" in path}

    for name in "abc":
        put(name, pipeline.rows(3000))
    # With the home's own server, whatever Prefect records is in the home. The store's refusal
    # quotes the key, and with one attempt at each request it reaches the stage and its log.
    bucket.fail(THROTTLE, 1, "GET")
    with monkeypatch.context() as alone:
        alone.delenv("PREFECT_API_URL")
        first, err = finish(
            pipeline.start("from mvce.sources.storage import faults; faults.ATTEMPTS = 1")
        )
    assert first["rows"] == 9000
    assert first["support"][0]["file"].startswith(pipeline.lake)
    recorded = b"".join(contents(pipeline.home / "prefect").values())
    assert b"will be tried again" in recorded
    assert b"$AWS_ACCESS_KEY_ID" in recorded

    bucket.gate.requests.clear()
    assert pipeline.refresh().work["cached"] == STAGES
    assert [verb for verb, _ in bucket.gate.requests].count("GET") == 0
    assert not objects_touched()

    put("d", pipeline.rows(90) / 2)
    second = pipeline.refresh()
    assert (second.version, second.work["rows_read"], objects_touched()) == (2, 90, {"d.parquet"})
    pipeline.assert_right(second)
    [(view, query)] = pipeline.sql("SELECT view, view_sql FROM datasets")
    assert view is None
    assert f"{pipeline.lake}/d.parquet" in query

    kept = [os.fsencode(path) + data for path, data in contents(pipeline.home).items()]
    everything = b"".join([*kept, err.encode(), json.dumps(first).encode()])
    assert [secret for secret in (KEY, SECRET) if secret.encode() in everything] == []
