import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from smarterlearn import (
    ALearner,
    InputError,
    SMARTDesign,
    SMARTERValue,
    Stage,
    TrialWarning,
    WeightedReplicatedGEE,
)
from smarterlearn._models import assignment_probabilities
from smarterlearn.impute import MultipleImputation
from smarterlearn.inference import resample
from smarterlearn.model_selection import cross_val_value, value_scorer
from smarterlearn.trial import read_trial


def design(observational=True, cluster=None):
    first = Stage("A1", [1, -1], covariates=["x", "site"])
    later = {"given": "R", "covariates": ["z"], "observational": observational}
    return SMARTDesign([first, Stage("A2", {0: [1, -1], 1: None}, **later)], cluster=cluster)


def confounded(n=400, strength=1.0, seed=0):
    """z drives A2 and Y. No treatment has any effect, so every regime is worth 0."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    table["site"], table["A1"] = rng.choice(list("abc"), n), rng.choice([1, -1], n)
    table["R"] = rng.binomial(1, 0.3, n)
    chosen = np.where(rng.random(n) < expit(0.5 + strength * table["z"]), 1, -1)
    table["A2"] = np.where(table["R"] == 0, chosen, np.nan)
    return table.assign(Y=2 * table["z"] + rng.normal(size=n))


TABLE = confounded()
CHOSE = (TABLE["R"] == 0).to_numpy()


def test_an_observational_stage_gets_the_logit_of_its_history():
    trial = read_trial(design(), TABLE)
    found = assignment_probabilities(trial, None)
    history = pd.get_dummies(TABLE[["x", "site", "A1", "z"]][CHOSE], drop_first=True, dtype=float)
    fit = sm.Logit(TABLE["A2"][CHOSE] == 1, sm.add_constant(history)).fit(disp=0)
    np.testing.assert_allclose(found.shares(trial, 1)[CHOSE, 0], fit.predict())
    assert not found.shares(trial, 1)[~CHOSE].any()
    assert (found.probabilities[0] == 0.5).all()
    scores = fit.model.score_obs(fit.params)
    np.testing.assert_allclose(
        (found.scores @ found.inverse_information @ found.scores.T)[np.ix_(CHOSE, CHOSE)],
        scores @ fit.cov_params().to_numpy() @ scores.T,
        atol=1e-10,
    )
    assert "chosen, not randomized" in found.notes[0]
    assert (assignment_probabilities(trial, None, stages=[0]).probabilities[1] == 1).all()


def test_the_ridge_is_scikit_learns_on_standardized_columns():
    trial = read_trial(design(), TABLE)
    history = pd.get_dummies(TABLE[["x", "site", "A1", "z"]][CHOSE], dtype=float)
    history = (history - history.mean()) / history.std(ddof=0)
    fit = LogisticRegression(solver="newton-cholesky", tol=1e-12).fit(history, TABLE["A2"][CHOSE])
    shares = assignment_probabilities(trial, None, ridge=1.0).shares(trial, 1)
    np.testing.assert_allclose(shares[CHOSE, 0], fit.predict_proba(history)[:, 1], atol=1e-8)


def test_a_fold_makes_do_where_a_fit_refuses_or_warns():
    blank = TABLE.assign(x=TABLE["x"].mask(TABLE.index % 9 == 0))
    separated = TABLE.assign(A2=np.sign(TABLE["z"]).where(CHOSE))
    with pytest.raises(InputError, match="'x' is missing"):
        assignment_probabilities(read_trial(design(), blank), None)
    with pytest.raises(InputError, match="Nobody received 'A2' = -1"):
        assignment_probabilities(read_trial(design(), TABLE.query("A2 != -1")), None)
    with pytest.warns(TrialWarning, match="no overlap"):
        assignment_probabilities(read_trial(design(), separated), None)
    for table in (blank, separated, TABLE.query("A2 != -1")):
        found = assignment_probabilities(read_trial(design(), table), None, lenient=True)
        assert found.probabilities[1].min() > 0.01


def test_poor_overlap_is_reported():
    with pytest.warns(TrialWarning, match="Poor overlap at 'A2'"):
        assignment_probabilities(read_trial(design(), confounded(strength=3)), None)


def test_a_model_whose_weights_do_not_add_up_is_reported():
    table = confounded(3000)
    table = table[(table["A2"] != -1) | (table.index % 4 == 0)]
    with pytest.warns(TrialWarning, match="add up to"):
        assignment_probabilities(read_trial(design(), table), {"A2": "0 + x"})


class Memory(ClassifierMixin, BaseEstimator):
    """Gives 0.6 to the first option, and fails if asked about anyone whom it has seen."""

    def fit(self, X, y):
        self.seen_ = set(X["x"])
        return self

    def predict_proba(self, X):
        assert not self.seen_ & set(X["x"])
        return np.tile([0.6, 0.4], (len(X), 1))


@pytest.mark.parametrize("cluster", [None, "school"])
def test_a_classifier_never_scores_people_clusters_or_copies_that_it_has_seen(cluster):
    table = TABLE.assign(school=TABLE.index)
    table = table.loc[table.index.repeat(2 if cluster else 1)].reset_index(drop=True)
    trial = read_trial(design(cluster=cluster), table)
    for people in (trial, resample(trial, np.random.default_rng(0))):
        found = assignment_probabilities(people, {"A2": Memory()}, lenient=True)
        assert set(found.probabilities[1]) == {0.4, 0.6, 1}


def test_a_classifier_that_overfits_is_reported_and_a_sound_one_is_not():
    trial = read_trial(design(), confounded(600, strength=0.5))
    with pytest.warns(TrialWarning, match="calibrated"):
        assignment_probabilities(trial, {"A2": RandomForestClassifier(20)})
    with pytest.raises(InputError, match="0 or 1"):
        assignment_probabilities(trial, {"A2": DecisionTreeClassifier()})
    found = assignment_probabilities(trial, {"A2": LogisticRegression()})  # Warnings are errors.
    formula = assignment_probabilities(trial, None)
    assert 0 < np.abs(found.probabilities[1] - formula.probabilities[1]).mean() < 0.03


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_confounding_is_removed_in_validation_scoring_and_imputation():
    table = confounded(3000)
    left = (table["R"] == 0) & (np.random.default_rng(1).random(3000) < expit(table["z"] - 1.5))
    gaps = table.assign(A2=table["A2"].mask(left), Y=table["Y"].mask(left))

    def values(design):
        pooled = [
            MultipleImputation(cls(design), n_imputations=3, random_state=0).fit(gaps, gaps["Y"])
            for cls in (SMARTERValue, WeightedReplicatedGEE)
        ]
        return [
            cross_val_value(ALearner(design), table, table["Y"], cv=2, random_state=0).estimate,
            {"(1, -1)": value_scorer(design)("(1, -1)", table, table["Y"])},
            pooled[0].values_.estimate,
            pooled[1].mean().estimate,
        ]

    # Standard errors are about 0.12. On complete data, taking A2 as a coin toss costs over 0.6.
    assert all(abs(found["(1, -1)"]) < 0.36 for found in values(design()))
    assert all(found["(1, -1)"] < -0.5 for found in values(design(observational=False))[:2])


def test_a_missing_choice_is_imputed_as_people_chose():
    table = confounded(2000, strength=1.2)
    left = (table["R"] == 0) & (table.index % 2 == 0)
    table = table.assign(A2=table["A2"].mask(left), Y=table["Y"].mask(left))
    model = MultipleImputation(SMARTERValue(design()), n_imputations=2, random_state=0)
    with warnings.catch_warnings(action="ignore", category=TrialWarning):
        completed = model.fit(table, table["Y"]).completed_data()[0]
    fit = sm.Logit(completed["A2"][left] == 1, sm.add_constant(table["z"][left])).fit(disp=0)
    np.testing.assert_allclose(fit.params, [0.5, 1.2], atol=0.45)
    assert completed["A2"][table["R"] == 1].isna().all()
    assert model.missing_.loc["A2", "model"] == "categorical"
