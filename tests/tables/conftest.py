import pytest

from graywhale_spatial.io.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file called table.csv."""

    def read(content, kind="abundance", **settings):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, kind, name="table.csv", **settings)

    return read
