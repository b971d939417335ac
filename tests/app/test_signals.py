"""The page is ended from its terminal while a plan runs."""

import json
import os
import re
import signal
import subprocess
import sys
import time

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")
client = pytest.importorskip("websockets.sync.client")

PROGRAM = """
import signal
from smarterlearn.app import serve
signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
serve(port=0)
"""


def press_run(socket):
    def send(method, data):
        socket.send(json.dumps({"method": method, "data": data}))

    def wait_for(words):
        while words not in socket.recv(60):
            pass

    shown = {".clientdata_output_report_result_hidden": False}
    send("init", {"data_source": "example", "run:shiny.action": 0, **shown})
    wait_for("Everything is ready")
    send("update", {"run:shiny.action": 1})
    wait_for("Stop")


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("name", ["SIGHUP", "SIGINT"])
def test_nothing_is_left_and_nothing_is_printed(name, tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as server:
        try:
            address = re.search(r"http://(\S+)/", server.stdout.readline())[1]
            with client.connect(f"ws://{address}/websocket/", proxy=None, max_queue=None) as socket:
                press_run(socket)
                assert list(tmp_path.glob("smarterlearn-*"))
                time.sleep(0.3)  # The worker is then busy with its imports.
                os.killpg(server.pid, getattr(signal, name))
                # The worker shares this pipe, so its end is awaited too.
                errors = server.communicate(timeout=60)[1]
        finally:
            server.kill()
    assert (server.returncode, errors) == (0, "")
    assert list(tmp_path.glob("smarterlearn-*")) == []
