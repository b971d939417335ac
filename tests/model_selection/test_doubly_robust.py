"""The evaluator behind method="dr", against its equation and against known truths."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, Ridge

from benchmarks.learning.scoring import GENERATORS
from smarterlearn import ALearner, InputError, QLearner, Regime, SMARTDesign, Stage, TrialWarning
from smarterlearn.model_selection import cross_val_value, value_scorer
from tests.learning.helpers import DESIGN, TEXT, make_table, text_table

pytestmark = pytest.mark.filterwarnings("ignore:Extreme weights")

RECORDS = SMARTDesign([Stage("A", [0, 1], covariates=["u", "v"], observational=True)])


def records(odds, n=1500, seed=0):
    """Treatment adds 0.5, and whatever leads to it also harms."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["u", "v"])
    X["A"] = 1 * (rng.random(n) < expit(odds(X)))
    return X, 0.5 * X["A"] - 2 * np.clip(odds(X), -3, 3) + rng.normal(size=n)


def test_a_score_is_the_equation_worked_by_hand():
    X, y = GENERATORS["trial"].draw(np.random.default_rng(0))
    design, train, test = GENERATORS["trial"].design, X.index < 300, X.index >= 300
    learner = QLearner(design).fit(X[train], y[train])
    phi, advice = y, learner.predict(X)
    for stage, column in ("A2", "Z"), ("A1", "x1"):
        ones, given = np.ones(len(X)), X[stage]
        terms = [np.column_stack([ones, X[column], a]) for a in (given, advice[stage])]
        slopes = np.linalg.lstsq(terms[0][train], phi[train])[0]
        q = np.clip(terms[1] @ slopes, phi[train].min(), phi[train].max())
        phi = q + (given == advice[stage]) * (phi - q) / 0.5
    scorer = value_scorer(design, outcome_model={"A1": "x1 + A1", "A2": "Z + A2"})
    assert scorer(learner, X[test], y[test]) == pytest.approx(phi[test].mean(), rel=1e-9)


def test_curved_confounding_is_removed_and_usual_care_is_the_mean():
    X, y = records(lambda X: np.minimum(X["u"] ** 2, 3) - 1)
    values = cross_val_value(ALearner(RECORDS), X, y, cv=3, random_state=0)
    assert list(values.estimate.index) == ["learned", "(0)", "(1)", "usual care"]
    gain = values.contrast("(1)", "(0)")
    assert abs(gain.estimate.item() - 0.5) < 3 * gain.std_error.item() < 0.5
    assert values.estimate["usual care"] == pytest.approx(y.mean())
    assert values.std_error["usual care"] == pytest.approx(y.sem())


def test_a_confounding_product_is_named_and_the_remedy_works():
    X, y = records(lambda X: X["u"] * X["v"])
    with pytest.warns(TrialWarning, match=r"depends on u \* v"):
        value_scorer(RECORDS)("(1)", X, y)
    scorer = value_scorer(RECORDS, propensity={"A": "u:v"}, outcome_model="u:v")
    assert scorer("(1)", X, y) - scorer("(0)", X, y) == pytest.approx(0.5, abs=0.2)


def test_candidates_that_recommend_alike_score_alike_at_any_scale():
    X, y = records(lambda X: X["u"] / 2, 600)
    one = ALearner(RECORDS, blip={"A": "1"}).fit(X[:400], y[:400])
    scaled = X.assign(u=1e6 + 1e3 * X["u"])
    two = ALearner(RECORDS, blip={"A": "1"}, propensity={"A": "1"}).fit(scaled[:400], y[:400])
    assert one.score(X[400:], y[400:]) == pytest.approx(two.score(scaled[400:], y[400:]))


@pytest.mark.parametrize("m", [0, 600])
def test_responders_leavers_and_enrichment(m):
    data = make_table(1200, m)
    values = cross_val_value(QLearner(DESIGN), data, data["Y"], cv=3, method="dr", random_state=0)
    truth = [0.4 + 0.5 * a + 0.12 * b for a in (1, -1) for b in (1, -1)]
    assert (abs(values.estimate[1:] - truth) < 3 * values.std_error[1:]).all()
    assert values.best_set() == ["learned"]


def test_leaving_by_response_before_the_covariates_is_allowed_for():
    data = make_table(2000, 0, dropout=0)
    y, gone = data["Y"] + 6 * data["R"], (data["R"] == 0) & (data.index % 2 == 0)
    data.loc[gone, ["X2", "A2"]] = np.nan
    score = value_scorer(DESIGN, method="dr")("(1, 1)", data, y.mask(gone))
    assert score == pytest.approx(1.02 + 6 * data["R"].mean(), abs=0.25)


@pytest.mark.parametrize("model", [None, Ridge(), "site * first + score * second"])
def test_categories_and_three_options(model):
    data, learner = text_table(), QLearner(TEXT, interactions="all")
    settings = {"cv": 2, "method": "dr", "outcome_model": model, "random_state": 0}
    values = cross_val_value(learner, data, data["Y"], **settings)
    assert abs(values.estimate["learned"] - 5.25) < 3 * values.std_error["learned"]


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_three_stages_get_the_best_embedded_regime_and_costs():
    rng, names = np.random.default_rng(0), ["A", "B", "C"]
    stages = [Stage("A", [0, 1, 2], covariates=["u"], observational=True)]
    design = SMARTDesign([*stages, Stage("B", [0, 1]), Stage("C", [0, 1])])
    X = pd.DataFrame(rng.integers([3, 2, 2], size=(900, 3)), columns=names)
    X["u"] = rng.normal(size=900)
    y = 2 * X["A"] - X["B"] + 2 * X["C"] + X["u"] + rng.normal(size=900)
    X.loc[:99, "C"], y[:100] = np.nan, np.nan
    costs = {"A": {0: 0, 1: 0, 2: 0.5}, "B": {0: 0, 1: 0}, "C": {0: 0, 1: 1}}
    learner = QLearner(design, costs=costs)
    values = cross_val_value(learner, X, y, cv=2, n_repeats=2, random_state=0)
    assert list(values.estimate.index) == ["learned", "best embedded", "usual care"]
    assert (abs(values.estimate - [4.5, 4.5, 1.83]) < 3 * values.std_error).all()
    np.testing.assert_allclose(values.cost.estimate, [1.5, 1.5, 0.67], atol=0.05)
    assert "Mean cost per person" in repr(values)


def test_copies_within_clusters_add_no_precision():
    X, y = GENERATORS["trial"].draw(np.random.default_rng(0))
    stages, rows = GENERATORS["trial"].design.stages, np.repeat(np.arange(400), 2)
    errors = []
    for cluster, at in (None, np.arange(400)), ("site", rows):
        table = X.iloc[at].reset_index(drop=True)
        outcome = y.to_numpy()[at] + 1e-3 * np.sin(np.arange(len(at)))
        learner = QLearner(SMARTDesign(stages, cluster=cluster))
        values = cross_val_value(learner, table, outcome, cv=2, method="dr", random_state=0)
        errors.append(values.std_error["(1, 1)"])
    assert errors[1] == pytest.approx(errors[0], rel=0.15)


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
def test_intercurrent_events_even_with_a_reason_that_training_lacks():
    data = make_table(800, 0, dropout=0.1).assign(why=None)
    died, moved = data.index % 5 == 0, data.index == 799
    data.loc[died | moved, ["R", "X2", "A2"]] = np.nan
    data.loc[died, ["why", "Y"]], data.loc[moved, ["why", "Y"]] = ("Died", -5), ("Moved", 0)
    design = SMARTDesign(DESIGN.stages, intercurrent="why")
    costs = {"A1": {1: 1, -1: 0}, "A2": {1: 1, -1: 0}}
    learner = QLearner(design, costs=costs, budget=2)
    values = cross_val_value(learner, data, data["Y"], cv=2, random_state=0)
    assert abs(values.estimate["(1, 1)"] - (0.8 * 1.02 - 1)) < 3 * values.std_error["(1, 1)"]
    assert values.cost.estimate["(1, 1)"] == pytest.approx(1 + 0.8 * 0.6, abs=0.06)
    learner.fit(data[:400], data["Y"][:400])
    score = learner.score(data[400:], data["Y"][400:])
    assert score == pytest.approx(values.estimate["learned"], abs=0.6)
    pd.testing.assert_frame_equal(learner.regime_.predict(data), learner.predict(data))


@pytest.mark.parametrize("model", [None, LogisticRegression()])
def test_a_binary_outcome_where_lower_is_better(model):
    data = make_table(600, 0)
    y = (data["Y"] < 0.5).astype(float).mask(data["Y"].isna())
    learner = QLearner(DESIGN, greater_is_better=False, interactions="all")
    settings = {"cv": 2, "method": "dr", "outcome_model": model, "random_state": 0}
    values = cross_val_value(learner, data, y, **settings)
    assert values.estimate.idxmin() == "learned"
    assert "learned" in values.best_set()
    assert "(-1, -1)" not in values.best_set()
    assert values.summary()[["ci_low", "ci_high"]].stack().between(0, 1).all()


def test_mistakes():
    data = make_table()
    for settings in {"cv": [(np.arange(99), np.arange(99, 400))]}, {"method": "aipw"}:
        with pytest.raises(InputError, match="n_repeats"):
            cross_val_value(QLearner(DESIGN), data, data["Y"], n_repeats=2, **settings)
    with pytest.raises(InputError, match="enrichment"):
        cross_val_value(QLearner(DESIGN), data, data["Y"], sample_weight=np.ones(400))
    with pytest.raises(InputError, match="predict_proba"):
        value_scorer(RECORDS, propensity={"A": Ridge()})
    with pytest.raises(InputError, match="is taken"):
        cross_val_value(
            ALearner(RECORDS),
            *records(lambda X: X["u"] / 2),
            regimes=Regime({"A": 1}, "usual care"),
        )


@pytest.mark.parametrize("unassessed", [0, 0.3])
def test_responders_may_leave_because_of_their_own_assessment(unassessed):
    rng, n = np.random.default_rng(0), 6000
    second = Stage("B", {0: [0, 1], 1: None}, given="R", covariates=["z"])
    design = SMARTDesign([Stage("A", [0, 1], covariates=["x"]), second])
    X = pd.DataFrame(rng.integers(2, size=(n, 3)), columns=["A", "R", "B"])
    X["x"] = rng.normal(size=n)
    X["z"] = X["x"] + rng.normal(size=n)
    full = 2 * X["z"] + rng.normal(size=n)
    early = (X["R"] == 1) & (X["x"] > 0) & (rng.random(n) < 2 * unassessed)
    y = full.mask(early | ((X["R"] == 1) & (rng.random(n) < expit(X["z"] - X["x"]))))
    scorer = value_scorer(design, method="dr")
    found = scorer("(1, 1)", X.assign(z=X["z"].mask(early)), y)
    # Ignoring z loses 0.36.
    assert found == pytest.approx(scorer("(1, 1)", X, full), abs=0.1)


@pytest.mark.filterwarnings("error")
def test_chance_in_a_small_training_set_is_not_called_imbalance():
    new = records(lambda X: 0.5 * X["u"], n=4000, seed=100)
    for seed in range(5):
        learner = ALearner(RECORDS).fit(*records(lambda X: 0.5 * X["u"], n=300, seed=seed))
        assert learner.score(*new) == pytest.approx(0.5, abs=0.3)
