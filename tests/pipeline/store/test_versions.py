"""Catches a change to a cached stage whose version in `store/cache.py` was not raised.

When this fails, ask whether the stage can now give another value, or its old values another
meaning. If so, raise its version. Either way, `python -m tests.pipeline.store.test_versions`
records today's code.
"""

import ast
import io
import json
import tokenize
from dataclasses import fields
from hashlib import sha256
from pathlib import Path

import pytest

from mvce.pipeline.store import codec
from mvce.pipeline.store.cache import VERSIONS

SOURCE = Path(__file__).parents[3] / "src" / "mvce"
RECORD = Path(__file__).with_name("versions.json")
SHARED = "*/linalg/metric.py */linalg/frame.py */linalg/kernel* scan/rows.py scan/top_k.py"
SUMMARIES = f"{SHARED} scan/farthest.py scan/summary.py scan/state.py scan/sizes.py"
CODE = {
    "trim": f"{SHARED} */trim */leverage/draw.py */transforms/mask.py",
    "score": f"{SUMMARIES} */stages/score.py */leverage */trim/remask.py pipeline/refresh.py",
    "select": f"{SHARED} */stages/select.py */leverage",
    "solve": f"{SHARED} */stages/solve.py */solvers",
    "certify": f"{SUMMARIES} */stages/certify.py scan/screening.py */linalg/radius_bound.py",
    "checkpoint": f"{SUMMARIES} */store/checkpoint.py */groups/state.py */groups/remainder.py",
}


def code_of(text):
    """Python source less its comments, docstrings and blank space."""
    lines = text.splitlines()
    for token in tokenize.generate_tokens(io.StringIO(text).readline):
        if token.type == tokenize.COMMENT:
            lines[token.start[0] - 1] = token.line[: token.start[1]]
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            lines[node.lineno - 1 : node.end_lineno] = [""] * (node.end_lineno - node.lineno + 1)
    return "".join("".join(lines).split())


def today(stage):
    roots = [path for pattern in CODE[stage].split() for path in SOURCE.glob(pattern)]
    assert len(roots) >= len(CODE[stage].split()), "a file has moved"
    paths = sorted(path for root in roots for path in (root, *root.glob("*")))
    code = [code_of(path.read_text()) for path in paths if path.suffix == ".py"]
    code += [path.read_text() for path in paths if path.suffix in (".c", ".h")]
    return {"version": VERSIONS[stage], "code": sha256("".join(code).encode()).hexdigest()[:16]}


@pytest.mark.parametrize("stage", VERSIONS)
def test_a_stage_is_as_it_was_when_its_version_was_last_weighed(stage):
    assert today(stage) == json.loads(RECORD.read_text())[stage], __doc__


def test_code_counts_and_its_wording_does_not():
    first = code_of('def f():\n    """One."""\n    return 1  # one\n')
    assert first == code_of('def f():\n    """Two\n    lines."""\n\n    return 1\n')
    assert first != code_of("def f():\n    return 2\n")


def test_the_released_manifest_keeps_its_tags_and_fields():
    released = {
        "mvce.store.manifest:Manifest": "sources columns fingerprint files",
        "mvce.sources.manifest:SourceFile": "path size stamp fingerprint rows parquet whole tag "
        "partition guessed recipe content layout groups widths filled",
    }
    for tag, names in released.items():
        assert set(names.split()) <= {field.name for field in fields(codec.TAGS[tag])}


if __name__ == "__main__":
    RECORD.write_text(json.dumps({stage: today(stage) for stage in VERSIONS}, indent=2) + "\n")
