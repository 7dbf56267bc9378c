import shutil
from pathlib import Path

import pytest


@pytest.fixture
def beside(outside, tmp_path):
    """`beside(folder, name)`: the path of one of the hypothesis files here, in a temporary copy of its tables."""

    def copied(folder, name):
        shutil.copytree(outside / folder, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
        tmp_path.chmod(0o700)
        return Path(shutil.copy(Path(__file__).with_name(name), tmp_path))

    return copied
