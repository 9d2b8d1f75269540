"""How often limits and the guard are wrong: `python -m benchmarks.alarms`."""

import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from scipy import stats

import mvce
from benchmarks.harness import Bench, command_line, shared
from mvce.api.fleet import wander
from mvce.api.synthetic import draw

Table = Iterator[tuple[object, ...]]


def _alarms(result: mvce.Result, X: np.ndarray) -> float:
    return float((result.ellipsoid.distance(X) > result.alarm_at).mean())


def share(bench: Bench) -> Table:
    """Of new rows, under --alarm-at 1%, over 20 fits."""
    yield "Rows", "Columns", "Gaussian", "Lognormal", "Cauchy", "Gaussian, drifting"
    for rows, dims in (200, 5), (200, 20), (1000, 20), (20_000, 8), (1_000_000, 10):
        cells = []
        for family, drift in ("gaussian", 0), ("lognormal", 0), ("cauchy", 0), ("gaussian", 1):
            shares = []
            for rng in map(np.random.default_rng, range(20)):
                X, new = (draw(family, count, dims, rng) for count in (rows, 50_000))
                # One column's mean rises by two standard deviations, and then by one more.
                X[:, 0] += drift * np.linspace(0, 2, rows)
                new[:, 0] += drift * 3
                shares.append(_alarms(mvce.fit(X, alarm_at="1%"), new))
            cells.append(f"{np.mean(shares):.1%} ({min(shares):.1%} to {max(shares):.1%})")
        yield f"{rows:,}", dims, *cells


def plant(bench: Bench) -> Table:
    """Tennessee Eastman, beside Hotelling's T² at its 1% limit. A fault starts at row 160."""
    if not (folder := shared()):
        return
    folder = folder / "data" / "tennessee-eastman"
    result = mvce.fit(folder / "train.parquet", alarm_at="1%")

    def rows(name: str) -> np.ndarray:
        return np.column_stack(pq.read_table(folder / f"{name}.parquet", columns=result.columns))

    train = rows("train")
    (n, d), inverse = train.shape, np.linalg.inv(np.corrcoef(train.T))
    limit = d * (n**2 - 1) / (n * (n - d)) * stats.f.ppf(0.99, d, n - d)
    yield "Rows", "mvce", "Hotelling's T²", "Outside the boundary"
    for name in "normal", "fault_01", "fault_04", "fault_11":
        X = rows(name)[0 if name == "normal" else 160 :]
        Z = (X - train.mean(axis=0)) / train.std(axis=0, ddof=1)
        t2, outside = ((Z @ inverse) * Z).sum(axis=1), result.ellipsoid.distance(X) > 1
        yield (
            name,
            f"{_alarms(result, X):.1%}",
            f"{(t2 > limit).mean():.1%}",
            f"{outside.mean():.1%}",
        )


def sensors(devices: int, rows: int, dims: int, memory: float, skew: float) -> np.ndarray:
    """Rows × devices × sensors. Each device has its own mix of two common causes, and noise."""
    rng = np.random.default_rng([rows, dims])
    causes = wander(rng, (rows, devices, 2), memory)
    mix = rng.standard_normal((devices, 2, dims))
    mix[:, :, 1] = mix[:, :, 0]  # so that the first two sensors move together
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    noise = wander(rng, (rows, devices, dims), memory)
    z = 0.96 * np.einsum("rdc,dcs->rds", causes, mix) + 0.28 * noise
    return np.expm1(skew * z) / skew


def guard(bench: Bench) -> Table:
    """A week of history, ten normal days, and a day with a fault in every device."""
    yield (
        *("Rows a day", "Sensors", "Correlation in time", "Skew", "False incidents"),
        *("Glitch caught", "Broken correlation caught"),
    )
    devices, history, normal = max(4, round(100 * bench.scale)), 7, 10
    for (day, dims), (memory, skew) in itertools.product(
        [(288, 4), (1440, 8)], [(0.5, 0.1), (0.9, 0.15), (0.9, 0.3), (0.98, 0.15)]
    ):
        X = sensors(devices, day * (history + normal + 1), dims, memory, skew)
        days = np.split(X, history + normal + 1)
        half, last = devices // 2, days[-1]
        last[50:53, :half, 2] = -9999
        # For six hours one sensor reads what it read a week before, which is within its range.
        last[: day // 4, half:, 0] = days[-8][: day // 4, half:, 0]
        seconds = np.repeat(np.arange(len(X)) * (86_400 // day), devices).astype("M8[s]")
        columns = {f"x{j}": X[:, :, j].ravel() for j in range(dims)}
        table = pa.table({"time": seconds, "device": np.tile(range(devices), len(X)), **columns})
        found = mvce.backtest(table, by="device", time="time", from_="1970-01-08").incidents
        false = sum(incident["until"] < "1970-01-18" for incident in found)
        caught = {i["key"]["device"] for i in found if i["until"] >= "1970-01-18"}
        glitches = sum(device < half for device in caught)
        yield (
            *(day, dims, memory, skew, f"{false} in {devices * normal:,}"),
            *(f"{glitches} of {half}", f"{len(caught) - glitches} of {devices - half}"),
        )


def main() -> None:
    sections = {section.__name__: section for section in (share, plant, guard)}
    chosen, bench = command_line("benchmarks.alarms", __doc__, sections, "1 GB")
    for name in chosen:
        print(f"\n{sections[name].__doc__}\n")
        for at, cells in enumerate(sections[name](bench)):
            print("|", " | ".join(map(str, cells)), "|", flush=True)
            if not at:
                print("|---" * len(cells) + "|")


if __name__ == "__main__":
    main()
