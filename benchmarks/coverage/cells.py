"""The cells of the study: a kind of trial, an analysis, and a number of trials."""

from itertools import product
from typing import NamedTuple

from benchmarks.coverage.trials import SHAPES, Setting

MAIN = ("normal", "rare", "counts", "costs")
SIZES = (60, 150, 300)


class Cell(NamedTuple):
    analysis: str
    setting: Setting
    trials: int
    #: Whether it is cheap enough to get more trials when a figure is in doubt.
    repeatable: bool = True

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

#: Every outcome meets every size and every shape, as in a Latin square.
_COMPLETE = [
    *(
        Setting(outcome, n, shape=list(SHAPES)[(i + j) % 3])
        for (i, outcome), (j, n) in product(enumerate(MAIN), enumerate(SIZES))
    ),
    Setting("normal", 240, clusters=16, shape="fading"),
    Setting("normal", 300, clusters=30, shape="plateau"),
    Setting("rare", 300, clusters=30, shape="straight"),
    Setting("counts", 300, clusters=30, shape="fading"),
]
#: Each of these trials is imputed 20 times over, so there are few.
_IMPUTED = [
    Setting("normal", 60, "missed", shape="fading"),
    Setting("normal", 300, "visit", shape="plateau"),
    Setting("normal", 300, "visit", clusters=30, shape="straight"),
    Setting("rare", 150, "visit", shape="fading"),
    Setting("counts", 60, "visit", shape="plateau"),
    Setting("costs", 150, "visit", shape="straight"),
]
_GEE = [
    *(Setting(outcome, 60, shape="straight") for outcome in MAIN),
    Setting("normal", 150, "missed", shape="straight"),
    Setting("normal", 300, clusters=30, shape="straight"),
    Setting("normal", 150, shape="plateau"),
    Setting("normal", 150, shape="fading"),
    Setting("normal", 150, "visit", shape="straight"),
]

CELLS = [
    *(Cell("value", s, 400) for s in _one_outcome()),
    *(Cell("aipw", s, 300) for s in _AIPW),
    *(Cell("analyze", s, 200) for s in _COMPLETE),
    *(Cell("analyze", s, 100, repeatable=False) for s in _IMPUTED),
    *(Cell("gee", s, 200) for s in _GEE),
]
