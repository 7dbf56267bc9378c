import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def outside():
    """The folder of other people's data files, which are not part of this repository."""
    folder = os.environ.get("GRAYWHALE_OUTSIDE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set GRAYWHALE_OUTSIDE_DATA to the folder of third-party data files")
    return Path(folder)
