"""Atomic files, row writers, and helpers for Arrow and SQL."""
