"""What keeps other web sites away from a page that holds a trial's data."""

import ipaddress
import re

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.status import WS_1008_POLICY_VIOLATION
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_AUTHORITY = re.compile(r"(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9.-]+))(?::\d{1,5})?")


def _is_loopback(host: str) -> bool:
    """Whether a name or an address can only mean this computer."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _is_own(headers: Headers, names: set[str]) -> bool:
    """Whether a request was meant for this computer, and made by this page.

    A site can point its own name at 127.0.0.1, which shows in Host. It can also open a socket to
    this port from its own page, which shows in Origin. Any port passes, for the sake of tunnels.
    """
    host = headers.get("host", "").lower()
    found = _AUTHORITY.fullmatch(host)
    name = found and (found["v6"] or found["name"])
    if not name or not (_is_loopback(name) or name in names):
        return False
    return all(origin.lower() == f"http://{host}" for origin in headers.getlist("origin"))


def only_reads(app: ASGIApp) -> ASGIApp:
    """Close Shiny's own upload route, which takes files of any size and stores them on disk."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        reads = scope.get("method", "GET") in ("GET", "HEAD")
        refusal = PlainTextResponse("Method Not Allowed", 405, {"Allow": "GET, HEAD"})
        await (app if reads else refusal)(scope, receive, send)

    return guarded


def only_this_computer(app: ASGIApp, host: str) -> ASGIApp:
    """Refuse other sites' requests, and have the browser refuse any request to another site."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] not in ("http", "websocket"):
            return await app(scope, receive, send)
        headers = Headers(scope=scope)
        if not _is_own(headers, {host.lower()}):
            if scope["type"] == "websocket":
                return await send({"type": "websocket.close", "code": WS_1008_POLICY_VIOLATION})
            refusal = PlainTextResponse("Open the address that smarterlearn app printed.", 403)
            return await refusal(scope, receive, send)
        # Shiny evaluates the conditions under which fields are shown.
        sources = f"'self' ws://{headers['host']} data: blob: 'unsafe-inline' 'unsafe-eval'"

        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = f"default-src {sources}; form-action 'none'"
                MutableHeaders(scope=message).append("Content-Security-Policy", policy)
            await send(message)

        await app(scope, receive, with_policy)

    return guarded
