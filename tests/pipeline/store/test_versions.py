"""Catches a change in a cached stage's output, or in the fields that the codec stores.

When this fails, ask whether a value that an earlier release cached is still good. If it is not,
raise the stage's version in `store/cache.py`. Either way, record today's outputs with
`python -m tests.pipeline.store.test_versions`.
"""

import json
from dataclasses import fields, is_dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from mvce.base.options import Options
from mvce.method.groups.conclude import packed
from mvce.method.groups.solve import GroupSolver
from mvce.method.groups.state import unpack
from mvce.method.stages.certify import certify
from mvce.method.stages.repair import repair
from mvce.method.stages.score import score
from mvce.method.stages.select import select
from mvce.method.stages.solve import solve
from mvce.method.trim.choice import choose_outliers
from mvce.pipeline.store import codec
from mvce.pipeline.store.cache import VERSIONS
from mvce.scan.scanner import Scanner
from mvce.sources.opening import open_dataset
from mvce.sources.schema.choice import Labels
from mvce.sources.transforms.labels import Labelled

RECORD = Path(__file__).with_name("versions.json")
# The solver's path depends on rounding, and the keys of blocks in memory mean nothing.
UNSTEADY = {"iterations", "keys", "facts"}


def scanner_of(options):
    """Skewed rows with a few gaps, from the one generator whose stream NumPy never changes."""
    rows = np.random.RandomState(0).gamma(4, size=(30_000, 3))
    rows[::1000, 1] = np.nan
    table = pa.table({"unit": np.arange(len(rows)) % 2, **dict(zip("abc", rows.T, strict=True))})
    dataset = open_dataset(table, options, labels=Labels(options.labels))
    return Scanner(Labelled(dataset, options.by) if options.by else dataset, options.memory)


def groups_checkpoint():
    options = Options.of({"by": "unit", "alarm_at": "1%", "guard": True})
    scanner = scanner_of(options)
    solver = GroupSolver(scanner, options, None, None, persistent=True)
    stored = packed(scanner.dataset, solver.solve(), None)
    return {"stored": replace(stored, blocks=()), "read": unpack(stored, stored.rows)[0]}


@cache
def outputs():
    """The sample is too small, so that `certify` has rows to send back."""
    options = Options.of({"columns": "a,b,c", "sample_size": 8})
    scanner = scanner_of(options)
    scores = score(scanner, options, persistent=True)
    sample = select(scanner, scores.state, options)
    fit = solve(sample.rows, options)
    proof = repair(
        scores.state,
        sample,
        options,
        lambda rows, start, tol: solve(rows, replace(options, tol=tol), start),
        partial(certify, scanner, options=options),
    )
    return {
        "trim": choose_outliers(scanner, Options.of({"trim": 20}), persistent=True),
        "score": scores,
        "select": sample,
        "solve": fit,
        "certify": certify(scanner, scores.state, fit, options, count=True),
        "checkpoint": {"one": proof.state, "groups": groups_checkpoint()},
    }


def figures(value, path=""):
    """A value as named scalars. An array gives its norm, which no order or rotation changes."""
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    elif isinstance(value, tuple | list):
        value = dict(zip(getattr(value, "_fields", range(len(value))), value, strict=True))
    if isinstance(value, dict):
        for name, part in value.items():
            if name not in UNSTEADY:
                yield from figures(part, f"{path}.{name}".lstrip("."))
    elif isinstance(value, np.ndarray):
        yield f"{path} {list(value.shape)}", np.linalg.norm(value[np.isfinite(value)].astype(float))
    else:
        yield path, value.item() if isinstance(value, np.generic) else value


def today(stage):
    found = {"version": VERSIONS[stage], **dict(figures(outputs()[stage]))}
    return {
        name: float(f"{value:.7g}") if isinstance(value, float) else value
        for name, value in found.items()
    }


def stored_fields():
    return {
        tag: " ".join(field.name for field in fields(kind) if field.metadata.get("stored", True))
        for tag, kind in codec.TAGS.items()
    }


@pytest.mark.parametrize("stage", VERSIONS)
def test_a_stage_gives_what_it_gave_when_its_version_was_last_weighed(stage):
    recorded = {
        name: pytest.approx(value, rel=1e-5, abs=1e-7) if isinstance(value, float) else value
        for name, value in json.loads(RECORD.read_text())[stage].items()
    }
    assert today(stage) == recorded, __doc__


def test_the_stored_types_have_the_fields_that_they_had():
    assert stored_fields() == json.loads(RECORD.read_text())["fields"], __doc__


def test_the_released_manifest_keeps_its_tags_and_fields():
    released = {
        "mvce.store.manifest:Manifest": "sources columns fingerprint files",
        "mvce.sources.manifest:SourceFile": "path size stamp fingerprint rows parquet whole tag "
        "partition guessed recipe content layout groups widths filled",
    }
    for tag, names in released.items():
        assert set(names.split()) <= {field.name for field in fields(codec.TAGS[tag])}


if __name__ == "__main__":
    record = {"fields": stored_fields(), **{stage: today(stage) for stage in VERSIONS}}
    RECORD.write_text(json.dumps(record, indent=2) + "\n")
