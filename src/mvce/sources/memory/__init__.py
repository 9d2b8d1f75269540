"""Arrays and tables in memory as datasets."""
