"""What differs from one SQL engine to the next."""

import json
import re

from mvce.base.io import sql


class DuckDB:
    """The other dialects are told by how they differ from this one."""

    double = "DOUBLE"
    text = "VARCHAR"
    first_item = 1
    tells_case = False  # in quoted names
    reads_text_as_number = True  # so that '07' = 7
    refuses_underflow = False

    def identifier(self, name: str) -> str:
        return sql.identifier(name)

    def literal(self, text: str) -> str:
        return " || chr(0) || ".join(map(sql.literal, text.split("\0")))

    def seconds(self, time: str) -> str:
        return f"epoch({time})"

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
    reads_text_as_number = False
    refuses_underflow = True

    def literal(self, text: str) -> str:
        """In a plain literal, what a backslash means depends on a setting."""
        return "E" * ("\\" in text) + sql.literal(text.replace("\\", "\\\\"))

    def seconds(self, time: str) -> str:
        return f"extract(epoch FROM {time})"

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

    def identifier(self, name: str) -> str:
        return "`" + name.replace("`", "``") + "`"

    def literal(self, text: str) -> str:
        """Spark takes `${...}` for a variable, even in a literal."""
        escaped = re.sub(r"[\\']", r"\\\g<0>", text)
        return "'" + re.sub(r"\$(?=\{)|\x00", lambda c: f"\\u{ord(c[0]):04x}", escaped) + "'"

    def seconds(self, time: str) -> str:
        return f"CAST({time} AS TIMESTAMP)"

    def item(self, items: str, place: int) -> str:
        return f"get({items}, {place})"

    def with_row(self, name: str, table: list[list[float]], place: str, body: str) -> str:
        row = f"from_json('{_compact(table)}', 'array<array<double>>')[{place}]"
        return f"transform(array({row}), {name} -> {body})[0]"


def _compact(numbers: object) -> str:
    return json.dumps(numbers, separators=(",", ":"))
