"""The planning page on a free loopback port, and a headless Chromium to open it with."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
]


@contextmanager
def running_page(log: IO[str] | None = None, **environment: str) -> Iterator[str]:
    """Run ``smarterlearn app``, with its errors going to `log`, and yield the page's address."""
    command = [sys.executable, "-m", "smarterlearn", "app", "--port", "0"]
    env = os.environ | environment
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=log, text=True, env=env
    ) as server:
        try:
            assert server.stdout is not None
            address = re.search(r"http://\S+", server.stdout.readline())
            if address is None:
                raise RuntimeError("The planning page did not start.")
            yield address[0]
        finally:
            server.kill()


@contextmanager
def chromium() -> Iterator[Any]:
    """A Playwright browser, from the Chromium on PATH."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)
        yield browser
        browser.close()
