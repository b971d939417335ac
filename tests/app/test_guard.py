"""Who may reach the page, and where it takes data. The application is called without a socket."""

import asyncio

import pytest

pytest.importorskip("shiny", reason="the app extra is not installed")

from smarterlearn.app import _server, serve
from smarterlearn.app._guard import only_this_computer


def answer(app, kind="http", **headers):
    """The messages that the application sends in reply to one request."""
    sent = []

    async def receive():
        return {"type": "http.request"}

    async def send(message):
        sent.append(message)

    pairs = [(name.encode(), value.encode()) for name, value in headers.items()]
    scope = {"type": kind, "path": "/", "root_path": "", "query_string": b"", "headers": pairs}
    asyncio.run(app(scope | {"method": "GET"} if kind == "http" else scope, receive, send))
    return sent


async def welcoming(scope, receive, send):
    await send({"type": "welcome"})


@pytest.mark.parametrize("kind", ["http", "websocket"])
@pytest.mark.parametrize(
    ("headers", "allowed"),
    [
        ({"host": "127.0.0.1:8000"}, True),
        ({"host": "LOCALHOST:9", "origin": "http://localhost:9"}, True),
        ({"host": "[::1]:8000", "origin": "http://[::1]:8000"}, True),
        ({}, False),
        ({"host": "elsewhere.example:8000"}, False),
        ({"host": "elsewhere.example", "origin": "http://elsewhere.example"}, False),
        ({"host": "127.0.0.1.example"}, False),
        ({"host": "localhost:80@elsewhere.example"}, False),
        ({"host": "127.0.0.1:8000", "origin": "http://elsewhere.example"}, False),
        ({"host": "127.0.0.1:8000", "origin": "http://127.0.0.1:8001"}, False),
        ({"host": "127.0.0.1:8000", "origin": "null"}, False),
    ],
)
def test_only_the_pages_own_requests_pass(kind, headers, allowed):
    first = answer(only_this_computer(welcoming, "127.0.0.1"), kind, **headers)[0]
    assert (first["type"] == "welcome") == allowed
    assert allowed or first["type"] == "websocket.close" or first["status"] == 403


def test_the_page_is_guarded_and_forbids_outside_requests():
    page = _server.create_app()
    assert answer(page, host="elsewhere.example")[0]["status"] == 403
    start, body = answer(page, host="localhost")
    assert b"default-src 'self'" in dict(start["headers"])[b"content-security-policy"]
    assert b'data-value="analyse"' in body["body"]


@pytest.mark.parametrize(("bound", "local"), [("0.0.0.0", False), ("127.0.0.1", True)])
def test_a_page_that_others_can_reach_has_no_analyse_tab(bound, local, monkeypatch, capsys):
    from unittest.mock import MagicMock

    listener, served = MagicMock(), []
    listener.__enter__.return_value.getsockname.return_value = (bound, 8000)
    monkeypatch.setattr("smarterlearn.app._serve._listen", lambda host, port: listener)
    monkeypatch.setattr("uvicorn.Server.run", lambda self, sockets: served.append(self.config))
    serve(bound)
    body = answer(served[0].app, host="localhost")[1]["body"]
    assert (b"data_file" in body) == local
    assert (served[0].ws_max_size > 50e6) == local
    assert ("has no Analyse tab" in capsys.readouterr().out) != local
