"""The order of the stages, and how one version follows another. None of it needs Prefect."""
