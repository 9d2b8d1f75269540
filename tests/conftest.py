"""Settings and fixtures for the whole suite. Nothing here may reach beyond loopback."""

import os

import pytest
from hypothesis import settings

os.environ.update(
    COLUMNS="100",  # summaries wrap at the terminal's width
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT="false",
    AWS_EC2_METADATA_DISABLED="true",
)
for inherited in ("MVCE_HOME", "PREFECT_API_URL"):
    os.environ.pop(inherited, None)

pytest_plugins = ["tests.prefect_server"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public datasets."""
    from tests.support import shared

    return shared() / "data"


@pytest.fixture(autouse=True)
def _console_level():
    """`mvce run` sets this for its process, and later tests' commands must not inherit it."""
    yield
    os.environ.pop("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", None)
