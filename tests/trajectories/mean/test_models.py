"""Mean models: what the design implies, formulas, and choosing among them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from sklearn.model_selection import GridSearchCV, KFold

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning, WeightedReplicatedGEE
from smarterlearn.datasets import make_adhd, make_autism, make_extend
from smarterlearn.trial._design import _tree
from tests.trajectories.helpers import (
    DESIGN,
    OWN_TIMES,
    TIMES,
    VISITS,
    assert_same,
    fit,
    least_squares,
    long_rows,
    make_table,
)

# Some tables here are made up exactly, with people repeated and outcomes free of noise.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(outcomes are missing|fewer than 5|arm sizes|rows look like|far from the rest)"
)

ADHD_MODEL = """A1
    + {(A1 == 1) * (np.minimum(time, 2) - 1)}
    + {(A1 == 1) * (A2 == 1) * np.maximum(time - 2, 0)}
    + {(A1 == 1) * (A2 == 1) * np.maximum(time - 2, 0) ** 2}
    + {(A1 == 1) * (A2 == -1) * np.maximum(time - 2, 0)}
    + {(A1 == -1) * (np.minimum(time, 3) - 1)}
    + {(A1 == -1) * (A2 == 1) * np.maximum(time - 3, 0)}
    + {(A1 == -1) * (A2 == -1) * np.maximum(time - 3, 0)}"""


@st.composite
def designs(draw):
    """One to three stages, with any labels, and starts and options that vary by history."""
    labels = st.sampled_from([[1, -1], [0, 1], ["a", "b"], ["b", "c", "d"]])
    count = draw(st.integers(1, 3))
    stages = [Stage("A1", draw(labels if count < 3 else st.just([1, 2])))]
    for k in range(2, count + 1):
        by_arm = k == 2 and draw(st.booleans())
        histories = list(itertools.product(stages[0].options, (0, 1))) if by_arm else [0, 1]
        options = st.none() | (labels if count < 3 else st.just(["a", "b"]))
        stages.append(
            Stage(
                f"A{k}",
                {history: draw(options) for history in histories},
                given=["A1", f"R{k}"] if by_arm else f"R{k}",
                start={
                    history: draw(st.sampled_from([3 * k - 4, 3 * k - 2])) for history in histories
                },
            )
        )
    return SMARTDesign(stages)


def people_on_every_path(design, times):
    """Three people on each path, whose outcomes depend on all of it at all times."""
    rng, rows = np.random.default_rng(0), []
    for path in _tree.paths(design.stages):
        facts = {}
        for stage, step in zip(design.stages, path, strict=True):
            facts = _tree.advance(stage, facts, step.branch, step.label)
        curve = rng.normal(size=len(times))
        rows += [facts | dict(enumerate(curve + rng.normal(size=len(times)))) for _ in range(3)]
    return pd.DataFrame(rows)


def first_difference(design, a, b):
    """The earliest time at which someone would be treated differently under two regimes."""
    earliest = np.inf
    for path in _tree.paths(design.stages):
        for stage, step in zip(design.stages, path, strict=True):
            picks = [regime._choice(stage, step.branch) for regime in (a, b)]
            if step.label is not None and picks[0] != picks[1]:
                earliest = min(earliest, step.branch.start or 0)
            if step.label is not None and picks != [step.label] * 2:
                break
    return earliest


@given(designs(), st.sampled_from(["piecewise", "spline", "saturated"]))
def test_regimes_are_equal_exactly_until_they_can_differ(design, trajectory):
    times = np.arange(11)
    table = people_on_every_path(design, times)
    model = WeightedReplicatedGEE(design, times=times, trajectory=trajectory, solver="batched")
    model.set_params(cov_type="sandwich").fit(table, table[list(times)])
    grid = times if trajectory == "saturated" else np.arange(0, 10.5, 0.5)
    means = np.array([model.mean(time).estimate for time in grid]).T
    regimes = design.embedded_regimes()
    for i, j in itertools.combinations(range(len(regimes)), 2):
        equal = np.abs(means[i] - means[j]) < 1e-11
        np.testing.assert_array_equal(
            equal, grid <= first_difference(design, regimes[i], regimes[j])
        )


@given(designs())
def test_one_outcome_gives_each_regime_its_weighted_mean(design):
    table = people_on_every_path(design, [0])
    model = WeightedReplicatedGEE(design, solver="batched").fit(table, table[0])
    np.testing.assert_allclose(model.mean().estimate, model.observed_means().iloc[0], atol=1e-10)


def test_coefficient_names():
    assert list(fit(make_table()).coefficients_.estimate.index) == [
        *("Intercept", "time[0, 2]", "time[0, 2]:A1", "time[2, 8]", "time[2, 8]:A1"),
        *("time[2, 8]:A2", "time[2, 8]:A1:A2", "x"),
    ]


def test_default_splines_are_those_of_the_extend_analysis():
    trial = make_extend(random_state=0)
    y = trial.data[trial.outcomes]
    model = WeightedReplicatedGEE(trial.design, times=trial.times, trajectory="spline")
    default = model.set_params(solver="batched").fit(trial.data, y).auc()
    assert len(model.coefficients_) == 1 + 2 * 2 + 3 * 4 + 3 * 8 + 3
    assert_same(default, model.set_params(degree=2, knots=[5, 12]).fit(trial.data, y).auc())
    assert default.test_equal().df == 5


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (make_autism, {}),
        (make_adhd, {"formula": ADHD_MODEL}),
        (make_extend, {"trajectory": "spline"}),
    ],
)
def test_case_studies_recover_their_true_curves(make, settings):
    trial = make(3000, random_state=0)
    model = WeightedReplicatedGEE(trial.design, times=trial.times, cov_type="sandwich", **settings)
    model.set_params(correlation="ar1", rho=0.6).fit(trial.data, trial.data[trial.outcomes])
    for time, truth in trial.trajectories.items():
        means = model.mean(time)
        assert (np.abs(means.estimate - truth) < 4 * means.std_error).all()


def fitted_to_exact(trial, curves, **settings):
    """Fit to a trial of non-responders whose outcomes are their regime's curve."""
    data = trial.data.query("R == 0 or A1 == -1" if len(curves) == 3 else "R == 0")
    position = (data["A2"] == -1) + 2 * (data["A1"] == -1)
    model = WeightedReplicatedGEE(trial.design, times=trial.times, covariates=[], **settings)
    return model.fit(data, np.array(curves)[position]).auc(average=True).estimate


def test_areas_from_the_coefficients_of_the_papers_tables():
    trial = make_autism(random_state=0)
    s1, s2 = np.minimum(trial.times, 12), np.maximum(np.array(trial.times) - 12, 0)
    curves = [
        29.57 + (1.39 - 0.80 * a1) * s1 + (0.12 + 0.20 * a1 - 0.08 * a2) * s2
        for a1, a2 in ((1, 1), (1, -1), (-1, 0))
    ]
    np.testing.assert_allclose(fitted_to_exact(trial, curves), [37.39, 38.67, 50.83], atol=0.005)
    trial = make_adhd(random_state=0)
    areas = fitted_to_exact(trial, trial.trajectories, formula=ADHD_MODEL)
    np.testing.assert_allclose(areas, [2.51, 2.28, 2.70, 2.66], atol=0.005)


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "A1 + np.sqrt(time) + np.abs(time - 10 / 3):A2"},
        {"formula": "bs(time, df=3, degree=2) * A1"},
        {"trajectory": "spline", "degree": 3},
        {"times": OWN_TIMES, "knots": [5]},
    ],
)
def test_auc_integrates_the_fitted_curve(settings):
    model = fit(make_table(), cov_type="sandwich", **settings)
    corners = [2, 10 / 3, 4, 5, 3.5]
    expected = integrate.quad(lambda t: model.mean(t).estimate.iloc[1], 0.5, 7, points=corners)[0]
    assert model.auc(0.5, 7).estimate.iloc[1] == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("time", ["C(time)", "(I(time == 2) + I(time == 5) + I(time == 8))"])
def test_visits_as_categories_are_joined_by_straight_lines(time):
    model = fit(make_table(), formula=f"{time} * regime")
    np.testing.assert_allclose(model.auc().estimate, np.trapezoid(model.observed_means().T, TIMES))
    assert "straight lines" in repr(model.auc())


def test_formula_codes_text_and_three_options():
    design = SMARTDesign(
        [
            Stage("first arm", ["a", "b", "c"]),
            Stage("A2", {0: ["add", "switch"], 1: ["stop", "stay"]}, given="R"),
        ]
    )
    table = people_on_every_path(design, [0])
    effects = {"a": 2.0, "b": 3.0, "c": -5.0}
    y = 1 + table["first arm"].map(effects) + table["A2"].map({"add": 4, "switch": -4}).fillna(0)
    model = WeightedReplicatedGEE(design, formula="`first arm` + A2_0 + A2_1").fit(table, y)
    expected = {"Intercept": 1, "first arm[a]": 2, "first arm[b]": 3, "A2_0": 2, "A2_1": 0}
    assert model.coefficients_.estimate.to_dict() == pytest.approx(expected)
    with pytest.raises(InputError, match="'A2_0', 'A2_1'"):
        model.set_params(formula="A2").fit(table, y)


def test_own_times_enter_the_model():
    table = make_table(missed=0.1)
    rows, matrix = long_rows(table)
    times = table[["t0", "t1", "t2", "t3"]].to_numpy()[rows["person"], rows["visit"]]
    a1, a2 = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, rows["regime"]]
    s1, s2 = np.minimum(times, 2), np.maximum(times - 2, 0)
    matrix[:, 1:7] = np.column_stack([s1, s1 * a1, s2, s2 * a1, s2 * a2, s2 * a1 * a2])
    model = fit(table, times=OWN_TIMES)
    expected = least_squares(matrix, rows["y"], rows["weight"].to_numpy())
    np.testing.assert_allclose(model.coefficients_.estimate, expected, rtol=1e-9)
    np.testing.assert_allclose(model.times_, table[["t0", "t1", "t2", "t3"]].median())


@pytest.mark.parametrize("trajectory", ["piecewise", "spline", "saturated"])
def test_own_times_that_are_all_alike_change_nothing(trajectory):
    table = make_table(missed=0.1).assign(t1=2, t2=5, t3=8)
    settings = {"trajectory": trajectory, "correlation": "car1"}
    assert_same(fit(table, times=OWN_TIMES, **settings).auc(), fit(table, **settings).auc())


@pytest.mark.parametrize("times", [[2, 4, 6, 8], [3, 4, 6, 8], [-1, 0, 2, 8], [0, 0.5, 1, 2]])
@pytest.mark.parametrize("trajectory", ["piecewise", "spline"])
def test_schedules_that_miss_a_stage_or_the_baseline(times, trajectory):
    model = fit(make_table(), times=times, trajectory=trajectory)
    distinct = [model.mean(time).estimate.round(10).nunique() for time in times]
    assert distinct == [1 if time <= 0 else 2 if time <= 2 else 4 for time in times]


def test_lack_of_fit_is_the_wald_test_within_the_saturated_model():
    table = make_table(200)
    saturated = fit(table, trajectory="saturated", cov_type="sandwich", correlation="ar1")
    beta = saturated.coefficients_
    names = list(beta.estimate.index)
    bends = np.zeros((4, len(names)))
    for row, effect in zip(bends, ["", ":A1", ":A2", ":A1:A2"], strict=True):
        for time, weight in ((2, 1), (5, -2), (8, 1)):
            if f"time={time}{effect}" in names:
                row[names.index(f"time={time}{effect}")] = weight
    gaps = bends @ beta.estimate
    expected = gaps @ np.linalg.solve(bends @ beta.covariance.to_numpy() @ bends.T, gaps)
    test = fit(table, cov_type="sandwich", correlation="ar1").lack_of_fit()
    assert (test.df, test.statistic) == (4, pytest.approx(expected, rel=1e-7))
    with pytest.raises(InputError, match="nothing to test"):
        saturated.lack_of_fit()


def test_qic_is_weighted_deviance_plus_a_trace():
    table = make_table(missed=0.1)
    model = fit(table, correlation="ar1", cov_type="sandwich")
    rows, matrix = long_rows(table)
    w = rows["weight"].to_numpy()
    deviance = w @ (rows["y"] - matrix @ model.coefficients_.estimate.to_numpy()) ** 2
    trace = np.trace(matrix.T * w @ matrix @ model.coefficients_.covariance.to_numpy())
    cells = model.observed_means().to_numpy()[rows["visit"], rows["regime"]]
    dispersion = np.average((rows["y"] - cells) ** 2, weights=w)
    assert model.qic() == pytest.approx((deviance + 2 * trace) / dispersion / 4)
    assert fit(table, correlation="ar1").qic() == pytest.approx(model.qic())


@pytest.mark.filterwarnings("ignore:The means at the visits do not follow")
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_bend_is_found_by_every_criterion(family):
    table = make_table(300, family=family, missed=0.05)
    table["Y2"] += 2
    straight, bent = fit(table, family=family), fit(table, family=family, knots=[5])
    assert straight.lack_of_fit().p_value < 1e-6
    assert bent.qic() < straight.qic()
    grid = [{"knots": [None, [5]]}, {"trajectory": ["spline"], "degree": [1]}]
    model = WeightedReplicatedGEE(DESIGN, times=TIMES, family=family, solver="batched")
    search = GridSearchCV(model, grid, cv=KFold(3), error_score="raise").fit(table, table[VISITS])
    assert search.best_params_ == {"knots": [5]}


def test_settings_without_effect_warn():
    with pytest.warns(TrialWarning, match="degree=3 has no effect with trajectory='piecewise'"):
        fit(make_table(), degree=3)
    with pytest.warns(TrialWarning, match="rho=0.5 has no effect"):
        fit(make_table(), rho=0.5)
