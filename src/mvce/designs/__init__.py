"""Exact D-optimal designs: the rows at which to run an experiment."""
