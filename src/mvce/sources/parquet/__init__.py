"""Parquet files as a dataset. Every other format is staged as Parquet first."""
