"""One blocked, threaded pass over a dataset, and the summaries that it leaves."""
