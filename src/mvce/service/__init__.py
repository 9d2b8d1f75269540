"""The Prefect server and the service that keeps a lake current."""
