import pytest

from tests.connectors.files.reader import read_paths


@pytest.fixture
def read(tmp_path):
    """`read(text or bytes, **settings)` writes a file, whose name says nothing, and reads it."""

    def write_and_read(content, **settings):
        path = tmp_path / "recording"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_paths(path, **settings)

    return write_and_read
