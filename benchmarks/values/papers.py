"""The simulations of Liu, Wang and Zeng's paper, slides and supplement, beside their figures."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Floats, Options, table
from smarterlearn import SMARTERValue
from smarterlearn.datasets import make_smarter

N = 800
RATIOS = (0.5, 1, 2)
GRID = list(itertools.product((0, 0.5), RATIOS))
STRENGTHS = (0, 0.2, 0.4, 0.6, 0.8)
#: The optimal regime, and its difference from (-1, 1).
WEIGHTS = np.array([[1, 0], [1, -1]])
TRUTH = {1: np.array([5 / 3] * 2), 2: 1.6540390524 - np.array([0, 0.5])}
QUANTITIES = ("value", "difference")
#: By setting. The slides state scenario 2 for the first setting, and none for the second.
SLIDES_SCENARIO = {1: 2, 2: 1}

# Published figures in thousandths, in the order of GRID: estimate, mean SE, SD, coverage.
PAPER = {
    (1, 1, 0): "1667 115 111 910, 1668 83 80 936, 1668 61 57 933, 1665 85 84 953, 1665 77 78 945, "
    "1664 70 70 949",
    (1, 2, 0): "1660 123 109 937, 1664 88 75 940, 1667 65 57 938, 1662 85 83 948, 1665 77 77 943, "
    "1664 71 70 949",
    (1, 1, 1): "1669 161 156 911, 1668 115 111 925, 1669 83 77 929, 1669 116 117 950, "
    "1668 105 107 944, 1666 95 96 953",
    (1, 2, 1): "1661 173 154 930, 1665 122 111 929, 1665 88 78 944, 1665 117 115 954, "
    "1669 107 106 949, 1666 96 96 951",
    (2, 1, 0): "1653 114 112 903, 1655 83 79 923, 1657 61 58 926, 1653 84 84 948, 1655 77 74 958, "
    "1653 70 72 945",
    (2, 2, 0): "1651 127 113 929, 1654 92 82 944, 1654 67 60 950, 1653 85 84 952, 1655 78 75 956, "
    "1653 71 71 944",
    (2, 1, 1): "1158 172 147 945, 1154 127 109 954, 1157 96 83 959, 1159 124 124 941, "
    "1155 115 114 947, 1152 107 104 960",
    (2, 2, 1): "1155 177 147 950, 1152 130 106 963, 1150 98 83 963, 1158 124 124 939, "
    "1156 116 114 946, 1153 108 105 953",
}
SLIDES = {
    (1, 0): "1668 100 100 943, 1663 73 72 955, 1669 54 53 957, 1663 82 82 944, 1664 75 74 948, "
    "1665 69 68 948",
    (1, 1): "1672 147 147 946, 1665 106 108 946, 1667 77 75 953, 1667 115 116 946, "
    "1668 104 104 954, 1667 95 94 944",
    (2, 0): "1653 105 114 924, 1650 78 79 941, 1658 58 59 948, 1653 84 84 942, 1656 77 74 955, "
    "1653 70 71 939",
    (2, 1): "1160 174 191 921, 1147 127 138 929, 1157 95 96 950, 1159 135 134 953, "
    "1156 123 121 956, 1153 112 112 950",
}
# The published efficiency over a SMART of N people without dropout, with the same keys and order.
PAPER_EFFICIENCY = {
    (1, 1, 0): (0.527, 1.019, 1.975, 0.891, 1.039, 1.284),
    (1, 2, 0): (0.546, 1.151, 1.969, 0.905, 1.048, 1.300),
    (1, 1, 1): (0.497, 0.971, 2.026, 0.818, 0.979, 1.231),
    (1, 2, 1): (0.504, 0.978, 1.987, 0.852, 1.000, 1.225),
    (2, 1, 0): (0.527, 1.007, 1.915, 0.896, 1.127, 1.240),
    (2, 2, 0): (0.519, 0.936, 1.758, 0.887, 1.113, 1.245),
    (2, 1, 1): (0.733, 1.258, 2.287, 1.018, 1.150, 1.394),
    (2, 2, 1): (0.735, 1.319, 2.280, 1.032, 1.150, 1.367),
}
SLIDES_EFFICIENCY = {
    (1, 0): (0.647, 1.230, 2.316, 0.946, 1.141, 1.353),
    (1, 1): (0.557, 1.040, 2.157, 0.845, 1.040, 1.269),
    (2, 0): (0.504, 1.011, 1.812, 0.901, 1.150, 1.243),
    (2, 1): (0.435, 0.778, 1.719, 0.876, 1.016, 1.206),
}
# By strength, then by ratio.
SUPPLEMENT = {
    "informative_dropout": "1667 84 87 938, 1667 73 79 920, 1668 69 72 946, 1734 83 83 868, "
    "1730 79 74 880, 1725 70 71 881, 1782 87 80 755, 1776 78 72 717, 1768 74 70 739, "
    "1810 85 78 619, 1804 81 70 625, 1794 73 68 603, 1824 87 76 579, 1819 79 69 529, "
    "1807 76 67 554",
    "enrichment_shift": "1667 84 87 936, 1667 76 79 930, 1668 70 72 944, 1697 84 86 921, "
    "1711 76 77 896, 1719 70 69 880, 1731 84 87 872, 1756 77 78 786, 1772 71 70 672, "
    "1764 85 87 781, 1800 78 79 603, 1825 72 72 407, 1798 86 88 661, 1844 79 80 396, "
    "1879 73 74 181",
}
FIGURES = ["estimate", "mean SE", "SD", "coverage, %"]


def published(text: str) -> Floats:
    """Rows of estimate, mean standard error, standard deviation and coverage."""
    return np.array([row.split() for row in text.split(",")], dtype=float) / 1000


def _trial(settings: dict[str, Any], methods: tuple[str, ...], rng: np.random.Generator) -> Floats:
    """Methods by quantities by (estimate, standard error), with the paper's plain sandwich."""
    trial = make_smarter(N, random_state=rng, **settings)
    regimes, y, results = trial.regimes, trial.y, []
    for method in methods:
        model = SMARTERValue(trial.design, regimes, method=method, cov_type="sandwich")
        values = model.fit(trial.data, y).values_
        variance = (WEIGHTS @ values.covariance.to_numpy() @ WEIGHTS.T).diagonal()
        results.append(np.column_stack([WEIGHTS @ values.estimate.to_numpy(), np.sqrt(variance)]))
    return np.array(results)


def _study(options: Options, replicates: int, *methods: str, **settings: Any) -> Floats:
    """Methods by quantities by `FIGURES`."""
    runs = options.run(repr(settings), partial(_trial, settings, methods), replicates)
    estimate, std_error = runs[..., 0], runs[..., 1]
    covers = np.abs(estimate - TRUTH[settings.get("setting", 1)]) <= 1.959964 * std_error
    figures = estimate.mean(0), std_error.mean(0), estimate.std(0, ddof=1), covers.mean(0)
    return np.stack(figures, axis=-1)


def _beside(ours: Floats, theirs: Floats) -> list[str]:
    pairs = [f"{a:.3f} ({b:.3f})" for a, b in zip(ours[:3], theirs[:3], strict=True)]
    return [*pairs, f"{100 * ours[3]:.1f} ({100 * theirs[3]:.1f})"]


def _efficiency(complete: Floats, ours: Floats, theirs: float) -> str:
    """The variance in a SMART without dropout over that with dropout and enrichment."""
    return f"{(complete[2] / ours[2]) ** 2:.3f} ({theirs:.3f})"


def tables(options: Options) -> None:
    """Tables 3 and 4 of the paper, and the two of the slides."""
    for setting in (1, 2):
        complete = _study(options, 1000, "smarter", m=0, completion=1, setting=setting)[0]
        ours = {
            (scenario, completion, ratio): _study(
                options,
                1000,
                "smarter",
                m=int(ratio * N),
                completion=completion,
                setting=setting,
                scenario=scenario,
            )[0]
            for scenario in (1, 2)
            for completion, ratio in GRID
        }
        for q, quantity in enumerate(QUANTITIES):
            rows = [
                [
                    *point,
                    scenario,
                    *_beside(ours[scenario, *point][q], published(PAPER[setting, scenario, q])[i]),
                    _efficiency(
                        complete[q],
                        ours[scenario, *point][q],
                        PAPER_EFFICIENCY[setting, scenario, q][i],
                    ),
                ]
                for i, point in enumerate(GRID)
                for scenario in (1, 2)
            ]
            header = ["completion", "m / n", "scenario", *FIGURES, "efficiency"]
            table(f"Table {setting + 2}, {quantity}", header, rows)
        alike = [ours[SLIDES_SCENARIO[setting], *point] for point in GRID]
        rows = [
            [
                name,
                *point,
                *_beside(alike[i][q], published(SLIDES[setting, q])[i]),
                _efficiency(complete[q], alike[i][q], SLIDES_EFFICIENCY[setting, q][i]),
            ]
            for q, name in enumerate(QUANTITIES)
            for i, point in enumerate(GRID)
        ]
        header = ["quantity", "completion", "m / n", *FIGURES, "efficiency"]
        table(f"Slides, setting {setting}", header, rows)


def precision(options: Options) -> None:
    """The variance of the paper's estimator over that of aipw, in setting 1."""
    rows = []
    for ratio in RATIOS:
        ours = _study(options, 3000, "smarter", "aipw", m=int(ratio * N), completion=0.5)
        smarter, aipw = ours[:, 0]
        spreads = f"{smarter[2]:.3f}", f"{aipw[2]:.3f}", f"{(smarter[2] / aipw[2]) ** 2:.2f}"
        rows.append([ratio, *spreads, f"{aipw[0]:.3f}", f"{100 * aipw[3]:.1f}"])
    header = ["m / n", "SD, smarter", "SD, aipw", "variance ratio", "mean, aipw", "coverage, %"]
    table("Precision of aipw", header, rows)


def supplement(options: Options) -> None:
    """The supplement's tables 1 and 2, whose coverage is its figures 1 and 2."""
    points, coverage = list(itertools.product(STRENGTHS, RATIOS)), {}
    for number, (violation, text) in enumerate(SUPPLEMENT.items(), 1):
        fixed: dict[str, Any] = {"completion": 0.5, "enrichment_shares": (1 / 3,) * 3}
        ours = np.array(
            [
                _study(options, 500, "smarter", "aipw", m=int(r * N), **fixed, **{violation: a})[
                    :, 0
                ]
                for a, r in points
            ]
        )
        rows = [
            [*point, *_beside(smarter, theirs), f"{100 * aipw[3]:.1f}"]
            for point, (smarter, aipw), theirs in zip(points, ours, published(text), strict=True)
        ]
        header = ["a", "m / n", *FIGURES, "coverage of aipw, %"]
        table(f"Supplement, table {number}: {violation.replace('_', ' ')}", header, rows)
        coverage[violation] = ours[:, 0, 3], published(text)[:, 3]
    if options.figure:
        _draw(coverage, options.figure)


def _draw(coverage: dict[str, tuple[Floats, Floats]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for ax, (violation, (ours, theirs)) in zip(panels, coverage.items(), strict=True):
        for i, ratio in enumerate(RATIOS):
            ax.plot(STRENGTHS, 100 * ours[i::3], color=f"C{i}", label=f"m / n = {ratio}")
            ax.plot(STRENGTHS, 100 * theirs[i::3], "o", color=f"C{i}", fillstyle="none")
        ax.axhline(95, color="0.6", linewidth=0.8, linestyle=":")
        ax.set(
            title=violation.replace("_", " ").capitalize(), xlabel="Strength a", xticks=STRENGTHS
        )
    panels[0].set(ylabel="Coverage of 95% intervals, %", ylim=(0, 100))
    panels[0].legend(title="Lines: ours. Circles: published.", frameon=False, alignment="left")
    figure.savefig(path, dpi=110)
