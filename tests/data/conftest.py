import pytest

import svjax


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "^GSPC (1).csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return svjax.read_returns(tmp_path / "^GSPC (1).csv", **options)

    return read
