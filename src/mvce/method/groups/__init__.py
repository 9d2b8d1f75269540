"""--by: an ellipsoid for each group. One read sorts the rows by group, and each is then solved."""
