"""Completed trials obey the design, and keep what was observed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestRegressor
from sklearn.tree import DecisionTreeClassifier

from smarterlearn import SMARTDesign, Stage
from smarterlearn.datasets import make_adhd, make_autism, make_extend
from smarterlearn.impute._export import completed_frame
from smarterlearn.trial import read_trial
from tests.impute.helpers import completions, completions_of

pytestmark = pytest.mark.filterwarnings("ignore:These treatment paths have fewer")


def assert_valid(completed, X, y):
    """The reader, which refuses a history or treatment outside the design, finds nothing blank."""
    frame = completed_frame(completed, None if completed.cluster is None else X["site"].array)
    again = read_trial(completed.design, frame, frame[list(y.columns)], visits=True)
    assert not np.isnan(again.outcomes).any()
    for ours, theirs in zip(completed.stages, again.stages, strict=True):
        assert theirs.passed.all()
        for field in vars(ours):
            assert_array_equal(getattr(ours, field), getattr(theirs, field))
    for column in frame:
        seen = X[column].notna()
        assert frame[column][seen].tolist() == X[column][seen].tolist()
    return frame


@pytest.mark.parametrize("n", [24, 61])
@pytest.mark.parametrize("make", [make_autism, make_adhd, make_extend])
def test_small_trials_with_dropouts_and_missed_visits(make, n):
    trial = make(n, 10, dropout=0.3, random_state=n)
    data, rng = trial.data.copy(), np.random.default_rng(0)
    for column in ["age", *trial.outcomes[:-1]]:
        data[column] = data[column].mask(rng.random(len(data)) < 0.1)
    (completed,) = completions_of(trial, data=data)
    frame = assert_valid(completed, data, data[trial.outcomes])
    assert frame["age"].isin(data["age"]).all()
    centred = (frame[trial.outcomes] - data[trial.outcomes].mean()) / data[trial.outcomes].std()
    # A path with no outcomes is imputed from a wide prior, on purpose.
    path = completed.path_codes()
    supported = np.bincount(path, data[trial.outcomes[-1]].notna())[path] > 0
    assert np.abs(centred[supported]).max(axis=None) < 8


def test_a_visit_that_is_also_a_covariate_is_imputed_once():
    trial = make_autism(100, dropout=0.4, random_state=0)
    visits = trial.data[trial.outcomes].to_numpy()
    (completed,) = completions(trial.design, trial.data, visits, times=trial.times)
    assert_array_equal(completed.columns["Y12"], completed.outcomes[:, 1])


def three_stages(n, seed=0):
    """Later histories use an earlier treatment, an earlier response and a baseline column."""
    rng = np.random.default_rng(seed)
    second = {(a, r): None for a in "abc" for r in ("yes", "part", "no")}
    second |= {("a", "no"): {"x": 0.8, "y": 0.2}, ("b", "part"): ["y", "z"], ("c", "no"): ["stay"]}
    del second["c", "part"]
    third = {
        (a2, sex, r2): ["on", "off"] if (a2, sex, r2) in [("x", "f", 0), ("stay", "m", 0)] else None
        for a2 in ("x", "y", "z", "stay", None)
        for sex in "fm"
        for r2 in (0, 1)
    }
    design = SMARTDesign(
        [
            Stage("A1", ["a", "b", "c"], covariates=["sex", "clinic"]),
            Stage("A2", second, given=["A1", "R"], covariates=["dose"], start=1),
            Stage("A3", third, given=["A2", "sex", "R2"], start=2),
        ]
    )
    X = pd.DataFrame({"sex": rng.choice(["f", "m"], n), "A1": rng.choice(["a", "b", "c"], n)})
    X["clinic"] = rng.choice(["north", "south", "west", None], n, p=[0.6, 0.2, 0.1, 0.1])
    X["R"] = np.where(
        X["A1"] == "c", rng.choice(["yes", "no"], n), rng.choice(["yes", "part", "no"], n)
    )
    first, other = (X["A1"] + X["R"] == key for key in ("ano", "bpart"))
    picks = [rng.choice(["x", "y"], n, p=[0.8, 0.2]), rng.choice(["y", "z"], n)]
    X["A2"] = np.select([first, other], picks, None)
    X["dose"] = np.where(first | other, rng.integers(1, 5, n), np.nan)
    X["R2"] = rng.integers(2, size=n).astype(float)
    kept = X["A2"].mask(X["A1"] + X["R"] == "cno", "stay")
    due = [
        third[None if pd.isna(a) else a, s, r]
        for a, s, r in zip(kept, X["sex"], X["R2"], strict=True)
    ]
    X["A3"] = np.where([bool(d) for d in due], rng.choice(["on", "off"], n), None)
    X[["Y1", "Y2", "Y3"]] = rng.normal(size=(n, 3)).cumsum(axis=1)
    order = ["Y1", "R", "dose", "A2", "Y2", "R2", "A3", "Y3"]
    left = rng.integers(16, size=n)
    X[order] = X[order].mask(np.arange(8) >= left[:, None])
    X["sex"] = X["sex"].mask((left < 3) & (rng.random(n) < 0.5))
    return design, X, X[["Y1", "Y2", "Y3"]]


def test_three_stages_with_unequal_probabilities_and_text_columns():
    design, X, y = three_stages(3000)
    (completed,) = completions(design, X, y, times=[1, 2, 3])
    frame = assert_valid(completed, X, y)
    drawn = frame["A2"][X["A2"].isna() & (frame["A1"] + frame["R"] == "ano")]
    assert (drawn == "x").mean() == pytest.approx(0.8, abs=3 * np.sqrt(0.16 / len(drawn)))
    assert_array_equal(frame["dose"].notna(), frame["A2"].notna())
    shares = frame["clinic"][X["clinic"].isna()].value_counts(normalize=True)
    assert_allclose(shares[["north", "south", "west"]], np.array([6, 2, 1]) / 9, atol=0.1)


@pytest.mark.filterwarnings(
    "ignore:The probabilities in column 'p'"
)  # They only mark who is drawn.
def test_a_drawn_treatment_has_the_designs_probability():
    trial = make_autism(200, dropout=0.5, random_state=0)
    second = Stage("A2", trial.design.stages[1].options, given=["A1", "R"], probability="p")
    X = trial.data.assign(p=np.where(trial.data["A2"].notna(), 0.45, np.nan))
    (completed,) = completions(SMARTDesign([Stage("A1", [1, -1]), second]), X, X["Y36"])
    stage = completed.stages[1]
    assert_array_equal(stage.probability, np.where(stage.has_choice, X["p"].fillna(0.5), 1))


def cluster_trial(kind, clusters=80, size=10, seed=0):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(clusters), size)
    by_site = {"A1": rng.choice([1, -1], clusters), "R": rng.integers(2, size=clusters)}
    by_site |= {"A2": rng.choice([1, -1], clusters), "beds": rng.normal(size=clusters)}
    X = pd.DataFrame(by_site).iloc[site].reset_index(drop=True).assign(site=site)
    X["A2"] = X["A2"].mask(X["R"] == 1)
    effect = rng.normal(size=clusters)[site]
    X["Y"] = {
        "normal": effect + rng.normal(size=len(X)),
        "binary": 1.0 * (effect + rng.normal(size=len(X)) > 0),
        "count": rng.poisson(np.exp(1 + effect / 2)),
    }[kind]
    left = (rng.random(len(X)) < 0.3) | (site < 8)
    full = X.copy()
    X.loc[left, ["R", "A2", "Y", "beds"]] = np.nan
    design = SMARTDesign.nonresponders_rerandomized(baseline=["beds"], cluster="site")
    return design, X, full


@pytest.mark.parametrize("kind", ["normal", "binary", "count"])
def test_clusters_share_their_treatment_and_stay_alike(kind):
    design, X, full = cluster_trial(kind)
    models = "count" if kind == "count" else None
    frames = [
        assert_valid(t, X, X[["Y"]]) for t in completions(design, X, X["Y"], 5, models=models)
    ]
    for frame in frames:
        assert (frame.groupby("site")[["R", "A2", "beds"]].nunique(dropna=False) == 1).all(
            axis=None
        )
    left, mates = X["Y"].isna() & (X["site"] >= 8), X.groupby("site")["Y"].transform("mean")
    alike = np.mean([frame["Y"][left].corr(mates[left]) for frame in frames])
    assert alike == pytest.approx(full["Y"][left].corr(mates[left]), abs=0.12)


def test_scikit_learn_models_can_keep_a_response_rule():
    trial = make_autism(300, random_state=0)
    X = trial.data.assign(R=1.0 * (trial.data["Y12"] > 42))
    X["A2"] = np.where((X["A1"] == 1) & (X["R"] == 0), np.resize([1, -1], 300), np.nan)
    X.loc[:99, ["R", "A2", "Y24", "Y36"]] = np.nan
    models = {"R": DecisionTreeClassifier(max_depth=1), "Y36": RandomForestRegressor(5)}
    first, again = (completions_of(trial, data=X, models=models)[0] for _ in range(2))
    frame = assert_valid(first, X, X[trial.outcomes])
    clear = np.abs(X["Y12"] - 42) > 1
    assert_array_equal(frame["R"][clear], X["Y12"][clear] > 42)
    assert frame["Y36"].isin(X["Y36"]).all()
    assert_array_equal(first.outcomes, again.outcomes)
