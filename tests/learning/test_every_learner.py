"""What holds for the three learners alike."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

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
from smarterlearn.datasets import make_smarter
from smarterlearn.model_selection import SMARTKFold, cross_val_value
from smarterlearn.plotting import plot_effect
from tests.learning.helpers import DESIGN, TEXT, make_table, text_table

EVERY = pytest.mark.parametrize("cls", [AutoLearner, ALearner, QLearner])
DATA = make_table()
pytestmark = pytest.mark.filterwarnings("ignore:The model for .* leaves out")


@EVERY
def test_it_works_in_a_pipeline_a_pickle_and_a_plot(cls):
    steps = [("scale", CovariateTransformer(DESIGN, StandardScaler())), ("learn", cls(DESIGN))]
    pipeline = pickle.loads(pickle.dumps(Pipeline(steps).fit(DATA, DATA["Y"])))
    plain = cls(DESIGN).fit(DATA, DATA["Y"])
    pd.testing.assert_frame_equal(pipeline.predict(DATA), plain.predict(DATA))
    assert plain.importances(1).loc["A2"].index[0] == "X2"
    ax = plot_effect(plain, DATA, "A2", "X2", random_state=0)
    assert ("interval" in ax.get_ylabel()) == (cls is not AutoLearner)
    plt.close(ax.figure)
    values = cross_val_value(pipeline, DATA, DATA["Y"], cv=2, random_state=0)
    assert values.estimate.idxmax() == "learned"


def test_a_search_chooses_among_them():
    trial = make_smarter(300, 300, random_state=0)
    learners = [cls(trial.design) for cls in (QLearner, ALearner, AutoLearner)]
    folds = SMARTKFold(trial.design, 2, random_state=0)
    search = GridSearchCV(Pipeline([("learn", learners[0])]), {"learn": learners}, cv=folds)
    scores = search.fit(trial.data, trial.y).cv_results_["mean_test_score"]
    assert scores[2] > scores[0] + 0.3


@EVERY
def test_a_row_is_predicted_alone_as_among_others(cls):
    data = text_table(150)
    learner = cls(TEXT).fit(data, data["Y"])
    for stage in ("first", "second"):
        together = learner.effects(data, stage)
        for rows in ([3], [140, 7], list(data.index[data["site"] == "west"])):
            alone = learner.effects(data.loc[rows], stage)
            pd.testing.assert_frame_equal(alone, together.loc[alone.index], rtol=1e-10)


@EVERY
def test_a_table_that_cannot_be_read_as_meant_is_refused_at_prediction(cls):
    data = text_table(150)
    learner = cls(TEXT).fit(data, data["Y"])
    with pytest.raises(InputError, match="array"):
        learner.predict(data.to_numpy())
    with pytest.raises(InputError, match="'site'"):
        learner.predict(data.drop(columns="site"))
    with pytest.raises(InputError, match="east"):
        learner.predict(data.assign(site="east"))


@pytest.mark.filterwarnings("ignore::smarterlearn.TrialWarning")
@pytest.mark.parametrize("level", [0, 0.1, -7.3e6])
@pytest.mark.parametrize(
    ("make", "slope"),
    [
        *((make, slope) for make in (AutoLearner, ALearner, QLearner) for slope in (0, 0.37)),
        (lambda design: ALearner(design, "gestimation"), 0.37),
        (lambda design: QLearner(design, doubly_robust=True, interactions="all"), 0.37),
        (lambda design: QLearner(design, Ridge()), 0),
    ],
)
def test_tied_options_give_the_first_to_everyone(make, slope, level):
    data = text_table(120).assign(year=lambda d: 2020 + d["score"].to_numpy()[::-1] / 3)
    first = Stage("first", ["drug", "talk", "both"], covariates=["site", "year"])
    design = SMARTDesign([first, TEXT.stages[1]])
    learner = make(design).fit(data, level + slope * (data["year"] - 2021))
    assert learner.predict(data).drop_duplicates().to_numpy().tolist() == [["drug", "stay"]]
    for text in (learner.describe(), str(learner.simplify())):
        assert "give drug to everyone" in text
        assert "give stay to everyone" in text
    assert not learner.effects(data, "first").to_numpy().any()
    assert not learner.importances(1).to_numpy().any()


@pytest.mark.parametrize("cls", [ALearner, QLearner])
def test_a_tie_between_the_two_best_goes_to_the_earlier(cls):
    data = text_table(120)
    design = SMARTDesign([Stage("first", ["drug", "talk", "both"], covariates=["score"])])
    learner = cls(design).fit(data, 0.3 * data["score"] + 0.1 * (data["first"] != "drug"))
    assert set(learner.predict(data)["first"]) == {"talk"}
    assert "give talk to everyone" in learner.describe()


@EVERY
def test_a_blank_baseline_gets_the_training_mean(cls):
    blank = DATA.assign(X1=DATA["X1"].mask(DATA.index % 20 == 0))
    filled = blank.fillna({"X1": blank["X1"].mean()})
    learner = cls(DESIGN, missing_baseline="mean").fit(blank, blank["Y"])
    expected = cls(DESIGN).fit(filled, filled["Y"])
    found = learner.effects(blank.head(2), "A1")
    pd.testing.assert_frame_equal(found, expected.effects(filled.head(2), "A1"))
    assert learner.score(blank, blank["Y"]) == pytest.approx(expected.score(filled, filled["Y"]))
    for regime in (learner.regime_, learner.simplify()):
        assert regime.rules["A1"](blank.head(1)) == regime.rules["A1"](filled.head(1))
    assert "20 of 'X1'" in " ".join(learner.describe().split())
    if cls is not AutoLearner:
        with pytest.raises(InputError, match="'X1' is missing"):
            cls(DESIGN).fit(blank, blank["Y"])


@pytest.mark.filterwarnings("ignore:Extreme weights")
@pytest.mark.parametrize(
    "make", [AutoLearner, ALearner, lambda design: QLearner(design, doubly_robust=True)]
)
def test_a_chosen_treatment_is_adjusted_for(make):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 4000)
    data = pd.DataFrame({"x": x, "A": rng.binomial(1, expit(x))})
    y = rng.normal(2 * x + x**2 + 0.5 * data["A"])
    design = SMARTDesign([Stage("A", [0, 1], covariates=["x"], observational=True)])
    learner = make(design).fit(data, y)
    effects = learner.effects(pd.DataFrame({"x": [-1, 1]}), "A")
    np.testing.assert_allclose(effects, 0.5, atol=0.25)
    assert "confounder" in learner.describe()
    assert learner.score(data, y) == pytest.approx(4 / 3 + 0.5, abs=0.15)
    assert learner.score(data, y, 1.0 * (x > 0)) == pytest.approx(2 + 4 / 3 + 0.5, abs=0.15)


@pytest.mark.filterwarnings("ignore:None of")
@EVERY
def test_poor_overlap_is_a_warning(cls):
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    data = pd.DataFrame({"x": x, "A": rng.binomial(1, expit(4 * x))})
    design = SMARTDesign([Stage("A", [0, 1], covariates=["x"], observational=True)])
    with pytest.warns(TrialWarning, match="overlap"):
        cls(design).fit(data, rng.normal(x))
