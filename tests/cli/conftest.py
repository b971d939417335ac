import shlex
from types import SimpleNamespace

import pytest

from smarterlearn.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert "unexpectedly" not in err
        assert found == status, err
        return SimpleNamespace(out=out, err=err)

    return run
