"""The gallery's three case studies, from the simulated table to the areas and their contrasts."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.integrate import simpson
from sklearn.base import clone

from smarterlearn import TrialWarning

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


@pytest.mark.parametrize(
    ("name", "regimes", "terms"), [("autism", 3, 7), ("adhd", 4, 13), ("extend", 8, None)]
)
def test_case_study(name, regimes, terms):
    example = runpy.run_path(str(EXAMPLES / f"plot_{name}.py"))
    assert len(pyplot.gca().lines) >= regimes
    pyplot.close("all")
    trial, model, areas = example["trial"], example["model"], example["areas"]
    integrate = simpson if name == "extend" else np.trapezoid
    truth = integrate(trial.trajectories, x=trial.times) / np.ptp(trial.times)
    pairs = np.triu_indices(regimes, 1)
    for result, true in [(areas, truth), (areas.pairwise(), truth[pairs[0]] - truth[pairs[1]])]:
        table = result.summary(alpha=0.01, adjust="bonferroni")
        assert ((table["ci_low"] < true) & (true < table["ci_high"])).all()
    assert terms in (None, len(model.coefficients_))
    assert "Rubin's rules over 20 imputations" in repr(areas)
    assert "estimated weights" in repr(areas)
    # Imputing must keep the correlation that the observed visits show.
    observed = clone(example["gee"]).set_params(propensity=None, solver="batched")
    with pytest.warns(TrialWarning):
        observed.fit(trial.data, trial.data[trial.outcomes])
    imputed = np.mean([fit.rho_ for fit in model.estimators_])
    assert imputed == pytest.approx(observed.rho_, abs=0.05)
