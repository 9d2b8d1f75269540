"""What the pipeline keeps in a home folder. None of it needs Prefect."""

from mvce.pipeline.store.home import check_home, check_name
from mvce.pipeline.store.lookup import history, resolve

__all__ = ["check_home", "check_name", "history", "resolve"]
