"""Each takes a dataset and gives a dataset with fewer rows."""
