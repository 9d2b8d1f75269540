"""The library's functions, which store nothing and need no Prefect, and the made-up data."""
