"""New rows against an ellipsoid: which lie outside and why, the guard, and drift."""
