"""The fit options, declared once for the function, the flags, the YAML file and the flow."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from datetime import date, timedelta
from fractions import Fraction
from numbers import Integral
from typing import Any, Self
from zoneinfo import ZoneInfo

from mvce.base.dates import EPOCH_UNITS
from mvce.base.errors import InputError, suggestion

# An option belongs to the first stage that it changes, and so to the cache key of each later one.
STAGES = ("ingest", "group", "score", "select", "solve", "alarm", "run")
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_LEAST_MEMORY = 256 * 2**20


def _names(value: Any) -> tuple[str, ...] | None:
    """A list of names, or one line of CSV, in which a name with a comma is quoted."""
    try:
        names = next(csv.reader([value]), []) if isinstance(value, str) else value
    except csv.Error:
        raise ValueError("must be names between commas, on one line") from None
    if not isinstance(names, Iterable):
        raise ValueError("must be a list of names")
    return _texts(names) or None


def _columns(value: Any) -> tuple[str, ...]:
    if not (names := _names(value)):
        raise ValueError("must name at least one column")
    if len(set(names)) < len(names):
        raise ValueError("must name each column once")
    return names


def _cells(value: Any) -> tuple[str, ...]:
    return _texts(value if isinstance(value, Iterable) and not isinstance(value, str) else [value])


def _texts(items: Iterable[Any]) -> tuple[str, ...]:
    """A set's order differs from process to process, and a result must not."""
    texts = map(str, items)
    return tuple(sorted(texts) if isinstance(items, set | frozenset) else texts)


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("must be text")
    return value


def _switch(value: Any) -> bool:
    if hasattr(value, "__len__") or value not in (True, False):
        raise ValueError("must be true or false")
    return bool(value)


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        return math.nan


def _fraction(value: Any) -> float:
    if not 0 < _number(value) < 1:
        raise ValueError("must be a number between 0 and 1")
    return float(value)


def _fraction_or_zero(value: Any) -> float:
    return 0.0 if _number(value) == 0 else _fraction(value)


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not (_number(value) >= 0 and _number(value).is_integer()):
        raise ValueError("must be a whole number, 0 or more")
    return int(value) if isinstance(value, Integral) else int(Fraction(str(value)))


def _count(value: Any) -> int:
    if not (_number(value) >= 1 and _number(value).is_integer()):
        raise ValueError("must be a whole number, 1 or more")
    return _whole(value)


def _amount(value: Any) -> int | str:
    """A count of rows, or a share of them such as '2.5%'."""
    if isinstance(value, str) and value.endswith("%") and 0 <= _number(value[:-1]) <= 100:
        return f"{float(value[:-1])!r}".removesuffix(".0") + "%"
    try:
        return _whole(value)
    except ValueError:
        raise ValueError("must be a number of rows, or a share of them such as 1%") from None


def _sample_size(value: Any) -> int | str:
    if (amount := _amount(value)) in (0, "0%"):
        raise ValueError("must be more than 0")
    return amount


def _trim(value: Any) -> int | str:
    if (amount := _amount(value)) == "100%":
        raise ValueError("must leave some rows")
    return 0 if amount == "0%" else amount


def _bytes(value: Any) -> int:
    size = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not size:
        raise ValueError("must be a size such as 512MiB or 4GB")
    base = 1024 if size[3] or not size[0].endswith("b") else 1000
    count = int(float(size[1]) * base ** _UNITS[size[2] or ""])
    if count < _LEAST_MEMORY * 0.95:
        raise ValueError("must be at least 256MiB, of which Python and its libraries take half")
    return count


def _span(value: Any) -> str:
    if isinstance(value, timedelta):
        value = f"{value.total_seconds():f}".rstrip("0").rstrip(".") + "s"
    span = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?) *([smhdw])", str(value).strip())
    if not (span and 1e-6 <= float(span[1]) * _SECONDS[span[2]] < 1e10):
        raise ValueError("must be a span of time such as 90m (minutes), 12h, 30d or 8w")
    return span[1] + span[2]


def _time(value: Any) -> str:
    """One column or several, as one line of CSV."""
    if isinstance(value, str):
        _columns(_time_columns(value))
        return value
    quoted = (n.replace('"', '""').join('""') if {*',"'} & {*n} else n for n in _columns(value))
    return ",".join(quoted)


def _time_columns(time: str) -> list[str]:
    """A comma before a space, as in `Time, UTC`, is part of a name."""
    return [time] if ", " in time and '"' not in time else list(_names(time) or [time])


def _time_format(value: Any) -> str:
    if (text := _text(value)) in ("µs", "μs"):
        return "us"
    for short, long in ("%F", "%Y-%m-%d"), ("%T", "%H:%M:%S"), ("%R", "%H:%M"), ("%-", "%"):
        text = text.replace(short, long)
    if text not in EPOCH_UNITS and not re.search("%[YyGcx]", text):
        raise ValueError("must be s, ms, us, ns, or a pattern with a year, as '%d/%m/%Y %H:%M' is")
    return text


def _zone(value: Any) -> str:
    """A zone's name, or its offset in the form +09:00."""
    text = _text(value).strip()
    if offset := re.fullmatch(r"(?i)(?:UTC|GMT)?([+-])(0?\d|1[0-4]):?([0-5]\d)?", text):
        return f"{offset[1]}{offset[2]:0>2}:{offset[3] or '00'}"
    try:
        return ZoneInfo("UTC" if text.upper() in ("Z", "UTC") else text).key
    except (LookupError, ValueError, OSError):
        raise ValueError("must be a zone such as Asia/Tokyo, or an offset such as +09:00") from None


def _moment(value: Any, zone: str | None = None) -> str:
    """A time in UTC. One that states no zone is in `zone`."""
    from mvce.base.times import NO_TIME, as_text, parsed  # pyarrow is slow to load

    with suppress(ValueError):
        time = parsed(value.isoformat() if isinstance(value, date) else str(value), zone)
        if time != NO_TIME:
            return as_text(time)
    raise ValueError("must be a time such as 2026-03-01 or 2026-03-01T12:00Z")


def _alarm(value: Any) -> float | str:
    """A distance, or a share of false alarms such as '1%'."""
    if isinstance(value, str) and value.endswith("%") and 0 < _number(value[:-1]) <= 50:
        return _amount(value)
    if not 0 < _number(value) < math.inf:
        raise ValueError("must be a distance such as 1.3, or a share of false alarms up to 50%")
    return float(value)


def _brief(value: Any) -> str:
    """A value for a message, which an array or a series would flood."""
    text = repr(value)
    return text if len(text) <= 200 and "\n" not in text else f"this {type(value).__name__}"


def _option(
    default: Any,
    stage: str,
    parse: Callable[[Any], Any] | tuple[str, ...],
    metavar: str | None,
    about: str,
) -> Any:
    """`parse` checks and normalises a value, or lists the choices. A switch has no metavar."""
    return field(
        default=default,
        metadata={"stage": stage, "parse": parse, "metavar": metavar, "about": about},
    )


@dataclass(frozen=True)
class Options:
    """How to read the data and find its ellipsoid. Values are checked and normalised."""

    columns: tuple[str, ...] | None = _option(
        None,
        "ingest",
        _columns,
        "A,B",
        "the coordinates (default: each numeric column with values)",
    )
    exclude: tuple[str, ...] | None = _option(None, "ingest", _names, "A,B", "columns to leave out")
    where: str | None = _option(None, "ingest", _text, "SQL", "keep the rows for which this holds")
    by: tuple[str, ...] | None = _option(
        None, "group", _columns, "A,B", "one ellipsoid for each value of these columns"
    )
    time: str | None = _option(
        None, "group", _time, "COL", "the column that has each row's time, or its parts as A,B"
    )
    time_format: str | None = _option(
        None,
        "group",
        _time_format,
        "FORMAT",
        "how times are written: a strptime pattern, s, ms, us or ns",
    )
    time_zone: str | None = _option(
        None, "group", _zone, "ZONE", "the zone of times that state none (default: UTC)"
    )
    window: str | None = _option(
        None, "group", _span, "SPAN", "keep the recent rows: 90m, 12h, 30d or 8w, for example"
    )
    until: str | None = _option(
        None, "group", _moment, "TIME", "the window's end (default: the data's newest past time)"
    )
    id: tuple[str, ...] | None = _option(
        None, "group", _columns, "A,B", "columns that identify a row wherever one is listed"
    )
    alarm_at: float | str | None = _option(
        None, "alarm", _alarm, "D|P%", "the distance of an alarm, or the share of false ones"
    )
    guard: bool = _option(
        False, "alarm", _switch, None, "hold back new rows that are abnormal, and raise incidents"
    )
    period: str | None = _option(
        None, "run", _span, "SPAN", "how much time the guard judges at once (default: 1d)"
    )
    accept_after: str | None = _option(
        None, "run", _span, "SPAN", "accept an incident that has lasted this long (default: never)"
    )
    keep: int | None = _option(
        None, "run", _count, "N", "keep the newest N versions (default: all)"
    )
    centered: bool = _option(False, "score", _switch, None, "fix the centre at the origin")
    tol: float = _option(1e-9, "solve", _fraction, "DELTA", "the paper's tolerance (default: 1e-9)")
    trim: int | str = _option(0, "score", _trim, "N|P%", "leave out at most this many outliers")
    memory: int = _option(2**30, "score", _bytes, "SIZE", "the memory budget (default: 1GiB)")
    seed: int = _option(0, "score", _whole, "N", "seeds every random choice (default: 0)")
    scores: str = _option(
        "pilot", "score", ("pilot", "exact", "srht", "salsa"), "", "how leverage is estimated"
    )
    sampler: str = _option(
        "top", "select", ("top", "leverage", "uniform"), "", "how the sample's rows are chosen"
    )
    epsilon: float | None = _option(
        None,
        "select",
        _fraction,
        "EPS",
        "the leverage left out of the sample (default: 0.1, capped)",
    )
    alpha: float | None = _option(
        None, "select", _fraction_or_zero, "ALPHA", "the relative error assumed of the scores"
    )
    sample_size: int | str | None = _option(
        None, "select", _sample_size, "N|P%", "a fixed sample size, in place of the threshold"
    )
    solver: str = _option(
        "wa-newton", "solve", ("wa-newton", "wa", "fixed-point"), "", "the algorithm on the sample"
    )
    start: str = _option(
        "kumar-yildirim",
        "solve",
        ("kumar-yildirim", "khachiyan"),
        "",
        "Wolfe-Atwood's first weights",
    )
    sketch: int = _option(
        0, "solve", _whole, "N", "the rows of Fixed Point's sketch (default: 0, which is exact)"
    )
    repair: bool = _option(
        True, "solve", _switch, None, "stop at the sample's ellipsoid, scaled to cover all rows"
    )
    table: str | None = _option(
        None, "ingest", _text, "NAME", "the table, sheet or member of a DuckDB, Excel or zip file"
    )
    missing_value: tuple[str, ...] = _option(
        (), "ingest", _cells, "VALUE", "a value that means missing, such as -999; may be repeated"
    )
    delimiter: str | None = _option(
        None, "ingest", _text, "CHAR", "text files: the separator, or 'tab' or 'space'"
    )
    decimal: str | None = _option(None, "ingest", _text, "CHAR", "text files: the decimal mark")
    thousands: str | None = _option(
        None, "ingest", _text, "CHAR", "text files: the thousands separator"
    )
    encoding: str | None = _option(None, "ingest", _text, "NAME", "text files: the encoding")
    header: bool | None = _option(
        None, "ingest", _switch, None, "text files: whether the first row names the columns"
    )
    skip_rows: int | None = _option(
        None, "ingest", _whole, "N", "text files: the lines above the header or the first row"
    )
    header_rows: int | None = _option(
        None, "ingest", _whole, "N", "text files: the rows of names, units and the like"
    )
    totals: bool | None = _option(
        None, "ingest", _switch, None, "text files: whether rows that sum others are passed over"
    )

    def __post_init__(self) -> None:
        for option in _FIELDS.values():
            value, parse = getattr(self, option.name), option.metadata["parse"]
            if value is option.default:
                continue
            try:
                if value is None:
                    value = option.default
                elif parse is _moment:
                    value = _moment(value, self.time_zone)
                elif callable(parse):
                    value = parse(value)
                elif not isinstance(value, str) or value not in parse:
                    raise ValueError(f"must be one of {', '.join(parse)}")
            except (TypeError, ValueError) as why:
                raise InputError(f"{flag(option.name)} {why}, not {_brief(value)}.") from None
            object.__setattr__(self, option.name, value)
        if self.epsilon is not None and self.sample_size is not None:
            raise InputError("--epsilon and --sample-size both set the sample's size. Give one.")
        if None not in (self.header, self.header_rows) and self.header != bool(self.header_rows):
            raise InputError("--header-rows and --header or --no-header disagree. Give one.")
        for name in "window", "until", "time_format", "time_zone", "period", "accept_after":
            if self.time is None and getattr(self, name):
                raise InputError(
                    f"{flag(name)} needs --time, the column that has each row's time. Add that."
                )
        if self.sketch and self.solver != "fixed-point":
            raise InputError(
                "--sketch applies to --solver fixed-point alone. Add that, or drop it."
            )

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> Self:
        """Options from keywords, with a clear error for one that is unknown."""
        for name in values:
            if name not in _FIELDS:
                raise InputError(f"There is no option {name!r}.{suggestion(str(name), _FIELDS)}")
        return cls(**values)

    def changed(self, through: str = STAGES[-1]) -> dict[str, Any]:
        """The options off their defaults that matter to a stage, as JSON values."""
        stages = STAGES[: STAGES.index(through) + 1]
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, option in _FIELDS.items()
            if (value := getattr(self, name)) != option.default
            and option.metadata["stage"] in stages
        }

    @property
    def labels(self) -> dict[str, str]:
        """The columns that say what a row is, each with the flag that names it first."""
        named = {"--by": self.by, "--time": self.time_columns, "--id": self.id}
        labels: dict[str, str] = {}
        for option, columns in named.items():
            for column in columns or ():
                labels.setdefault(column, option)
        return labels

    @property
    def time_columns(self) -> list[str]:
        """The column of --time, or the columns that together give a row's time."""
        return [] if self.time is None else _time_columns(self.time)

    @property
    def span(self) -> timedelta | None:
        """The window's length."""
        return None if self.window is None else length_of(self.window)

    @property
    def exact_sample(self) -> bool:
        """Whether the sample must be the paper's, with no cap and no pilot rows."""
        return self.epsilon is not None or self.sample_size is not None


_FIELDS = {option.name: option for option in fields(Options)}


def length_of(span: str) -> timedelta:
    """The length of a checked span, such as 30d."""
    return timedelta(seconds=float(span[:-1]) * _SECONDS[span[-1]])


def options_in(*stages: str) -> list[str]:
    """The names of the options that belong to some stages."""
    return [name for name, option in _FIELDS.items() if option.metadata["stage"] in stages]


def plain_fit_options() -> list[str]:
    """Those that leave out groups, windows and alarms."""
    return options_in("ingest", "score", "select", "solve")


def flag(name: str) -> str:
    """An option's name on the command line."""
    return "--" + name.replace("_", "-")


def rows_in(amount: int | str, rows: int) -> Fraction:
    """How many of `rows` an N or P% option stands for, before any rounding."""
    return Fraction(amount[:-1]) * rows / 100 if isinstance(amount, str) else Fraction(amount)


def sentinels(options: Options) -> tuple[float, ...]:
    """The numbers among --missing-value. Its words matter to text files alone."""
    numbers = []
    for value in options.missing_value:
        with suppress(ValueError):
            numbers.append(float(value))
    return tuple(numbers)
