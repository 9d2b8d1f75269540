"""Delimited text, staged as Parquet.

Each step has a file: `decoding` turns bytes into UTF-8 lines, `records` cuts them into cells,
`layout` and `header` find the table in a `sample`, `table` streams it, `numbers` and `columns` type
it, `totals` and `summary_rows` find the rows that sum others, and `staging` writes it.
"""

from mvce.sources.text.staging import convert

__all__ = ["convert"]
