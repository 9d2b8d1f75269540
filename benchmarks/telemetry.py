"""The guard on real telemetry, and its speed: `python -m benchmarks.telemetry`.

Each set, less its incomplete rows, is replayed a day at a time over a 30-day window, after 14
trusted days, and nobody accepts anything. It needs MVCE_SHARED.
"""

import json
from collections.abc import Iterator
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

import mvce
from benchmarks.harness import MVCE, Bench, print_sections, process, shared

SETS = {"asd": "Application servers", "smd": "Machines", "air": "Air quality", "gas": "Gas turbine"}
TRUSTED, WINDOW = 14, 30  # days

replay = partial(mvce.backtest, by="device", time="time", window=f"{WINDOW}d")


def sets() -> Iterator[tuple[str, pl.DataFrame, list[str]]]:
    """Each set's title, its rows with a `label` and a `day`, and its sensors."""
    if not (folder := shared()):
        raise SystemExit("Set MVCE_SHARED to the folder with the public data.")
    for name, title in SETS.items():
        rows = pl.read_parquet(folder / "data" / "telemetry" / f"{name}.parquet").drop_nulls()
        sensors = [name for name in rows.columns if name not in ("device", "time", "label")]
        label = pl.col("label") if "label" in rows.columns else pl.lit(0)
        day = (pl.col("time") - pl.col("time").min().dt.truncate("1d")).dt.total_days()
        yield title, rows.with_columns(label=label, day=day).sort("device", "time"), sensors


def hotelling(rows: pl.DataFrame, sensors: list[str]) -> tuple[int, int]:
    """The false incidents and the faults caught by T² under the same replay.

    Its textbook limit assumes independent Gaussian rows, and is passed nearly every day here. So
    it gets an empirical one: twice the largest distance among the rows that it learned from.
    """
    false = caught = 0
    for device in rows.partition_by("device"):
        X, days, label = (device[names].to_numpy() for names in (sensors, "day", "label"))
        held, was_abnormal = np.zeros(len(X), bool), False
        for day in np.unique(days[days >= TRUSTED]):
            past, today = X[(days >= day - WINDOW) & (days < day) & ~held], days == day
            if len(past) > 50 + 5 * len(sensors):
                center, spread = past.mean(axis=0), np.where(past.std(axis=0), past.std(axis=0), 1)
                covariance = np.cov((past - center) / spread, rowvar=False)
                root = np.linalg.inv(np.linalg.cholesky(covariance + 1e-3 * np.eye(len(sensors))))
                transform = (root / spread).T
                edge = np.linalg.norm((past - center) @ transform, axis=1).max()
            distances = np.linalg.norm((X[today] - center) @ transform, axis=1) / edge
            if abnormal := distances.max() > 2:
                held[today] = distances > 1
                false += not was_abnormal and not label[today].any()
            was_abnormal = abnormal
        faults = np.cumsum(np.diff(label, prepend=0) > 0)
        caught += len(np.unique(faults[held & (label > 0)]))
    return false, caught


def figures(bench: Bench) -> Iterator[str]:
    """False incidents and faults caught, beside T²."""
    yield "| Set | Normal device-days | False `outside` | Days held | Dead | Caught | T² |"
    for title, rows, sensors in sets():
        for accept_after in None, "3d":
            found = replay(rows, columns=sensors, labels="label", accept_after=accept_after)
            score, cases = found.labels, found._replay.ledger.incidents
            days, false = score["normal_periods"], len(score["false_incident_ids"])
            held = {(c.key, start) for c in cases if c.kind == "outside" for start in c.stretches}
            dead = sum(case.kind != "outside" for case in cases)
            theirs = "" if accept_after else "{} false, {} caught".format(*hotelling(rows, sensors))
            yield (
                f"| {'… accepted after 3 days' if accept_after else title} | {days} | {false} "
                f"({100 * false / days:.1f} in 100) | {len(held)} of {found.periods} | {dead} "
                f"| {score['caught']} of {len(score['faults'])} | {theirs} |"
            )


def glitches(bench: Bench) -> Iterator[str]:
    """Three rows of -9999 in a random sensor, on every fifth judged day of each device."""
    for title, rows, sensors in sets():
        rng, X = np.random.default_rng(0), rows[sensors].to_numpy().astype(float)
        planted = np.zeros(len(rows), np.int8)
        days = rows.with_row_index().filter(pl.col("day") >= TRUSTED, pl.col("day") % 5 == 0)
        for day in days.partition_by("device", "day"):
            if len(day) > 3:
                some = day["index"].to_numpy()[(at := rng.integers(len(day) - 3)) : at + 3]
                X[some, rng.integers(len(sensors))], planted[some] = -9999, 1
        table = rows.with_columns(**dict(zip(sensors, X.T, strict=True)), label=planted)
        found = replay(table, columns=sensors, labels="label")
        faults = found.labels["faults"]
        told = sum(
            any(i["key"] == f["key"] and i["from"][:10] == f["from"][:10] for i in found.incidents)
            for f in faults
        )
        caught = found.labels["caught"]
        yield f"{title}: {caught} of {len(faults)} held, and {told} began an incident"


def warnings(bench: Bench) -> Iterator[str]:
    """How often a fortnight with no labelled fault is said to blind the guard."""
    for title, rows, sensors in sets():
        fortnight = pl.col("day") // TRUSTED
        whole = pl.col("day").n_unique().over("device", fortnight) == TRUSTED
        clean = rows.filter(whole, pl.col("label").max().over("device", fortnight) == 0)
        said = []
        for history in clean.with_columns(part=fortnight).partition_by("device", "part"):
            last = history.tail(1).with_columns(pl.col("time") + pl.duration(days=1))
            found = replay(pl.concat([history, last]), columns=sensors)
            said.append(bool(found._replay.ledger.suspects))
        yield f"{title}: {sum(said)} of {len(said)} fortnights"


def year(bench: Bench) -> Iterator[str]:
    """A backtest of a year of 100 devices, with 288 rows a day of 8 columns, as a whole process."""
    days, rng = max(20, round(365 * bench.scale)), np.random.default_rng(0)
    mix = rng.standard_normal((8, 8))
    with bench.folder("year") as lake:
        for day in range(days):
            minutes = np.repeat(day * 1440 + 5 * np.arange(288), 100).astype("m8[m]")
            X = rng.standard_normal((len(minutes), 8)) @ mix
            X[day % 100 : 2000 : 100, 0] += 50 * (day >= TRUSTED)  # one device fails each day
            table = {
                "time": np.datetime64("2020-01-01", "us") + minutes,
                "device": np.tile([f"unit {number}" for number in range(100)], 288),
                **{f"x{j}": X[:, j] for j in range(8)},
            }
            pq.write_table(pa.table(table), lake / f"{day:03}.parquet")
        flags = "--by", "device", "--time", "time", "--window", "30d", "--json"
        done = process(*MVCE, "backtest", lake, *flags)
    found = json.loads(done.output)
    yield (
        f"{found['periods']:,} device-days in {done.seconds:.0f} s and {done.peak_mib:.0f} MiB, "
        f"with {len(found['incidents'])} incidents for {days - TRUSTED} planted failures"
    )


if __name__ == "__main__":
    print_sections("benchmarks.telemetry", __doc__, [figures, glitches, warnings, year], "1 GB")
