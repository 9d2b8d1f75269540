"""Columns: their kinds, which are coordinates, and how they become numbers."""
