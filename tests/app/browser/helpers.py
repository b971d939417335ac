"""Driving the page. Importing this skips a file whose browser tests cannot run."""

import pytest

from benchmarks.app.browser import CHROMIUM

pytest.importorskip("shiny", reason="the app extra is not installed")
sync_api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
if CHROMIUM is None:
    pytest.skip("there is no chromium on PATH", allow_module_level=True)

#: Only a failure waits this long; it allows for a machine under heavy load.
PATIENCE_MS = 90_000
expect = sync_api.expect
expect.set_options(timeout=PATIENCE_MS)


def open_tab(page, tab):
    page.click(f"a[data-value={tab}]")
    expect(page.locator(f"#{tab}_result:not(.recalculating) h2").first).to_be_visible()


def upload(page, field, contents, name="file.toml"):
    contents = contents.encode() if isinstance(contents, str) else contents
    page.locator(field).set_input_files(
        {"name": name, "mimeType": "text/plain", "buffer": contents}
    )


def field(page, label):
    """The box of the visible field with this label, which also holds its message."""
    return page.locator(".field:visible").filter(has=page.get_by_text(label, exact=True))


def message_at(page, label):
    return field(page, label).locator(".field-error")


def choose(page, label, option):
    field(page, label).locator("select").select_option(label=option)


def tick(page, label, option):
    field(page, label).get_by_label(option, exact=True).check()


def save(page, button, folder):
    with page.expect_download() as download:
        page.click(button)
    path = folder / download.value.suggested_filename
    download.value.save_as(path)
    return path
