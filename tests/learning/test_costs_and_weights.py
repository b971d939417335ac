"""Costs, budgets and sample weights, against the same fits to changed data."""

import numpy as np
import pandas as pd
import pytest
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.learning.scoring import BUDGETED, COSTS
from smarterlearn import (
    ALearner,
    AutoLearner,
    CovariateTransformer,
    InputError,
    QLearner,
    SMARTDesign,
    Stage,
    TrialWarning,
)
from smarterlearn.model_selection import SMARTKFold, cross_val_value, value_scorer
from tests.learning.helpers import make_table

DESIGN = SMARTDesign.nonresponders_rerandomized(baseline=["X1"], intermediate=["X2"])
DATA = make_table(m=0)
WEIGHTS = np.random.default_rng(0).integers(4, size=300)
PRICES = {"A1": {1: 0.7, -1: 0}, "A2": {1: 0.1, -1: 0.9, None: 0.4}}
LINEAR = [QLearner(DESIGN), QLearner(DESIGN, doubly_robust=True), ALearner(DESIGN)]


def like(learner, **settings):
    return type(learner)(**learner.get_params(deep=False) | settings)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("learner", LINEAR)
def test_costs_are_as_if_taken_from_the_outcome(learner, sign):
    paid = DATA["A1"].map(PRICES["A1"]) + DATA["A2"].map(PRICES["A2"]).fillna(0.4)
    priced = like(learner, costs=PRICES, greater_is_better=sign > 0).fit(DATA, DATA["Y"])
    net = like(learner, greater_is_better=sign > 0).fit(DATA, DATA["Y"] - sign * paid)
    for stage in "A1", "A2":
        found, expected = (each.effects(DATA, stage) for each in (priced, net))
        np.testing.assert_allclose(found, expected, atol=1e-9)
        assert priced.describe(stage).startswith(net.describe(stage))
    if isinstance(learner, QLearner):
        limits = [each.bootstrap(20, random_state=0).effects(DATA, "A1") for each in (priced, net)]
        np.testing.assert_allclose(*limits, atol=1e-6)
    scorer = value_scorer(DESIGN, method="ipw")
    assert scorer(priced, DATA, DATA["Y"]) == pytest.approx(
        scorer(net, DATA, DATA["Y"] - sign * paid)
    )


@pytest.mark.parametrize("cls", [ALearner, AutoLearner])
def test_a_budget_is_kept_and_well_spent(cls):
    rng = np.random.default_rng(0)
    X, y = BUDGETED.draw(rng)
    learner = cls(BUDGETED.design, costs=COSTS, budget=0.8).fit(X, y)
    gain, cost = BUDGETED.truth(learner, rng, 4000)
    assert 0.78 < learner.cost_ <= 0.8
    assert cost == pytest.approx(0.8, abs=0.18)
    assert gain + 0.65 > 0.35
    assert like(learner, budget=3).fit(X, y).price_ == 0


def test_rows_over_budget_are_left_out_and_named():
    X, y = BUDGETED.draw(np.random.default_rng(0))
    learner = ALearner(BUDGETED.design, costs=COSTS, budget=1.0)
    values = cross_val_value(learner, X, y, cv=2, random_state=0)
    np.testing.assert_allclose(values.cost.estimate[["(0, 0)", "(1, 0)"]], [0, 1])
    assert "(0, 1) at 2, (1, 1) at 3" in " ".join(repr(values).split())


def test_budgets_that_cannot_be_met_or_spent():
    with pytest.raises(InputError, match="needs costs"):
        QLearner(DESIGN, budget=1).fit(DATA, DATA["Y"])
    with pytest.raises(InputError, match="lacks -1"):
        QLearner(DESIGN, costs={"A1": {1: 1}}).fit(DATA, DATA["Y"])
    with pytest.raises(InputError, match="below the cost of the cheapest"):
        QLearner(DESIGN, costs=PRICES, budget=0.1).fit(DATA, DATA["Y"])
    alike = QLearner(SMARTDesign([Stage("A1", [1, -1])]), costs={"A1": PRICES["A1"]}, budget=0.5)
    with pytest.warns(TrialWarning, match="lottery"):
        assert alike.fit(DATA, DATA["Y"]).cost_ == 0


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("observational", [False, True])
@pytest.mark.parametrize("learner", LINEAR)
def test_whole_weights_are_repeated_rows(learner, observational):
    first = Stage("A1", [1, -1], covariates=["X1"], observational=observational)
    learner = like(learner, design=SMARTDesign([first, DESIGN.stages[1]]))
    copies = DATA.loc[DATA.index.repeat(WEIGHTS)]
    weighted = like(learner).fit(DATA, DATA["Y"], sample_weight=WEIGHTS)
    expected = like(learner).fit(copies, copies["Y"]).effects(DATA, "A1")
    np.testing.assert_allclose(weighted.effects(DATA, "A1"), expected, atol=1e-8)


def test_weights_reach_a_search_with_routing_on_or_off():
    def scores(learner, scorer):
        folds = SMARTKFold(DESIGN, 2, random_state=0)
        search = GridSearchCV(learner, {"rewards": [None]}, scoring=scorer, cv=folds, refit=False)
        return search.fit(DATA, DATA["Y"], sample_weight=WEIGHTS + 1).cv_results_["mean_test_score"]

    off = scores(ALearner(DESIGN), value_scorer(DESIGN, method="dr"))
    with config_context(enable_metadata_routing=True):
        learner = ALearner(DESIGN).set_fit_request(sample_weight=True)
        scorer = value_scorer(DESIGN, method="dr")
        with pytest.warns(TrialWarning, match="scored without"):
            assert scores(learner, scorer) != off
        assert scores(learner, scorer.set_score_request(sample_weight=True)) == off


@pytest.mark.parametrize("method", ["dr", "smarter"])
def test_weights_carry_a_cross_validated_search_to_another_population(method):
    X, y = BUDGETED.draw(np.random.default_rng(0))
    design, high = BUDGETED.design, 1.0 * (X["x1"] > 0)
    pipeline = make_pipeline(CovariateTransformer(design, StandardScaler()), ALearner(design))
    search = GridSearchCV(pipeline, {"alearner__rewards": [None]}, cv=SMARTKFold(design, 2))
    values = cross_val_value(search, X, y, cv=2, method=method, sample_weight=high, random_state=0)
    truth = 2 * np.sqrt(2 / np.pi) + pd.Series([0, 0.2, 0.2, 0.65], values.estimate.index[1:])
    assert (abs(values.estimate[1:] - truth) < 3 * values.std_error[1:]).all()


def test_a_weighted_fit_has_no_bootstrap():
    learner = QLearner(DESIGN).fit(DATA, DATA["Y"], sample_weight=WEIGHTS)
    with pytest.raises(InputError, match="sample_weight"):
        learner.bootstrap()
