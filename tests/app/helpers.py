"""Driving the page. Importing this skips a file whose browser tests cannot run."""

import pytest

from benchmarks.app.browser import CHROMIUM

pytest.importorskip("shiny", reason="the app extra is not installed")
sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
if CHROMIUM is None:
    pytest.skip("there is no chromium on PATH", allow_module_level=True)

#: Only a failure waits this long; it allows for a machine under heavy load.
PATIENCE_MS = 60_000
expect = sync_api.expect
expect.set_options(timeout=PATIENCE_MS)


def open_tab(page, tab):
    page.click(f"a[data-value={tab}]")
    expect(page.locator(f"#{tab}_result:not(.recalculating) h2").first).to_be_visible()


def save(page, button, folder):
    with page.expect_download() as download:
        page.click(button)
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    return path
