import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def recordings():
    """The folder of public recordings. Once it is named, a file missing from it is a failure."""
    if not (folder := os.environ.get("TIELINE_RECORDINGS")):
        pytest.skip("TIELINE_RECORDINGS does not name the folder of public recordings")
    return Path(folder)
