"""A row's distance as one expression, for an engine to evaluate: in SQL, or in Polars."""

DIALECTS = ("duckdb", "postgres", "spark")
