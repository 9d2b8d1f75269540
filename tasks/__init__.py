"""The stages as Prefect tasks, which `flows/refresh.py` chains, and what a run shows in the UI."""
