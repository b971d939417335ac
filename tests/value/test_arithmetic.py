"""Estimates against their definitions, and influence values against numerical derivatives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smarterlearn import Regime, SMARTDesign, SMARTERValue, Stage
from smarterlearn._evaluation import evaluate, make_estimand
from smarterlearn._evaluation._variance._sandwich import influence
from smarterlearn.datasets import make_adhd, make_smarter
from smarterlearn.learning._score import fold_settings
from smarterlearn.trial import read_trial, structure
from tests.value.helpers import DESIGN, REGIMES, quiet, slow_models, slow_value, three_stages

pytestmark = quiet


def one_of_each_kind(data):
    """A row for each pattern of entry and missing columns, following "fixed" where one does."""
    follows = (data["A1"] == 1) & (data["A2"] != 1) & (data["A3"] != -1)
    ordered = data.iloc[np.argsort(~follows.to_numpy(), kind="stable")]
    kinds = ordered.isna().assign(joined2=ordered["joined2"], joined3=ordered["joined3"])
    return kinds.drop_duplicates().index


def influence_of(model, trial):
    result = evaluate(
        make_estimand(trial, structure.named_regimes(DESIGN, REGIMES)), model._settings()
    )
    values = influence(result.sample, result.solutions, result.assignment)
    if result.row is None:
        return values.level
    gaps = np.nan_to_num(trial.y - result.sample.trial.y[result.row])
    return values.level[:, result.row] + values.slope[:, result.row] * gaps


@pytest.mark.parametrize(
    ("discrete", "method"), [(True, "smarter"), (True, "aipw"), (True, "ipw"), (False, "smarter")]
)
def test_values_and_influence_match_the_definition(discrete, method):
    data, models = three_stages(900, 1, discrete), slow_models(discrete)
    model = SMARTERValue(DESIGN, REGIMES, method=method, cov_type="sandwich").fit(data, data["Y"])
    assert all(("cell" in text) == discrete for text in model.outcome_model_.values())
    ours = influence_of(model, read_trial(DESIGN, data, data["Y"]))
    assert_allclose(model.values_.covariance, ours @ ours.T, rtol=1e-10)
    ones = np.ones(len(data))
    for r, regime in enumerate(REGIMES):
        value = slow_value(data, regime, models, method, ones)
        assert model.values_.estimate.iloc[r] == pytest.approx(value, rel=1e-10)
        for i in one_of_each_kind(data)[r :: r + 1]:
            nudged = slow_value(data, regime, models, method, ones + 1e-6 * (data.index == i))
            assert ours[r, i] == pytest.approx((nudged - value) / 1e-6, abs=2e-8)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "aipw"},
        {"method": "aipw", "outcome_model": "A1 + A2", "propensity": {"A1": "X1", "A3": "X3"}},
        {"propensity": {"A1": "X1", "A2": "X2", "A3": "X3 + R"}},
    ],
    ids=["aipw", "aipw with a wrong model and estimated probabilities", "estimated probabilities"],
)
def test_influence_through_estimated_weights(settings):
    """In 30 copies of a trial, one person more or less is a central difference."""
    data, copies = three_stages(400, 2, False), 30
    trial = read_trial(DESIGN, data, data["Y"]).take(np.tile(np.arange(len(data)), copies))
    model = SMARTERValue(DESIGN, REGIMES, **settings)
    question, everyone = (
        make_estimand(trial, structure.named_regimes(DESIGN, REGIMES)),
        np.arange(trial.n),
    )
    ours = influence_of(model, trial)
    for i in one_of_each_kind(data)[::3]:
        more, fewer = (
            evaluate(question.take(rows), model._settings()).estimate
            for rows in (np.append(everyone, i), np.delete(everyone, i))
        )
        assert_allclose(ours[:, i], (more - fewer) / 2, rtol=2e-3, atol=1e-7)


def test_two_stage_variance_is_the_supplements():
    trial = make_smarter(300, 200, random_state=0)
    data = trial.data
    model = SMARTERValue(trial.design, "(1, -1)", cov_type="sandwich").fit(data, trial.y)
    first, follows = (data["A1"] == 1) & ~data["enriched"], (data["A1"] == 1) & (data["A2"] == -1)
    predicted = data["S1"].map(data[follows].groupby("S1")["Y"].mean())
    left = first & data["Y"].isna()
    weight = 4 * (first & follows) + 2 * left
    filled = data["Y"].fillna(predicted)
    value = np.average(filled, weights=weight)
    demand = (2 * left).groupby(data["S1"]).transform("sum")
    share = demand / follows.groupby(data["S1"]).transform("sum")
    terms = weight * (filled - value) + follows * share * (filled - predicted)
    assert model.values_.estimate.item() == pytest.approx(value, rel=1e-12)
    assert model.values_.std_error.item() == pytest.approx(np.linalg.norm(terms) / weight.sum())


@pytest.mark.parametrize("method", ["smarter", "ipw"])
def test_one_stage_gives_students_intervals(method):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"A": np.repeat(["a", "b"], [7, 12]), "Y": rng.normal(size=19)})
    design = SMARTDesign([Stage("A", ["a", "b"])])
    values = SMARTERValue(design, method=method).fit(data, data["Y"]).values_
    a, b = data["Y"][:7], data["Y"][7:]
    assert_allclose(values.df, [6, 11])
    assert_allclose(values.summary().iloc[0, 2:4], stats.ttest_1samp(a, 0).confidence_interval())
    assert values.pairwise().std_error.item() == pytest.approx(np.hypot(a.sem(), b.sem()))


def test_someone_alone_in_a_cell_brings_the_pooled_variance():
    data = pd.DataFrame({"S": [0, 0, 0, 1, 0, 0, 1, 1], "A": [1, 1, 1, 1, 2, 2, 2, 2]})
    y = np.array([1.0, 2, 3, 2, 0, 4, 1, 3])
    design = SMARTDesign([Stage("A", [1, 2], covariates=["S"])])
    values = SMARTERValue(design, method="aipw").fit(data, y).values_
    pooled = (2 + 8 + 2) / 4
    assert values.covariance.iloc[0, 0] == pytest.approx((5 / 8) ** 2 / 3 + (3 / 8) ** 2 * pooled)


@pytest.mark.parametrize("method", ["smarter", "aipw"])
@pytest.mark.parametrize("discrete", [True, False])
def test_copies_within_clusters_add_no_information(method, discrete):
    data = three_stages(700, 3, discrete).assign(site=np.arange(700))
    tripled = pd.concat([data] * 3)
    settings = {"method": method, "outcome_model": "auto" if discrete else "X1 + X2*A2 + A1 + A3"}
    clustered = SMARTDesign(DESIGN.stages, cluster="site")
    for cov_type in ("sandwich", "small_sample"):
        once = SMARTERValue(DESIGN, REGIMES, cov_type=cov_type, **settings).fit(data, data["Y"])
        thrice = SMARTERValue(clustered, REGIMES, cov_type=cov_type, **settings)
        thrice.fit(tripled, tripled["Y"])
        # The slight ridge of the weights' models counts for less in the larger table.
        tolerance = 5e-3 if method == "aipw" and not discrete else 1e-8
        if discrete and cov_type == "small_sample":
            tolerance = 5e-3  # The pooled variance for lone people has other degrees of freedom.
        assert_allclose(thrice.values_.std_error, once.values_.std_error, rtol=tolerance)
        # Clusters have degrees of freedom in exact form, so the reference is clusters of one.
        alone = SMARTERValue(clustered, REGIMES, cov_type=cov_type, **settings).fit(data, data["Y"])
        assert_allclose(thrice.values_.df, alone.values_.df, rtol=tolerance)


def test_a_column_of_the_designs_probabilities_changes_nothing():
    trial = make_smarter(200, 100, setting=2, random_state=1)
    first, second = trial.design.stages
    stage = Stage("A1", [1, -1], covariates=first.covariates, probability="p")
    data = trial.data.assign(p=0.5)
    expected = SMARTERValue(trial.design).fit(data, trial.y).values_
    found = SMARTERValue(SMARTDesign([stage, second])).fit(data, trial.y).values_
    assert_allclose(found.summary(), expected.summary(), rtol=1e-9)


@pytest.mark.filterwarnings("error")
def test_lenient_settings_make_do_with_tiny_folds():
    trial = make_adhd(200, 40, dropout=0.4, random_state=0)
    whole = read_trial(trial.design, trial.data, trial.data[trial.outcomes[-1]])
    ages = np.where(np.arange(whole.n) % 7, whole.columns["age"], np.nan)
    whole = replace(whole, columns=whole.columns | {"age": ages})
    regimes = {"first": Regime({"A1": 1, "A2": 1}), "second": Regime({"A1": -1, "A2": 1})}
    settings = fold_settings(trial.design, "smarter")
    parts = (whole.take(np.arange(i, whole.n, 48)) for i in range(48))
    folds = [evaluate(make_estimand(part, regimes), settings) for part in parts]
    estimates = np.array([fold.estimate for fold in folds])
    assert 0 < np.isnan(estimates).mean() < 0.5
    assert np.nanmin(whole.y) <= np.nanmin(estimates) <= np.nanmax(estimates) <= np.nanmax(whole.y)
