"""Each takes a dataset and gives another, with other rows or other columns."""
