"""Every estimator's formulas read a column under any name."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import ALearner, QLearner, SMARTDesign, SMARTERValue, Stage, WeightedReplicatedGEE


def results(dose, arm):
    rng = np.random.default_rng(3)
    X = pd.DataFrame({dose: rng.uniform(1, 3, 90), arm: rng.choice(["new", "usual"], 90)})
    y = (X[arm] == "new") * X[dose] + rng.normal(size=90)
    design = SMARTDesign([Stage(arm, ["new", "usual"], covariates=[dose])])
    history = f"log({dose}) + I(center({dose})**2)"
    both = f"C({arm}) * ({history})"
    gee = WeightedReplicatedGEE(design, formula=both, propensity={arm: history}).fit(X, y)
    value = SMARTERValue(design, method="aipw", outcome_model=both).fit(X, y)
    q = QLearner(design, formulas={arm: both}).fit(X, y)
    a = ALearner(design, blip={arm: history}, treatment_free={arm: history}).fit(X, y)
    return np.concatenate(
        [gee.mean().estimate, value.values_.estimate, q.coefficients_[arm], a.blips_[arm].estimate]
    )


@pytest.mark.parametrize(
    ("dose", "arm"), [("Sum", "Treatment"), ("log", "C"), ("dose_\N{MICRO SIGN}g", "I")]
)
def test_renaming_columns_changes_no_estimate(dose, arm):
    np.testing.assert_allclose(results(dose, arm), results("dose", "arm"))
