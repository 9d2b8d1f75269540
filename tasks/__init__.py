"""One thin Prefect task a stage: its cache key, retries and artifacts."""
