"""The cells of the study: a kind of trial, an analysis, and a number of trials."""

from itertools import product
from typing import NamedTuple

from benchmarks.coverage.trials import Setting

MAIN = ("normal", "rare", "counts", "costs")
SIZES = (60, 150, 300)


class Cell(NamedTuple):
    analysis: str
    setting: Setting
    trials: int

    @property
    def name(self) -> str:
        s = self.setting
        size = f"{s.clusters} clusters" if s.clusters else f"n = {s.n}"
        return " | ".join([self.analysis, s.outcome, size, s.dropout, s.shape or "-"])


def _one_outcome() -> list[Setting]:
    crossed = [Setting(*cell) for cell in product(MAIN, SIZES, ("none", "path", "covariate"))]
    clustered = [
        Setting(outcome, n, dropout, clusters)
        for outcome in MAIN
        for n, clusters, dropout in ((240, 16, "none"), (300, 30, "none"), (300, 30, "path"))
    ]
    enriched = [Setting(outcome, 150, "enriched") for outcome in MAIN]
    others = [Setting(*cell) for cell in product(("common", "costs with zeros"), (60, 150))]
    return [*crossed, *clustered, *enriched, *others]


_AIPW = [
    *(Setting(outcome, 150, "covariate") for outcome in MAIN),
    Setting("rare", 60, "path"),
    Setting("rare", 150, "enriched"),
    Setting("normal", 240, clusters=16),
    Setting("normal", 300, "path", clusters=30),
]

CELLS = [
    *(Cell("value", s, 400 if s.dropout == "covariate" else 600) for s in _one_outcome()),
    *(Cell("aipw", s, 400) for s in _AIPW),
]
