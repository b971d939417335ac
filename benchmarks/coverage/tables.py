"""The study's totals as Markdown."""

import math
from typing import Any, NamedTuple

from benchmarks.coverage.cells import CELLS
from benchmarks.harness import table

_INTERVALS = ("means", "same start", "other pairs", "main effect")
_TITLES = {
    "value": "One outcome, `SMARTERValue`",
    "aipw": 'One outcome, `SMARTERValue(method="aipw")`',
    "analyze": "Five visits, `analyze`",
    "gee": "Five visits, `WeightedReplicatedGEE`",
}


class Share(NamedTuple):
    """A percentage and its Monte Carlo error."""

    value: float
    error: float
    is_size: bool

    @classmethod
    def of(cls, measure: str, count: int, total: float, squares: float) -> "Share":
        mean = total / count
        error = math.sqrt(max(squares / count - mean**2, 0) / max(count - 1, 1))
        return cls(round(100 * mean, 1), 100 * error, measure.endswith("size"))

    @property
    def outside(self) -> bool:
        return self.value > 6.5 if self.is_size else not 92 <= self.value <= 98

    @property
    def doubtful(self) -> bool:
        """Whether it is on the unsafe side of a target, by less than twice its error."""
        return 0 < (self.value - 6.5 if self.is_size else 92 - self.value) < 2 * self.error

    def __str__(self) -> str:
        return f"**{self.value:.1f}** ± {self.error:.1f}" if self.outside else f"{self.value:.1f}"


def shares_of(totals: dict[str, Any]) -> dict[str, Share]:
    return {m: Share.of(m, *sums) for m, sums in totals["measures"].items() if m != "refused"}


def print_tables(results: dict[str, Any]) -> None:
    """A table for each analysis. Figures outside the targets are bold, with their errors."""
    for analysis, title in _TITLES.items():
        rows, shaped = [], analysis in ("analyze", "gee")
        for cell in (c for c in CELLS if c.analysis == analysis and c.name in results):
            totals = results[cell.name]
            shares = shares_of(totals)
            refused = round(totals["measures"]["refused"][1])
            trials = f"{totals['trials']}{f' ({refused})' * bool(refused)}"
            for result in ("final", "average"):
                if f"{result}: means" in shares:
                    found = [shares.get(f"{result}: {m}", "") for m in (*_INTERVALS, "size")]
                    setting = cell.name.split(" | ")[1 : 4 + shaped]
                    rows.append([*setting, *[result] * shaped, *found, trials])
        header = ["outcome", "trial", "dropout", *["shape", "result"] * shaped]
        if rows:
            table(title, [*header, *_INTERVALS, "size", "trials"], rows)
