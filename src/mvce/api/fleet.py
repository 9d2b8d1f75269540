"""A made-up fleet of pumps, for the demo and the tutorial.

Two things go wrong. On day 15, unit 7's flow sensor stops following the pump for twelve hours,
and stays within its usual range. From day 17 on, unit 3 runs warmer, as after a refit.
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvce.base.arrays import Floats
from mvce.base.errors import InputError
from mvce.base.io.atomic import replacing

DEVICES, ROWS_A_DAY, FIRST_DAY = 12, 720, date(2025, 3, 1)
FAILURE_DAY, REFIT_DAY = 15, 17
# Each sensor's usual value, its spread, and how it follows the load and the weather.
_SENSORS = {
    "temperature": (60.0, 4.0, 0.5, 0.8),
    "pressure": (5.0, 0.4, 0.95, -0.1),
    "flow": (120.0, 12.0, 0.97, 0.0),
    "current": (30.0, 3.0, 0.95, 0.2),
    "vibration": (2.0, 0.3, 0.6, 0.0),
}
_MEMORY, _SKEW = 0.95, 0.1


def wander(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> Floats:
    """Standard normal values. Along the first axis, neighbours have the correlation `memory`."""
    values = rng.standard_normal(shape)
    for at in range(1, len(values)):
        values[at] = memory * values[at - 1] + np.sqrt(1 - memory**2) * values[at]
    return values


def generate_fleet(days: int, seed: int, out: Path) -> list[Path]:
    """Write those of the first `days` days that the folder lacks, a file each."""
    if days < 1 or seed < 0:
        raise InputError("--days must be at least 1, and --seed at least 0.")
    out.mkdir(parents=True, exist_ok=True)
    paths = {day: out / f"{_date(day)}.parquet" for day in range(1, days + 1)}
    absent = {day: path for day, path in paths.items() if not path.exists()}
    for day, path in absent.items():
        with replacing(path, durable=False) as sink:
            pq.write_table(_day(day, seed), sink)
    return list(absent.values())


def _date(day: int) -> date:
    return FIRST_DAY + timedelta(days=day - 1)


def _day(day: int, seed: int) -> pa.Table:
    rng, shape = np.random.default_rng([seed, day]), (ROWS_A_DAY, DEVICES)
    load, weather, stray = (wander(rng, shape, _MEMORY) for _ in range(3))
    levels = np.random.default_rng(seed).uniform(-3, 3, (len(_SENSORS), DEVICES))
    times = np.datetime64(_date(day), "s") + np.arange(ROWS_A_DAY) * (86_400 // ROWS_A_DAY)
    columns = {
        "time": np.repeat(times, DEVICES),
        "device": np.tile([f"unit {unit + 1}" for unit in range(DEVICES)], ROWS_A_DAY),
    }
    for level, (name, (usual, spread, of_load, of_weather)) in zip(
        levels, _SENSORS.items(), strict=True
    ):
        noise = np.sqrt(1 - of_load**2 - of_weather**2) * wander(rng, shape, _MEMORY / 2)
        z = of_load * load + of_weather * weather + noise
        if (name, day) == ("flow", FAILURE_DAY):
            z[180:540, 6] = np.clip(stray[180:540, 6], -2.5, 2.5)
        if name == "temperature" and day >= REFIT_DAY:
            z[:, 2] += 4
        columns[name] = (usual + spread * (level + np.expm1(_SKEW * z) / _SKEW)).ravel().round(3)
    return pa.table(columns)
