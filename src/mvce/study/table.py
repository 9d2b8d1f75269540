"""A study's records as a Parquet table, and as a short summary."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean

import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.io.atomic import replacing
from mvce.study.plan import Cell, Record

FORMAT = 1


def completed(found: Record, cell: Cell, data: str, optimum: Record) -> Record:
    """A cell's record as a row of the table. A sample that missed a dimension has no gap."""
    measured = {name: value for name, value in found.items() if name != "rank"}
    return {
        "data": data,
        "rows": optimum["rows"],
        "dims": optimum["dims"],
        "method": cell.method,
        "seed": cell.seed,
        **measured,
        "gap": max(0.0, optimum["g"] - found["g"]) if found["rank"] == optimum["rank"] else None,
        "fit_seconds": optimum["seconds"],
    }


def write_table(records: list[Record], path: Path) -> None:
    table = pa.Table.from_pylist(records)
    table = table.set_column(table.column_names.index("gap"), "gap", table["gap"].cast("float64"))
    with replacing(path, durable=True) as file:
        pq.write_table(table.replace_schema_metadata({"mvce_study_format": str(FORMAT)}), file)


def grouped(records: list[Record], *keys: str) -> list[list[Record]]:
    """The records that agree on some columns, in the order in which they first appear."""
    groups = defaultdict(list)
    for record in records:
        groups[tuple(record[key] for key in keys)].append(record)
    return list(groups.values())


def summary(records: list[Record]) -> str:
    """Each method's mean gap and time over the seeds, as aligned text."""
    setting = "size" if "size" in records[0] else "delta"
    methods = [group[0]["method"] for group in grouped(records, "method")]
    lines = [["data", setting, *methods]]
    for group in grouped(records, "data", setting):
        by_method = [[each for each in group if each["method"] == method] for method in methods]
        lines.append([group[0]["data"], str(group[0][setting]), *map(_entry, by_method)])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("   ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _entry(records: list[Record]) -> str:
    gaps = [each["gap"] for each in records]
    gap = "too flat" if None in gaps else f"gap {fmean(gaps):.3g}"
    stopped = "" if all(each.get("finished", True) for each in records) else ", stopped"
    return f"{gap} in {fmean(each['seconds'] for each in records):.3g} s{stopped}"
