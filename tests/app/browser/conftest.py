"""One server and one browser for all the tests of the page."""

import pytest

from benchmarks.app.browser import chromium, running_page


@pytest.fixture(scope="package")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("server") / "errors.txt"


@pytest.fixture(scope="package")
def scratch(tmp_path_factory):
    """The server's folder for temporary files."""
    return tmp_path_factory.mktemp("scratch")


@pytest.fixture(scope="package")
def address(log, scratch):
    with log.open("w") as file, running_page(file, TMPDIR=str(scratch)) as address:
        yield address


@pytest.fixture(scope="package")
def context():
    from tests.app.browser.helpers import PATIENCE_MS

    with chromium() as browser:
        context = browser.new_context(viewport={"width": 1280, "height": 900})
        context.set_default_timeout(PATIENCE_MS)
        yield context


@pytest.fixture
def page(context, address, log):
    """A fresh session, which must end with no error and no request to another host."""
    from tests.app.browser.helpers import expect

    page, faults = context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
    page.goto(address)
    expect(page.locator("#regimes tbody tr")).to_have_count(4)
    yield page
    if not page.is_closed():
        expect(page.locator(".shiny-output-error, #shiny-disconnected-overlay")).to_have_count(0)
    page.close()
    assert faults == []
    assert "Traceback" not in log.read_text()
