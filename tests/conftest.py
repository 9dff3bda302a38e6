import os
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if "slow" in item.keywords:
                item.add_marker(pytest.mark.skip(reason="needs --slow"))


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's benchmark files, which the project doesn't carry."""
    folder = os.environ.get("TEPPLAT_REFERENCE_DATA")
    if not folder:
        pytest.skip("TEPPLAT_REFERENCE_DATA is not set")
    return Path(folder)
