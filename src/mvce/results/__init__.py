"""The ellipsoid, the result of a fit and its groups, and their JSON."""
