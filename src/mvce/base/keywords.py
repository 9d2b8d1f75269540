"""The options as keywords, for editors and type checkers. A test holds them to `Options`."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Literal, TypedDict

ScoreMethod = Literal["pilot", "exact", "srht", "salsa"]


class ReadingKeywords(TypedDict, total=False):
    where: str | None
    memory: int | str
    table: str | None
    missing_value: str | float | Iterable[str | float]
    delimiter: str | None
    decimal: str | None
    thousands: str | None
    encoding: str | None
    header: bool | None
    skip_rows: int | None
    header_rows: int | None
    totals: bool | None


class CheckKeywords(ReadingKeywords, total=False):
    id: str | Iterable[str] | None
    alarm_at: float | str | None


class LeverageKeywords(ReadingKeywords, total=False):
    columns: str | Iterable[str] | None
    exclude: str | Iterable[str] | None
    centered: bool
    seed: int


class FitKeywords(LeverageKeywords, total=False):
    tol: float
    trim: int | str
    scores: ScoreMethod
    sampler: Literal["top", "leverage", "uniform"]
    epsilon: float | None
    alpha: float | None
    sample_size: int | str | None
    solver: Literal["wa-newton", "wa", "fixed-point"]
    start: Literal["kumar-yildirim", "khachiyan"]
    sketch: int
    repair: bool


class EnvelopeKeywords(FitKeywords, total=False):
    time: str | Iterable[str] | None
    time_format: str | None
    time_zone: str | None
    window: str | timedelta | None
    until: str | date | None
    id: str | Iterable[str] | None
    alarm_at: float | str | None
