"""The picture of the page in the manual. Run as ``python -m benchmarks.app.screenshot``."""

import io
from pathlib import Path

from PIL import Image

from benchmarks.app.browser import CHROMIUM, chromium, running_page

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "page.png"


def main() -> None:
    if CHROMIUM is None:
        raise SystemExit("This needs chromium on PATH.")
    with running_page() as address, chromium() as browser:
        page = browser.new_page(viewport={"width": 1200, "height": 850})
        page.goto(address)
        page.click("a[data-value=size]")
        page.wait_for_selector("#size_result:not(.recalculating) img")
        page.mouse.click(0, 0)
        picture = Image.open(io.BytesIO(page.screenshot(animations="disabled")))
    PICTURE.parent.mkdir(exist_ok=True)
    picture.convert("RGB").quantize(256).save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
