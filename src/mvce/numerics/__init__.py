"""Linear algebra, the distance kernel and the solvers. They see arrays alone."""
