"""The stages' values as files: NumPy's .npz, with a checksum and no pickle.

The member "tree" is JSON that describes the value and points to the other members, its arrays.
"""

import json
from contextlib import nullcontext
from dataclasses import dataclass, fields
from pathlib import Path
from typing import IO, Any

import numpy as np
from xxhash import xxh3_128

from mvce.method.groups.state import PackedGroups
from mvce.method.stages.certify import Verdict
from mvce.method.stages.score import Scores
from mvce.method.stages.select import Sample
from mvce.method.stages.solve import SampleFit
from mvce.monitor.guard.reading import Memo
from mvce.numerics.linalg.metric import Metric
from mvce.pipeline.state import Checkpoint
from mvce.scan.rows import Rows
from mvce.scan.state import ScanState, Weighted
from mvce.scan.summary import Summary
from mvce.sources.manifest import Manifest, SourceFile
from mvce.sources.transforms.mask import Outliers

FORMAT = 1

# A tag is stored, so it stays as it is when its class moves or is renamed.
TAGS: dict[str, type] = {
    "mvce.store.manifest:Manifest": Manifest,
    "mvce.sources.manifest:SourceFile": SourceFile,
    "checkpoint": Checkpoint,
    "groups": PackedGroups,
    "memo": Memo,
    "metric": Metric,
    "outliers": Outliers,
    "rows": Rows,
    "sample": Sample,
    "sample-fit": SampleFit,
    "scan-state": ScanState,
    "scores": Scores,
    "summary": Summary,
    "verdict": Verdict,
    "weighted": Weighted,
}
_TAG_OF = {kind: tag for tag, kind in TAGS.items()}


@dataclass(frozen=True, eq=False)
class Packed:
    """A value taken apart. Its arrays are the value's own, not copies."""

    members: dict[str, np.ndarray]
    checksum: str

    def write(self, target: IO[bytes] | Path) -> None:
        with target.open("wb") if isinstance(target, Path) else nullcontext(target) as file:
            np.savez(file, allow_pickle=False, checksum=self.checksum, **self.members)


def pack(value: Any, key: str) -> Packed:
    """Take apart a value made of tagged dataclasses, arrays, containers and scalars."""
    members: dict[str, np.ndarray] = {}
    tree = {"format": FORMAT, "key": key, "value": _describe(value, members)}
    members["tree"] = np.frombuffer(json.dumps(tree).encode(), np.uint8)
    return Packed(members, _checksum(members))


def read(source: IO[bytes] | Path, key: str) -> tuple[Any, str] | None:
    """A file's value and checksum, or None if it is missing, damaged or another key's."""
    try:
        with (
            source.open("rb") if isinstance(source, Path) else nullcontext(source) as file,
            np.load(file, allow_pickle=False) as archive,
        ):
            members = dict(archive)
        checksum = str(members.pop("checksum"))
        tree = json.loads(members["tree"].tobytes())
        if (tree["format"], tree["key"], checksum) != (FORMAT, key, _checksum(members)):
            return None
        return _build(tree["value"], members), checksum
    except Exception:  # damage shows as almost any error, from zipfile, NumPy or their parsers
        return None


def _checksum(members: dict[str, np.ndarray]) -> str:
    digest = xxh3_128()
    for name, array in sorted(members.items()):
        by_column = np.isfortran(array)
        digest.update(f"{name} {array.dtype.str} {array.shape} {by_column}".encode())
        digest.update(array.ravel("F" if by_column else "C").view(np.uint8).data)
    return digest.hexdigest()


def _describe(value: Any, members: dict[str, np.ndarray]) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.ndarray):
        members[name := f"array{len(members)}"] = value
        return ["array", name]
    if type(value) in (tuple, list):
        return [type(value).__name__, [_describe(item, members) for item in value]]
    if isinstance(value, dict):
        return ["dict", [_describe(pair, members) for pair in value.items()]]
    if type(value) in _TAG_OF:
        names = [item.name for item in fields(value) if item.metadata.get("stored", True)]
        parts = {name: _describe(getattr(value, name), members) for name in names}
        return [_TAG_OF[type(value)], parts]
    raise TypeError(f"A {type(value).__name__} cannot be stored.")


def _build(node: Any, members: dict[str, np.ndarray]) -> Any:
    if not isinstance(node, list):
        return node
    kind, content = node
    if kind == "array":
        return members[content]
    if container := {"tuple": tuple, "list": list, "dict": dict}.get(kind):
        return container(_build(item, members) for item in content)
    return TAGS[kind](**{field: _build(part, members) for field, part in content.items()})
