"""A drafted plan to all its files, over the import of the libraries that any analysis needs.

Run ``python -m benchmarks.speed.paper adhd_2023.csv``. Each job is a fresh process, timed by the
processor time that it used, and the two take turns.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET = 1.6
IMPORTS = "import sklearn.linear_model, pandas, statsmodels.api, matplotlib.pyplot"
COLUMNS = "--treatments A1 A2 --given R --outcome Y0 Y1 Y2"


def _seconds(*arguments: str) -> float:
    # An installed package has its bytecode, so the first run must be allowed to write ours.
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    before = os.times()
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])


def report(data: Path, repeats: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        _seconds("-m", "smarterlearn", "draft", str(data), *COLUMNS.split(), "--output", folder)
        plan, paper = str(Path(folder, "plan.toml")), Path(folder, "paper")
        command = [
            "-m",
            "smarterlearn",
            "report",
            str(data),
            "--plan",
            plan,
            "--output",
            str(paper),
        ]
        times = [(_seconds(*command), _seconds("-c", IMPORTS)) for _ in range(repeats + 1)][1:]
        figures = len(list(paper.glob("figures/*.svg")))
    ours, imports = (statistics.median(each) for each in zip(*times, strict=True))
    print("| Figures | Report, seconds | Imports, seconds | Ratio |")
    print("| --: | --: | --: | --: |")
    print(f"| {figures} | {ours:.2f} | {imports:.2f} | {ours / imports:.2f} |")
    if ours / imports > TARGET:
        print(f"\nThe ratio misses its target of {TARGET}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time a plan from the export to all its files.")
    parser.add_argument("data", type=Path, help="the ADHD example data, with Y0, Y1 and Y2")
    parser.add_argument("--repeats", type=int, default=5)
    settings = parser.parse_args()
    report(settings.data, settings.repeats)
