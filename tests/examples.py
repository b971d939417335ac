"""Runs the manual's Python and writes its results into the pages: python -m tests.examples [PAGE].

A page's `python` blocks run in order, in one namespace and an empty folder. What a block prints,
and any warning about the trial, goes in a `text` block under it. Each figure that it draws needs a
line `![caption](.../images/drawn/NAME.png)` under that, which the author writes.
"""

import argparse
import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from smarterlearn import TrialWarning

ROOT = Path(__file__).parents[1]
DRAWN = ROOT / "docs" / "images" / "drawn"
FOLDERS = ("docs", "docs/guides", "docs/methods", "docs/validation")
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<output>(?s:.*?))^```\n)?"
    r"(?P<images>(?:\n!\[.*\]\(.*images/drawn/.*\)\n)*)",
    re.MULTILINE,
)
IMAGE = re.compile(r"\]\((\S+\.png)\)$", re.MULTILINE)
FLOAT = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")
WIDTH = 100
DOTS_PER_INCH = 100
COLOURS = 256


@dataclass
class Example:
    """A block of Python: what its page shows, and what it gave when it ran."""

    line: int
    code: str
    shown: str
    images: list[Path]
    printed: str
    figures: list[Figure]


def pages():
    """Every page that has Python in it."""
    found = [page for folder in FOLDERS for page in sorted((ROOT / folder).glob("*.md"))]
    return [page for page in [ROOT / "README.md", *found] if blocks(page)]


def blocks(page):
    return list(EXAMPLE.finditer(page.read_text("utf-8")))


def images(page, block):
    return [(page.parent / name).resolve() for name in IMAGE.findall(block["images"])]


def run(page):
    """Run a page's blocks, and return an `Example` for each."""
    namespace = {"__name__": "page"}
    examples = []
    plt.close("all")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", WIDTH, "display.max_columns", 20),
    ):
        for block in blocks(page):
            line = block.string.count("\n", 0, block.start("code"))
            printed = _printed(compile("\n" * line + block["code"], page, "exec"), namespace)
            figures = [plt.figure(number) for number in plt.get_fignums()]
            plt.close("all")
            shown = block["output"] or ""
            examples.append(
                Example(line, block["code"], shown, images(page, block), printed, figures)
            )
    return examples


def _printed(code, namespace):
    def show(message, category, *where):
        if not issubclass(category, TrialWarning):
            raise message
        print(f"TrialWarning: {message}")

    with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
        warnings.simplefilter("always", TrialWarning)
        warnings.showwarning = show
        exec(code, namespace)
    return "".join(line.rstrip() + "\n" for line in stream.getvalue().rstrip().splitlines())


def agree(shown, printed):
    """Whether two outputs are the same, but for one unit in the last digit of their floats."""
    old, new = FLOAT.split(shown), FLOAT.split(printed)
    if old[::2] != new[::2]:
        return False
    for a, b in zip(map(Decimal, old[1::2]), map(Decimal, new[1::2]), strict=True):
        if abs(a - b) > Decimal(1).scaleb(min(a.as_tuple().exponent, b.as_tuple().exponent)):
            return False
    return True


def save(figure, path):
    """Write a figure with a palette, which makes its file a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH)
    path.parent.mkdir(exist_ok=True)
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def rewrite(page):
    """Replace a page's outputs and images with those of a fresh run."""
    examples = run(page)
    for example in examples:
        if len(example.figures) != len(example.images):
            raise SystemExit(
                f"{page}:{example.line} draws {len(example.figures)} figures and shows "
                f"{len(example.images)}. Give each a line ![caption](images/drawn/NAME.png)."
            )
        for figure, path in zip(example.figures, example.images, strict=True):
            save(figure, path)
    outputs = (example.printed for example in examples)

    def with_output(block):
        printed = next(outputs)
        output = f"\n```text\n{printed}```\n" if printed else ""
        return f"```python\n{block['code']}```\n{output}{block['images']}"

    page.write_text(EXAMPLE.sub(with_output, page.read_text("utf-8")), "utf-8", newline="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="by default, all of them")
    plt.switch_backend("Agg")
    for page in parser.parse_args().pages or pages():
        rewrite(page.resolve())
