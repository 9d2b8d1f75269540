"""From a dataset to a proven ellipsoid: leverage scores, the stages, trimming and groups."""
