"""How long the planning page takes from a keystroke to its new result, in Chromium.

Run as ``python -m benchmarks.app.updates``. The time includes the 0.25 s for which the page waits
to see whether typing has stopped.
"""

import argparse
import os
import statistics
from typing import Any

from benchmarks.app.browser import CHROMIUM, chromium, running_page

#: A name, the tab, the choices to make first, the field to type in, and its first value.
UPDATES = [
    ("Design", "design", {}, "b_rate", 0.3),
    ("Allocation, budget", "allocation", {}, "budget", 90_000),
    ("Allocation, maximin", "allocation", {"criterion": "maximin"}, "budget", 80_000),
    ("Enrichment", "enrichment", {}, "enrichment_dropout", 0.3),
    ("Sample size, two regimes", "size", {}, "size_effect", 0.3),
    ("Sample size, global test", "size", {"aim": "global"}, "spread", 0.3),
    ("Sample size, best regime", "size", {"aim": "best"}, "lag", 0.3),
    ("Sample size, pilot", "size", {"aim": "pilot"}, "certainty", 0.7),
    ("Take away, all three plans afresh", "takeaway", {}, "a_rate", 0.2),
]
SHAPES = {"nonresponders": "4 regimes", "everyone": "8 regimes"}

_TIME_ONE = """([tab, id, value]) => new Promise((resolve) => {
    const start = performance.now(), field = document.getElementById(id);
    const observer = new MutationObserver(() => {
        observer.disconnect();
        requestAnimationFrame(() => resolve((performance.now() - start) / 1000));
    });
    observer.observe(document.getElementById(`${tab}_result`), {childList: true});
    field.value = value;
    field.dispatchEvent(new Event("input", {bubbles: true}));
})"""
_IDLE = """(tab) => document.querySelector(`#${tab}_result:not(.recalculating) h2`)
    && !document.documentElement.classList.contains("shiny-busy")"""


def time_shape(page: Any, shape: str, repeats: int) -> list[list[float]]:
    """The seconds that each update takes, `repeats` times."""
    page.check(f"input[name=shape][value={shape}]")
    times = []
    for _, tab, choices, field, value in UPDATES:
        page.click(f"a[data-value={tab}]")
        for name, choice in choices.items():
            page.check(f"input[name={name}][value={choice}]")
        # The result of those clicks must not be taken for that of the first keystroke.
        page.wait_for_timeout(2000)
        page.wait_for_function(_IDLE, arg=tab)
        values = [round(value * (1 + 0.01 * i), 4) for i in range(repeats)]
        times.append([page.evaluate(_TIME_ONE, [tab, field, value]) for value in values])
        if page.locator(f"#{tab}_result :is(.problems, .notice)").count():
            raise RuntimeError(f"The {tab} tab has no full result, so nothing was timed.")
    return times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=7, help="updates timed per row")
    repeats = parser.parse_args().repeats
    if CHROMIUM is None:
        raise SystemExit("This needs chromium on PATH.")
    columns = []
    with running_page() as address, chromium() as browser:
        for shape in SHAPES:
            page = browser.new_page()
            page.goto(address)
            columns.append(time_shape(page, shape, repeats))
            page.close()
    print(f"Seconds: median (slowest) of {repeats}, on {os.cpu_count()} cores.\n")
    print(f"| Update | {' | '.join(SHAPES.values())} |\n| --- | --- | --- |")
    for update, *cells in zip(UPDATES, *columns, strict=True):
        figures = [f"{statistics.median(times):.2f} ({max(times):.2f})" for times in cells]
        print(f"| {update[0]} | {' | '.join(figures)} |")


if __name__ == "__main__":
    main()
