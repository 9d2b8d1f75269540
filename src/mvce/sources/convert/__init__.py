"""Other formats, written once as Parquet."""
