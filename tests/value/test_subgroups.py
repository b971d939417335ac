import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn.impute import MultipleImputation
from smarterlearn.inference import contents
from tests.value.helpers import quiet


def design(first=(1, -1), cluster=None):
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["adherent"])
    return SMARTDesign(
        [Stage("A1", list(first), covariates=["sex", "age"]), second], cluster=cluster
    )


def trial(n=240, first=(1, -1), size=1, seed=0):
    rng, site = np.random.default_rng(seed), np.arange(n) // size
    a1, a2 = rng.choice(first, n)[site], rng.choice([1.0, -1.0], n)[site]
    r, sex, age = rng.integers(2, size=n)[site], rng.choice(["F", "M"], n), rng.normal(40, 9, n)
    y = 5 + 0.5 * a1 * (sex == "F") + rng.normal(size=n) + rng.normal(size=n)[site] * (size > 1)
    table = {"site": site, "sex": sex, "age": age, "A1": a1, "R": r}
    later = {"adherent": rng.integers(2, size=n), "A2": np.where(r, np.nan, a2), "Y": y}
    return pd.DataFrame(table | later).set_axis([f"p{i}" for i in range(n)])


@pytest.fixture(scope="module")
def data():
    return trial()


@pytest.fixture(scope="module")
def fit(data):
    return SMARTERValue(design()).fit(data, data.Y)


def test_the_adhd_trial(shared):
    table = pd.read_csv(shared / "data" / "adhd_2023.csv")
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", covariates=["adherence"])
    adhd = SMARTDesign([Stage("A1", [1, -1], covariates=["priormed"]), second])
    model = SMARTERValue(adhd).fit(table, table.Y2)
    assert_allclose(model.subgroups("priormed").estimate, [2.158, -2.128], atol=5e-4)
    assert_allclose(model.subgroups("adherence", "A2").estimate, [-2.273, 1.346], atol=5e-4)


def test_rows_are_differences_of_means_and_the_test_is_of_their_difference(fit, data):
    result = pickle.loads(pickle.dumps(fit.subgroups("sex")))
    cells = data.groupby(["sex", "A1"]).Y
    effects, variances = cells.mean().unstack(), cells.sem().unstack() ** 2
    assert list(result.estimate.index) == ["sex = F", "sex = M"]
    assert_allclose(result.estimate, effects[1] - effects[-1])
    assert_allclose(result.covariance, np.diag(variances.sum(axis=1)))
    assert list(result.n) == list(data.groupby("sex").size())
    t = np.diff(result.estimate)[0] / np.sqrt(variances.to_numpy().sum())
    welch = variances.to_numpy().sum() ** 2 / (variances.stack() ** 2 / (cells.size() - 1)).sum()
    assert_allclose(result.test_equal().p_value, 2 * stats.t.sf(abs(t), welch), rtol=0.02)
    held = contents(result).subgroups
    assert_allclose(held.overall.summary(), fit.main_effect().summary())
    assert list(held.means.n) == list(cells.size().unstack()[[1, -1]].stack())
    assert "Interaction" in repr(result)


@quiet
@pytest.mark.parametrize(
    "settings",
    [{"method": "ipw"}, {"method": "aipw"}, {"outcome_model": "sex + age + A1"}],
)
def test_each_level_is_the_analysis_of_its_own_people(data, settings):
    y, pair = data.Y.mask(np.arange(240) % 7 == 0), ["(1, 1)", "(1, -1)"]
    model = SMARTERValue(design(), **settings).fit(data, y)
    if "outcome_model" in settings:
        settings = {"outcome_model": "age + A1"}
    men = SMARTERValue(design(), **settings).fit(data[data.sex == "M"], y[data.sex == "M"])
    for found, expected in [
        (model.subgroups("sex", "A2"), men.main_effect("A2")),
        (model.subgroups("sex", regimes=pair), men.values_.contrast(*pair)),
    ]:
        assert_allclose(found.summary().iloc[1], expected.summary().iloc[0])


def test_people_who_follow_both_regimes_count_once(fit, data):
    counts = fit.subgroups("sex", regimes=["(1, 1)", "(1, -1)"]).n
    assert list(counts) == list(data[data.A1 == 1].groupby("sex").size())


def test_a_number_is_cut_at_the_median_of_those_compared(fit, data):
    result, again = fit.subgroups("age", "A2"), data[data.R == 0]
    cut = float(result.n.index[0].removeprefix("age <= "))
    assert list(result.n) == [np.sum(again.age <= cut), np.sum(again.age > cut)]
    assert result.n.iloc[0] == np.sum(again.age <= again.age.median())
    top = fit.subgroups(pd.Series(np.minimum(np.arange(240) % 5, 2), data.index, name="score"))
    assert dict(top.n) == {"score < 2": 96, "score >= 2": 144}


def test_a_series_is_matched_by_its_index(fit, data):
    assert_allclose(fit.subgroups(data.sex[::-1]).summary(), fit.subgroups("sex").summary())
    assert len(fit.subgroups((data.site % 3).astype("category"))) == 3
    with pytest.raises(InputError, match="one value for each row"):
        fit.subgroups(data.sex.reset_index(drop=True))


def test_three_options_give_a_row_for_each_pair_and_an_interaction_on_two_df():
    data = trial(600, (1, 0, -1))
    result = SMARTERValue(design((1, 0, -1))).fit(data, data.Y).subgroups("sex")
    cells = data.groupby(["sex", "A1"]).Y
    gaps, weights = cells.mean().unstack().diff().iloc[1], 1 / (cells.sem().unstack() ** 2).sum()
    test = result.test_equal()
    assert (len(result), test.df) == (6, 2)
    assert_allclose(2 * test.statistic, weights @ (gaps - np.average(gaps, weights=weights)) ** 2)


def test_the_interaction_of_ratios_is_on_the_log_scale(fit):
    result = fit.subgroups("sex", scale="ratio")
    variance = np.sum((result.std_error / result.estimate) ** 2)
    assert_allclose(result.test_equal().statistic, np.diff(np.log(result.estimate)) ** 2 / variance)


@quiet
def test_levels_that_share_clusters_are_correlated():
    data = trial(600, size=10)
    model = SMARTERValue(design(cluster="site"), cov_type="sandwich").fit(data, data.Y)
    cells = data.groupby(["sex", "A1"]).Y
    own = data.A1 * (data.Y - cells.transform("mean")) / cells.transform("size")
    influence = own.groupby([data.site, data.sex]).sum().unstack(fill_value=0).to_numpy()
    assert_allclose(model.subgroups("sex").covariance, influence.T @ influence)


def test_blanks_join_no_subgroup_even_if_they_were_filled(data):
    blank = data.assign(age=data.age.mask(np.arange(240) < 6))
    model = SMARTERValue(design(), missing_baseline="mean").fit(blank, blank.Y)
    with pytest.warns(TrialWarning, match="'age' is blank"):
        result = model.subgroups("age")
    assert result.n.sum() == 234
    assert "6 with no age" in repr(result)


def test_subgroups_are_pooled_over_imputations(data):
    y = data.Y.mask(np.arange(240) % 9 == 0)
    model = MultipleImputation(SMARTERValue(design()), n_imputations=3, random_state=0).fit(data, y)
    pooled = model.pool(lambda fit: fit.subgroups("sex", scale="ratio"))
    assert pooled.n.sum() == contents(pooled).subgroups.overall.n.iloc[0] == 240
    assert pooled.test_equal().df == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["adherent"], "not yet known when 'A1'"),
        (["R"], "not yet known"),
        (["A2", "A2"], "not yet known"),
        (["Y"], "not yet known"),
        (["site"], "does not say when"),
        (["R", "A2"], "has one value"),
        ([["sex", "age"]], "name of one column"),
        (["sex", None, ["(1, 1)"]], "two or more regimes"),
        (["sex", "A2", ["(1, 1)", "(1, -1)"]], "either"),
    ],
)
def test_what_makes_no_subgroups_is_refused(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        fit.subgroups(*arguments)


def test_a_series_of_a_later_column_and_a_level_without_an_arm_are_refused(fit, data):
    with pytest.raises(InputError, match="not yet known"):
        fit.subgroups(data.R)
    with pytest.raises(InputError, match=r"Where ward = b, too few.*Merge"):
        fit.subgroups(
            pd.Series(np.where(data.age * data.A1 > 50, "b", "a"), data.index, name="ward")
        )
