"""Main effects, as averages over the embedded regimes."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, WeightedReplicatedGEE
from smarterlearn.datasets import make_autism
from tests.trajectories.helpers import TIMES, fit, make_table

FREE = {"trajectory": "saturated", "covariates": []}


def test_main_effects_average_the_regimes():
    model = fit(make_table())
    for summary, by_regime in {
        "final": model.mean(),
        "average": model.auc(average=True),
        "change": model.change(),
    }.items():
        for stage, signs in {"A1": [1, 1, -1, -1], "A2": [1, -1, 1, -1]}.items():
            expected = by_regime.contrast(pd.Series(signs, by_regime.estimate.index) / 2)
            found = model.main_effect(stage, summary=summary)
            np.testing.assert_allclose(found.summary(), expected.summary())
    assert list(model.option_means().n) == [40, 40]
    with pytest.raises(InputError, match="average"):
        model.main_effect(summary="averge")


def test_a_main_effect_follows_the_designs_proportions():
    second = Stage("A2", {0: {1: 0.8, -1: 0.2}, 1: None}, given="R", start=2)
    table = make_table(2000)
    table["A2"] *= np.where(
        table["A2"] == 1, 1, np.random.default_rng(0).choice([1, -1], 2000, p=[0.4, 0.6])
    )
    table["Y3"] += 3 * table["A2"].fillna(0)
    design = SMARTDesign([Stage("A1", [1, -1]), second])
    means = fit(table, design, times=TIMES, **FREE).option_means()
    np.testing.assert_allclose(means.estimate, table.groupby("A1")["Y3"].mean()[[1, -1]], atol=0.1)
    assert list(means.estimate.index) == list(
        SMARTERValue(design).fit(table, table["Y3"]).option_means().estimate.index
    )


def test_a_main_effect_where_one_arm_is_randomized_again():
    trial = make_autism(100, random_state=0)
    model = WeightedReplicatedGEE(trial.design, times=trial.times).fit(
        trial.data, trial.data[trial.outcomes]
    )
    means = model.mean()
    first = means.contrast({"(1, 1)": 0.5, "(1, -1)": 0.5, "(-1)": -1})
    np.testing.assert_allclose(model.main_effect().summary(), first.summary())
    second = means.contrast("(1, 1)", "(1, -1)", scale="ratio")
    np.testing.assert_allclose(model.main_effect("A2", scale="ratio").summary(), second.summary())
