"""The simulations of Lu et al. (2016), in kind: table 6, figure 7 and the working correlation.

The paper's covariates and response rule are not public. These trials follow its appendix B without
covariates, with response decided by the change from baseline to week 12.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

from benchmarks.harness import Floats, Options, main, table
from benchmarks.trajectories.coverage import fit, true_auc
from smarterlearn import SMARTDesign, WeightedReplicatedGEE
from smarterlearn.datasets import make_autism

DESIGN = SMARTDesign.one_arm_rerandomized(start=12)
TIMES = [0, 12, 24, 36]
VISITS = [f"Y{time}" for time in TIMES]
EFFECT_SIZES = (0, 0.2, 0.5, 0.8)
MODELS = {
    "piecewise": None,
    "slope": "time:regime",
    "quadratic": "time:regime + I(time**2):regime",
}
#: The rise by week 12 that counts as response, which 60% of those with A1 = 1 reach.
_RESPONSE = 1.81 - 0.2533 * np.hypot(7, 10)
#: Differences of (1, 1) and of (-1) from (1, -1).
_CONTRASTS = np.array([[1, -1, 0], [0, -1, 1]])


def _draw(
    n: int, theta: float, rng: np.random.Generator, regime: tuple[int, int] | None
) -> pd.DataFrame:
    a1, a2 = rng.choice([1, -1], (2, n)) if regime is None else np.outer(regime, np.ones(n))
    errors = rng.normal(0, 10, (4, n))
    y0 = 29.5 + errors[0]
    y12 = 23.46 + 0.3 * y0 - a1 + errors[1]
    responded = y12 - y0 > _RESPONSE
    middle = 22.758 + 0.2 * y0 - 1.8 * a1 + 0.2 * y12 - theta * ~responded * (a1 + 1) * a2
    outcomes = y0, y12, middle + errors[2], 2 * middle - y12 + errors[3]
    return pd.DataFrame(
        {"A1": a1, "R": responded, "A2": a2} | dict(zip(VISITS, outcomes, strict=True))
    )


def _curves(theta: float) -> Floats:
    """Regimes by visits: the true means."""
    a1, a2 = np.array([[1, 1, -1], [1, -1, 0]])
    y12 = 23.46 + 0.3 * 29.5 - a1
    middle = 22.758 + 0.2 * 29.5 - 1.8 * a1 + 0.2 * y12 - theta * 0.4 * 2 * a2
    return np.column_stack([np.full(3, 29.5), y12, middle, 2 * middle - y12])


def _theta(effect_size: float) -> float:
    """The deflection that gives a standardized difference in AUC, found on 100,000 people."""

    def excess(theta: float) -> float:
        tables = (_draw(100_000, theta, np.random.default_rng(0), (1, a2)) for a2 in (1, -1))
        first, second = (np.trapezoid(each[VISITS], TIMES) for each in tables)
        return (second - first).mean() / np.sqrt((first.var() + second.var()) / 2) - effect_size

    return optimize.brentq(excess, 0, 20, xtol=1e-4) if effect_size else 0.0


def _contrasts(data: pd.DataFrame, formula: str | None) -> Floats:
    model = WeightedReplicatedGEE(DESIGN, times=TIMES, formula=formula, cov_type="sandwich")
    model.set_params(solver="batched").fit(data, data[VISITS])
    return _CONTRASTS @ model.auc(average=True).estimate.to_numpy()


def _three_models(n: int, theta: float, rng: np.random.Generator) -> Floats:
    data = _draw(n, theta, rng, None)
    return np.array([_contrasts(data, formula) for formula in MODELS.values()])


def table_6(options: Options) -> None:
    thetas, rows = {size: _theta(size) for size in EFFECT_SIZES}, []
    for n in (100, 300):
        for size, theta in thetas.items():
            truth = _CONTRASTS @ np.trapezoid(_curves(theta), TIMES) / 36
            errors = options.run(f"6 {n} {size}", partial(_three_models, n, theta), 300) - truth
            bias, squared = 100 * errors.mean(axis=0), (errors**2).mean(axis=0)
            cells = [
                [
                    " / ".join(f"{b:.0f}" for b in bias[:, j]),
                    " / ".join(f"{r:.2f}" for r in squared[1:, j] / squared[0, j]),
                ]
                for j in range(2)
            ]
            noise = 100 * errors.std(axis=0).max() / np.sqrt(len(errors))
            rows.append([n, size, f"{truth[0]:.2f}", *cells[0], *cells[1], f"{noise:.0f}"])
    header = ["n", "effect size", "true Δ1", "bias of Δ1", "MSE ratio", "bias of Δ2", "MSE ratio"]
    title = f"Bias × 100 ({' / '.join(MODELS)}) and MSE over the piecewise model's, AUC / 36"
    table(title, [*header, "largest MC error of a bias"], rows)


def figure_7(options: Options) -> None:
    names = [regime.name for regime in DESIGN.embedded_regimes()]
    curves = {size: _curves(_theta(size)) for size in EFFECT_SIZES}
    rows = [[size, *(" ".join(f"{v:.1f}" for v in c) for c in curves[size])] for size in curves]
    table("True means at weeks 0, 12, 24 and 36", ["effect size", *map(str, names)], rows)
    if options.figure is None:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 2.8), layout="constrained")
    for ax, (size, means) in zip(figure.subplots(1, 4, sharey=True), curves.items(), strict=True):
        for name, mean, style in zip(names, means, ("-", "--", ":"), strict=True):
            ax.plot(TIMES, mean, style, label=name)
        ax.set(title=f"Effect size {size}", xlabel="Week", xticks=TIMES)
    figure.axes[0].set_ylabel("Mean outcome")
    figure.axes[0].legend(frameon=False)
    figure.savefig(options.figure)


def _working(rho: float, rng: np.random.Generator) -> Floats:
    trial = make_autism(200, rho=rho, random_state=rng)
    names = "independence", "exchangeable", "ar1"
    areas = [fit(trial, correlation=name, cov_type="sandwich").auc().estimate for name in names]
    return (np.array(areas) - true_auc(trial)) @ _CONTRASTS.T


def working_correlation(options: Options) -> None:
    rows = []
    for rho in (0, 0.3, 0.6, 0.9):
        squares = options.run(f"working {rho}", partial(_working, rho), 500) ** 2
        means = squares.mean(axis=0)
        ratios = means[0] / means[1:]
        relative = squares[:, :1] / means[0] - squares[:, 1:] / means[1:]
        noise = ratios * relative.std(axis=0) / np.sqrt(len(squares))
        rows.append(
            [rho, *(f"{r:.2f} ± {e:.2f}" for r, e in zip(ratios.T.flat, noise.T.flat, strict=True))]
        )
    header = ["true AR(1)", "Δ1, exchangeable", "Δ1, ar1", "Δ2, exchangeable", "Δ2, ar1"]
    table("MSE under independence over MSE with a working correlation, n = 200", header, rows)


if __name__ == "__main__":
    main(__doc__, {study.__name__: study for study in (table_6, figure_7, working_correlation)})
