import pytest

import fdopt


@pytest.fixture
def read(tmp_path):
    def read(content, name="trace.csv", *arguments, **keywords):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return fdopt.read_trace(tmp_path / name, *arguments, **keywords)

    return read
