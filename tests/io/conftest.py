import pytest


@pytest.fixture
def save(tmp_path):
    """Write a text to a file and return its path."""

    def save(text, encoding="utf-8", name="trial.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save
