import shlex
from types import SimpleNamespace

import pytest

from smarterlearn.cli import main
from smarterlearn.datasets import make_autism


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


@pytest.fixture
def trial(run):
    run("simulate autism --n 120 --seed 3 --output t")
    return make_autism(120, random_state=3)
