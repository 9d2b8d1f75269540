"""The one parser of times."""

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import pyarrow as pa
import pytest

from mvce.base.errors import InputError
from mvce.base.options import Options
from mvce.base.times import NO_TIME, NoTime, TimeParser, as_text, joined, parsed

WANTED = "2025-03-14T13:05:00+00:00"
SECONDS = int(datetime.fromisoformat(WANTED).timestamp())


def read(*values, **settings):
    times = TimeParser(**settings)(pa.array(values))
    return [None if time == NO_TIME else as_text(time) for time in times]


@pytest.mark.parametrize(
    "value",
    [
        *(SECONDS * 1000**k for k in range(4)),
        *(str(SECONDS * 1000**k) for k in range(4)),
        *(float(SECONDS), SECONDS * 1e9, f"{SECONDS}.0", Decimal(SECONDS), 202503141305),
        *(20250314130500, "20250314T130500Z", "20250314_1305", "2025-03-14-13-05-00"),
        *("2025/03/14 13:05", "2025.3.14 13:05:00,000", "2025:03:14 13:05:00", "2025_03_14_13_05"),
        *("2025-03-14 13:05:00 UTC", "2025-03-14 14:05:00 +0100 CET", "2025-03-14T18:35+05:30"),
        *("2025-03-14T14:05+01:00[Europe/Paris]", "2025-03-14 08:05 GMT-5", "2025年3月14日 13:05"),
        *("14 Mar 2025 13:05", "14-MAR-25 1:05 pm", "March 14th, 2025 at 1:05\u202fPM"),
        *("Fri, 14 Mar 2025 13:05:00 GMT", "Fri Mar 14 13:05:00 UTC 2025", "14MAR2025:13:05:00"),
        *("14/Mar/2025:13:05:00 +0000", "14.03.2025 13.05.00", "3/14/2025 1:05:00 PM"),
        *(" 2025-03-14t13:05z ", "2025-W11-5T13:05", "2025-03-14 1305", "20250314T0805-05:00"),
    ],
)
def test_an_ordinary_time_is_read(value):
    assert read(value, None) == [WANTED, None]


def test_the_ends_of_a_day():
    times = read("2025-03-13 24:00", "2025-03-14 12:00 AM", "Mar 14 2025", "20250314", "NaT", "")
    assert times == ["2025-03-14T00:00:00+00:00"] * 4 + [None] * 2
    assert read("2025-03-14 12:00 PM") == ["2025-03-14T12:00:00+00:00"]
    assert parsed("2025/03/14 13:05:00.25") - parsed(WANTED) == 250_000
    assert parsed("2025-03") == parsed("March 2025") == parsed("2025-03-01")


@pytest.mark.parametrize(
    "value",
    [
        *("soon", "13:05", "2025", "2025-02-30", "2025-03-14 24:01", "2025-03-14 13:05 PM"),
        *("2025-03-14 13:05 CET", "Mar 14 13:05:00", "14 Ma 2025", 45_730.5, 3600, -1, True),
    ],
)
def test_what_is_no_time_is_refused(value):
    with pytest.raises(NoTime, match="which is no time"):
        read(value)


@pytest.mark.parametrize(
    ("value", "pattern"),
    [
        ("03-09-2025", "%d-%m-%Y"),
        ("28/02/25 13:00", "%d/%m/%y %H:%M"),
        ("3/9/2025 1:05:07 PM", "%m/%d/%Y %I:%M:%S %p"),
    ],
)
def test_a_doubtful_date_is_refused_with_a_format_that_reads_it(value, pattern):
    with pytest.raises(NoTime, match=f"--time-format .*'{pattern}'"):
        read(value)
    wanted = datetime.strptime(value, pattern).replace(tzinfo=UTC)
    assert read(value, format=pattern) == [wanted.isoformat()]


def test_a_format_and_missing_values():
    assert read(90, -1, format="s", missing=("-1",)) == ["1970-01-01T00:01:30+00:00", None]
    assert read(2025031413, format="%Y%m%d%H") == ["2025-03-14T13:00:00+00:00"]
    assert read("0000-00-00", WANTED, missing=("0000-00-00",)) == [None, WANTED]
    with pytest.raises(NoTime, match="no time in the --time-format 'ms'"):
        read(WANTED, format="ms")


def test_a_zone_applies_to_the_times_that_state_none():
    for zone in "Asia/Tokyo", "+09:00":
        assert read("2025-03-14 22:05", WANTED, str(SECONDS), zone=zone) == [WANTED] * 3
        assert read(datetime(2025, 3, 14, 22, 5), zone=zone) == [WANTED]
    twice, never = read("2025-10-26 02:30", "2025-03-30 02:30", zone="Europe/Oslo")
    assert (twice, never) == ("2025-10-26T00:30:00+00:00", "2025-03-30T01:00:00+00:00")
    options = Options(time="t", time_zone="UTC+9", until="14 Mar 2025 22:05")
    assert (options.time_zone, options.until) == ("+09:00", WANTED)
    assert Options.of(options.changed()) == options


@pytest.mark.parametrize(
    "parts",
    [
        (date(2025, 3, 14), time(13, 5)),
        (datetime(2025, 3, 14), datetime(1899, 12, 30, 13, 5)),
        ("14.03.2025", timedelta(hours=13, minutes=5)),
        (20250314, "1:05 PM"),
        (2025, 3, 14, 13, 5),
        (2025.0, "Mar", 14, "13:05"),
    ],
)
def test_a_time_in_several_columns(parts):
    columns = [pa.array([part, part if place else None]) for place, part in enumerate(parts)]
    assert TimeParser()(joined(columns)).tolist() == [parsed(WANTED), NO_TIME]


def test_the_options_are_checked():
    assert Options(time=["a,b", "c"]).time_columns == ["a,b", "c"]
    assert Options(time="Time, UTC").time_columns == ["Time, UTC"]
    for name, value in ("time_zone", "Mars/Olympus"), ("time_format", "dd/mm/yyyy"):
        with pytest.raises(InputError, match=f"--{name.replace('_', '-')} must be"):
            Options(time="t", **{name: value})
