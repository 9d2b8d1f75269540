"""The periods in which the guard judges rows. They count from midnight UTC on 1 January 1970."""

from dataclasses import dataclass
from datetime import timedelta

from mvce.base.options import Options, length_of

# Times and periods that come before and after any other. Adding a span to them cannot overflow.
ALWAYS, NEVER = -(2**62) - 2**60, 2**62 + 2**60

_SECOND = 1_000_000
# Each divides a day. The default is the longest of which the window holds seven.
_USUAL = [86_400, 43_200, 21_600, 10_800, 3600, 1800, 600, 300, 60, 10, 1]


def microseconds_in(span: str) -> int:
    return max(length_of(span) // timedelta(microseconds=1), 1)


@dataclass(frozen=True)
class Periods:
    """A period is known by its number, and has the rows with start ≤ time < end."""

    length: int  # in microseconds
    window: int | None  # how many periods an envelope is learned from; None stands for all

    @staticmethod
    def of(options: Options) -> "Periods":
        window = microseconds_in(options.window) if options.window else None
        if options.period:
            length = microseconds_in(options.period)
        else:
            fitting = (s for s in _USUAL if window is None or 7 * s * _SECOND <= window)
            length = next(fitting, 1) * _SECOND
        return Periods(length, None if window is None else -(-window // length))

    def at(self, time: int) -> int:
        return time // self.length

    def start(self, period: int) -> int:
        return period * self.length

    def end(self, period: int) -> int:
        return (period + 1) * self.length

    def history_start(self, period: int) -> int:
        """The earliest time of the rows from which a period's envelope is learned."""
        return ALWAYS if self.window is None else self.start(period - self.window)
