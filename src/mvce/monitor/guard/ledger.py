"""What the guard hands from one run to the next, and its stored form. It is part of the truth.

The incidents that have ended are stored apart from the others, so that most versions can share the
file of the version before. docs/formats.md describes all three files.
"""

import json
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from io import BytesIO
from typing import Any

import numpy as np

from mvce.base.errors import InputError
from mvce.monitor.guard.cases import Case, Hold, Stretch
from mvce.monitor.guard.envelope import Envelope
from mvce.monitor.guard.periods import ALWAYS
from mvce.monitor.guard.rule import Level, Trial
from mvce.monitor.guard.watch import Kept, Record, Unsettled, Watch
from mvce.numerics.linalg.metric import Metric

FORMAT = 1
OPEN, ENDED, WATCHES = "open.ledger", "ended.ledger", "watches.npz"

_PICTURES = 20  # of the incidents that have ended, the newest so many keep theirs


@dataclass(eq=False)
class Ledger:
    """A dataset's incidents."""

    cases: list[Case] = field(default_factory=list)  # in the order of their ids
    held: dict[int, int] = field(default_factory=dict)  # by case, the rows that it holds now
    newly_held: int = 0  # the rows that the newest version was the first to hold
    origin: str = field(default_factory=lambda: uuid.uuid4().hex)  # tells it from any other
    inherited: int = 0  # the last id of those that an earlier release has told people of
    newest: int | None = None  # the time of the newest row that has been judged
    unwatched: list[dict[str, Any]] = field(default_factory=list)  # groups that lack a column
    suspects: list[dict[str, Any]] = field(default_factory=list)  # stretches that blind the guard

    @property
    def incidents(self) -> list[Case]:
        return [case for case in self.cases if case.listed]

    def to_files(self) -> dict[str, bytes]:
        ended = [case for case in self.cases if case.state != "open"]
        drawn = set(ended[-_PICTURES:])
        ours = {item.name: getattr(self, item.name) for item in fields(self)}
        still = [_case_json(case, True) for case in self.cases if case.state == "open"]
        past = [_case_json(case, case in drawn) for case in ended]
        return {OPEN: _dumped({**ours, "cases": still}), ENDED: _dumped({"cases": past})}

    @staticmethod
    def from_files(files: Mapping[str, bytes], where: str) -> "Ledger":
        """The files have passed their checksums. `where` names them in an error."""
        ours, ended = (_loaded(files[name], where) for name in (OPEN, ENDED))
        cases = sorted(map(_case_of, ours["cases"] + ended["cases"]), key=lambda case: case.id)
        held = {int(id_): rows for id_, rows in ours["held"].items()}
        return Ledger(**_known(Ledger, {**ours, "cases": cases, "held": held}))


@dataclass(eq=False)
class Watches:
    """Every group's watch, with the options under which they hold."""

    options: dict[str, Any]
    columns: list[str]
    where: str | None
    groups: list[Watch] = field(default_factory=list)
    clock: int = ALWAYS  # the time of the newest row of any group
    active: list[int] = field(default_factory=list)  # the recent periods that had any row

    def to_bytes(self) -> bytes:
        """Each group's arrays go end to end, since thousands of small ones are slow to store."""
        header = {item.name: getattr(self, item.name) for item in fields(self)}
        numbers: list[Any] = [np.empty(0)]
        counts: list[Any] = [np.empty(0, np.int64)]
        header["groups"], proofs = [], []
        for w in self.groups:
            shape = w.envelope.metric if w.envelope else w.ellipsoid
            arrays = {
                "widest": w.widest,
                "records": [(p, *record[:4]) for p, record in w.records.items()],
                "trials": w.trials,
                "metric": () if shape is None else np.vstack([shape.center, shape.stacked]),
                "thickness": w.envelope.thickness if w.envelope else (),
                "anchors": () if w.anchors is None else w.anchors,
            }
            numbers += (flat := [np.asarray(array, float).ravel() for array in arrays.values()])
            counts += [w.first_missing, w.first_frozen]
            proofs.append(w.proof or b"")
            header["groups"].append(
                [
                    [getattr(w, name) for name in _PLAIN],
                    [len(array) for array in flat],
                    shape and shape.rank,
                    w.envelope and w.envelope.level,
                    None if w.proof is None else len(w.proof),
                    {p: record.frozen for p, record in w.records.items() if record.frozen},
                ]
            )
        np.savez(
            file := BytesIO(),
            allow_pickle=False,
            header=np.frombuffer(_dumped(header), np.uint8),
            numbers=np.concatenate(numbers),
            periods=np.concatenate(counts),
            proofs=np.frombuffer(b"".join(proofs), np.uint8),
        )
        return file.getvalue()

    @staticmethod
    def from_bytes(content: bytes, where: str) -> "Watches":
        with np.load(BytesIO(content), allow_pickle=False) as archive:
            header = _loaded(archive["header"].tobytes(), where)
            numbers, proofs = archive["numbers"], BytesIO(archive["proofs"].tobytes())
            firsts = archive["periods"].reshape(-1, 2, dims := len(header["columns"]))
        groups, at = [], 0
        for (plain, sizes, rank, level, proof, frozen), first in zip(
            header["groups"], firsts, strict=True
        ):
            arrays = [numbers[at : (at := at + size)] for size in sizes]
            widest, records, trials, metric, thickness, anchors = arrays
            w = Watch(widest=widest, first_missing=first[0], first_frozen=first[1], key=())
            vars(w).update(zip(_PLAIN, plain, strict=True))
            w.key, w.kept = tuple(w.key), w.kept and Kept(*w.kept)
            w.unsettled = w.unsettled and Unsettled(*w.unsettled)
            w.records = {
                int(p): Record(
                    int(seen), int(sound), peak, bool(normal), frozen.get(str(int(p)), ())
                )
                for p, seen, sound, peak, normal in records.reshape(-1, 5).tolist()
            }
            w.trials = [
                Trial(int(p), int(n), excess, peak, int(history))
                for p, n, excess, peak, history in trials.reshape(-1, 5).tolist()
            ]
            if rank is not None:
                w.ellipsoid = _metric_of(metric.reshape(-1, dims), rank)
                w.envelope = (
                    None if level is None else Envelope(w.ellipsoid, thickness, Level(*level))
                )
            w.anchors = anchors.reshape(-1, dims) if len(anchors) else None
            w.proof = None if proof is None else proofs.read(proof)
            groups.append(w)
        return Watches(**_known(Watches, {**header, "groups": groups}))


_PLAIN = (
    *("key", "first_silent", "trusted", "newest", "step", "older", "period"),
    *("unsettled", "kept", "dormant"),
)


def _case_json(case: Case, drawn: bool) -> dict[str, Any]:
    return {
        **vars(case),
        "holds": [[start, end, _envelope_json(envelope)] for start, end, envelope in case.holds],
        "stretches": [[start, *stretch] for start, stretch in case.stretches.items()],
        "envelope": _envelope_json(case.envelope),
        "picture": case.picture if drawn else None,
    }


def _case_of(entry: dict[str, Any]) -> Case:
    case = Case(**_known(Case, entry))
    case.key, case.span = tuple(case.key), entry["span"] and tuple(entry["span"])
    case.holds = [Hold(start, end, _envelope_of(shape)) for start, end, shape in entry["holds"]]
    case.stretches = {start: Stretch(*stretch) for start, *stretch in entry["stretches"]}
    case.envelope = _envelope_of(entry["envelope"])
    return case


def _envelope_json(envelope: Envelope | None) -> dict[str, Any] | None:
    if envelope is None:
        return None
    metric = envelope.metric
    rows = np.vstack([metric.center, metric.stacked]).tolist()
    thickness = envelope.thickness.tolist()
    return {"rows": rows, "rank": metric.rank, "thickness": thickness, "level": envelope.level}


def _envelope_of(entry: dict[str, Any] | None) -> Envelope | None:
    if entry is None:
        return None
    metric = _metric_of(np.array(entry["rows"], float), entry["rank"])
    return Envelope(metric, np.array(entry["thickness"], float), Level(*entry["level"]))


def _metric_of(rows: np.ndarray, rank: int) -> Metric:
    """From the centre, above T, above F."""
    return Metric(rows[0], rows[1 : rank + 1], rows[rank + 1 :])


def _known(kind: Any, entry: dict[str, Any]) -> dict[str, Any]:
    """A later release may have added fields."""
    return {item.name: entry[item.name] for item in fields(kind) if item.name in entry}


def _dumped(document: dict[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, **document}, separators=(",", ":")).encode()


def _loaded(content: bytes, where: str) -> dict[str, Any]:
    document: dict[str, Any] = json.loads(content)
    if document["format"] > FORMAT:
        raise InputError(
            f"The incidents of {where} have format {document['format']}, and this mvce reads up "
            f"to {FORMAT}. Upgrade mvce."
        )
    return document
