"""Metrics, the kernel that measures rows under them, and the factorisations that they need."""
