"""What differs from one SQL engine to the next."""

import json
import re
from collections.abc import Mapping

from mvce.base.io import sql


class DuckDB:
    """The other dialects are told by how they differ from this one."""

    double = "DOUBLE"
    text = "VARCHAR"
    first_item = 1
    tells_case = False  # in quoted names
    refuses_underflow = False
    backreference = "\\"  # in the replacement for a pattern, before a group's number

    def identifier(self, name: str) -> str:
        return sql.identifier(name)

    def literal(self, text: str) -> str:
        return " || chr(0) || ".join(map(sql.literal, text.split("\0")))

    def field(self, struct: str, name: str) -> str:
        return f"({struct}).{self.identifier(name)}"

    def seconds(self, time: str) -> str:
        return f"epoch({time})"

    def matches(self, text: str, pattern: str) -> str:
        return f"regexp_matches({text}, {self.literal(pattern)})"

    def number(self, text: str) -> str:
        """Text of the right form as a double."""
        return f"TRY_CAST({text} AS {self.double})"

    def stated_seconds(self, text: str, column: str) -> str:
        """The seconds since 1970 of a column, from its ISO 8601 text with a zone."""
        return self.seconds(f"TRY_CAST({text} AS TIMESTAMPTZ)")

    def bytes_text(self, value: bytes) -> str:
        """What a cast to text makes of some bytes."""
        plain = set(range(32, 127)) - set(b"\\'\"")
        return "".join(chr(byte) if byte in plain else f"\\x{byte:02X}" for byte in value)

    def looked_up(self, value: str, codes: Mapping[str, int]) -> str:
        """The code of the constant that equals a value, or null. The value is worked out once."""
        return f"{_compact([*codes.values()])}[list_position([{', '.join(codes)}], {value})]"

    def item(self, items: str, place: int) -> str:
        """An item of a list, counted from 0. It is null if the list is too short."""
        return f"{items}[{place + self.first_item}]"

    def slot(self, name: str, place: int) -> str:
        """A number of the row that `with_row` has named, counted from 0."""
        return f"{name}[{place + self.first_item}]"

    def with_row(self, name: str, table: list[list[float]], place: str, body: str) -> str:
        """`body`, in which `name` is the row of a table at a place. It is null if the place is."""
        row = f"CAST('{_compact(table)}' AS DOUBLE[][])[{place}]"
        return f"[{body} FOR {name} IN [{row}]][1]"


class Postgres(DuckDB):
    double = "double precision"
    text = "text"
    tells_case = True
    refuses_underflow = True

    def literal(self, text: str) -> str:
        """In a plain literal, what a backslash means depends on a setting."""
        return "E" * ("\\" in text) + sql.literal(text.replace("\\", "\\\\"))

    def seconds(self, time: str) -> str:
        return f"extract(epoch FROM {time})"

    def matches(self, text: str, pattern: str) -> str:
        return f"{text} ~ {self.literal(pattern)}"

    def number(self, text: str) -> str:
        return f"CAST({text} AS {self.double})"

    def stated_seconds(self, text: str, column: str) -> str:
        return self.seconds(f"CAST({text} AS timestamptz)")

    def bytes_text(self, value: bytes) -> str:
        return f"\\x{value.hex()}"

    def looked_up(self, value: str, codes: Mapping[str, int]) -> str:
        return f"CASE {value} {' '.join(f'WHEN {k} THEN {code}' for k, code in codes.items())} END"

    def slot(self, name: str, place: int) -> str:
        return f"{name}[1][{place + 1}]"

    def with_row(self, name: str, table: list[list[float]], place: str, body: str) -> str:
        """OFFSET keeps the planner from copying a subquery into each use of its value."""
        rows = _compact(table).replace("[", "{").replace("]", "}")
        chosen = f"(SELECT {place} AS i OFFSET 0) AS chosen"
        row = f"SELECT (CAST('{rows}' AS {self.double}[]))[i:i] AS {name} FROM {chosen} OFFSET 0"
        return f"(SELECT {body} FROM ({row}) AS numbers)"


class Spark(DuckDB):
    text = "STRING"
    first_item = 0
    backreference = "$"

    def identifier(self, name: str) -> str:
        quoted = "`" + name.replace("`", "``") + "`"
        return f"IDENTIFIER({self.literal(quoted)})" if "${" in name else quoted

    def literal(self, text: str) -> str:
        """Spark takes `${...}` for a variable, even in a literal."""
        escaped = re.sub(r"[\\']", r"\\\g<0>", text)
        return "'" + re.sub(r"\$(?=\{)|\x00", lambda c: f"\\u{ord(c[0]):04x}", escaped) + "'"

    def seconds(self, time: str) -> str:
        """A cast would put a date, or a time with no zone, in the session's zone."""
        in_utc = f"concat(CAST(CAST({time} AS TIMESTAMP_NTZ) AS STRING), 'Z')"
        return self.stated_seconds(in_utc, time)

    def matches(self, text: str, pattern: str) -> str:
        return f"{text} RLIKE {self.literal(pattern)}"

    def stated_seconds(self, text: str, column: str) -> str:
        """The text of a timestamp is in the session's zone, and does not say so."""
        own, stated = (f"TRY_CAST({value} AS TIMESTAMP)" for value in (column, text))
        return f"(unix_micros(IF(typeof({column}) = 'timestamp', {own}, {stated})) / 1e6)"

    def bytes_text(self, value: bytes) -> str:
        return value.decode(errors="replace")

    def looked_up(self, value: str, codes: Mapping[str, int]) -> str:
        pairs = ", ".join(f"{constant}, {code}" for constant, code in codes.items())
        return f"try_element_at(map({pairs}), {value})"

    def item(self, items: str, place: int) -> str:
        return f"get({items}, {place})"

    def with_row(self, name: str, table: list[list[float]], place: str, body: str) -> str:
        row = f"from_json('{_compact(table)}', 'array<array<double>>')[{place}]"
        return f"transform(array({row}), {name} -> {body})[0]"


def _compact(numbers: object) -> str:
    return json.dumps(numbers, separators=(",", ":"))
