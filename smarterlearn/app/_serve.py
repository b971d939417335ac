"""Runs the page on a local port."""

import contextlib
import importlib.util
import ipaddress
import signal
import socket
import threading
from collections.abc import Callable, Iterator

from smarterlearn._messages import Kind, check_count, must_be

#: The longest message that a browser may send, data aside. A design file fits with room.
_MAX_MESSAGE_BYTES = 1_000_000
_MAX_PORT = 65535


def serve(host: str = "127.0.0.1", port: int = 8000) -> None:
    """Serve the page for planning and analysis until interrupted, after printing its address.

    Parameters
    ----------
    host : str
        The address to listen on. The default is reachable from this computer only. The page has
        no login, so anyone who can reach another address can use it, and there it takes no data.
    port : int
        The port to listen on; 0 picks a free one.

    Raises
    ------
    ImportError
        If the ``app`` extra is not installed.
    InputError
        If the address is in use or is not this computer's.

    See Also
    --------
    smarterlearn.report.run_plan : What the Analyse tab runs.
    smarterlearn.planning.size_regimes : One of the calls behind the planning tabs.
    """
    if importlib.util.find_spec("shiny") is None:
        raise ImportError(
            "The page needs Shiny for Python. Install smarterlearn's app extra: "
            "pip install 'smarterlearn[app]', or pip install '.[app]' in a clone."
        )
    with _listen(host, port) as listener:
        import uvicorn

        from smarterlearn.app._analyse import MAX_BYTES
        from smarterlearn.app._server import create_app

        local = ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        max_message_bytes = _MAX_MESSAGE_BYTES
        if local:
            # A data file is sent as text, with four characters for three bytes.
            max_message_bytes += MAX_BYTES * 4 // 3
        config = uvicorn.Config(
            create_app(host, local=local),
            log_level="warning",
            ws_max_size=max_message_bytes,
            ws_per_message_deflate=False,
            # A browser that stalls or sleeps would miss a ping, and lose all that was entered.
            ws_ping_timeout=None,
        )
        authority = f"[{host}]" if ":" in host else host
        address = f"http://{authority}:{listener.getsockname()[1]}/"
        if local:
            analyse = "Its Analyse tab keeps your data on this computer."
        else:
            analyse = "Other computers can reach it, so it has no Analyse tab."
        print(f"The planning page is at {address} (Ctrl+C stops it).\n{analyse}", flush=True)
        server = uvicorn.Server(config)

        def shut_down() -> None:
            server.should_exit = True

        with contextlib.suppress(KeyboardInterrupt), _on_hangup(shut_down):
            server.run(sockets=[listener])


@contextlib.contextmanager
def _on_hangup(shut_down: Callable[[], None]) -> Iterator[None]:
    """End in good order when the terminal closes, as uvicorn does for Ctrl+C.

    A signal that is ignored, as under nohup, or that the caller handles, is left alone.
    """
    hangup = getattr(signal, "SIGHUP", None)
    in_main_thread = threading.current_thread() is threading.main_thread()
    if hangup is None or not in_main_thread or signal.getsignal(hangup) != signal.SIG_DFL:
        yield
        return
    signal.signal(hangup, lambda *_: shut_down())
    try:
        yield
    finally:
        signal.signal(hangup, signal.SIG_DFL)


def _listen(host: str, port: int) -> socket.socket:
    if not isinstance(host, str) or not host:
        raise must_be("host", "an address such as '127.0.0.1'", host)
    if check_count("port", port, 0) > _MAX_PORT:
        raise must_be("port", f"at most {_MAX_PORT}", port)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, int(port)), family=family)
    except OSError as error:
        reason = str(error.strerror or error).partition(" (while")[0]
        raise Kind.ARGUMENT.error(
            f"Cannot listen on {host}, port {port}: {reason}.", "Choose another port or host."
        ) from None
