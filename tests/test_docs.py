"""The Python in the README and the manual runs, and gives the results that its page shows."""

import pytest

from tests import examples

LARGEST_IMAGE = 60_000
REMEDY = "Run python -m tests.examples, and read what it changes."


@pytest.mark.parametrize("page", examples.pages(), ids=lambda page: page.stem)
def test_page_shows_what_its_python_gives(page):
    for example in examples.run(page):
        where = f"{page.name}, line {example.line}. {REMEDY}"
        if not examples.agree(example.shown, example.printed):
            assert example.shown == example.printed, where
        assert len(example.figures) == len(example.images), where
        for figure in example.figures:
            figure.draw_without_rendering()
            assert figure.axes, where


def test_drawn_images_are_those_that_the_pages_show():
    shown = [
        path
        for page in examples.pages()
        for block in examples.blocks(page)
        for path in examples.images(page, block)
    ]
    assert sorted(shown) == sorted(examples.DRAWN.resolve().glob("*.png"))
    assert [path.name for path in shown if path.stat().st_size > LARGEST_IMAGE] == []


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("mean 1.250 of 30, p 2.0e-05", True),
        ("mean 1.249 of 30, p 2.1e-05", True),
        ("mean 1.252 of 30, p 2.0e-05", False),
        ("mean -1.250 of 30, p 2.0e-05", False),
        ("mean 1.250 of 31, p 2.0e-05", False),
        ("mean 1.250 of 30, p 2.0e-06", False),
        ("Mean 1.250 of 30, p 2.0e-05", False),
        ("mean 1.250 of 30", False),
    ],
)
def test_only_a_last_digit_may_differ(printed, same):
    assert examples.agree("mean 1.250 of 30, p 2.0e-05", printed) is same


def test_rewriting_replaces_adds_and_removes_results(tmp_path):
    def block(language, text):
        return f"```{language}\n{text}\n```\n"

    first, silent = block("python", "print(1 + 1)"), block("python", "x = 3")
    last = block("python", "import matplotlib.pyplot as plt\nplt.plot([x])\nprint(x)")
    image, stale = "![A point](images/drawn/point.png)\n", block("text", "stale")
    (tmp_path / "images").mkdir()
    page = tmp_path / "page.md"
    page.write_text("\n".join([first, stale, "Words.\n", silent, stale, last, image]))

    examples.rewrite(page)

    fresh = [first, block("text", 2), "Words.\n", silent, last, block("text", 3), image]
    assert page.read_text() == "\n".join(fresh)
    assert (tmp_path / "images" / "drawn" / "point.png").exists()
