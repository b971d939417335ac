import inspect
import socket
import subprocess
import sys

import pytest

from smarterlearn import InputError
from smarterlearn.app import serve


def test_it_listens_on_loopback_unless_told():
    assert inspect.signature(serve).parameters["host"].default == "127.0.0.1"


def test_without_the_extra_the_command_says_what_to_install():
    program = (
        "import runpy, sys; sys.modules.update(shiny=None, htmltools=None, uvicorn=None);"
        "runpy.run_module('smarterlearn', run_name='__main__')"
    )
    run = subprocess.run([sys.executable, "-c", program, "app"], capture_output=True, text=True)
    assert run.returncode != 0
    assert "'smarterlearn[app]'" in run.stderr
    assert "Traceback" not in run.stderr


def test_a_port_in_use_is_a_short_error():
    pytest.importorskip("shiny")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}.*Choose another port"):
            serve(port=port)


@pytest.mark.parametrize("port", [-1, 70_000, "80", 80.5])
def test_an_impossible_port_is_refused(port):
    pytest.importorskip("shiny")
    with pytest.raises(InputError, match="port must be"):
        serve(port=port)
