"""Benchmarks. Every time is set against a baseline or a peer, measured in the same run."""
