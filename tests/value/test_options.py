"""Options compared among all who could have had either, and designs with too many regimes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTDesign, SMARTERValue, Stage, TrialWarning
from smarterlearn.impute import MultipleImputation
from tests.value.helpers import quiet, stored, visits_design, visits_trial

OPEN = {"all": list("ABCD"), "no C": list("ABD"), "no D": list("ABC")}
DESIGN = SMARTDesign([Stage("A1", OPEN, given="open")])


@pytest.fixture(scope="module")
def data():
    return stored("eligibility")[0]


def test_pairs_agree_with_geepack(data):
    model = SMARTERValue(DESIGN, [], cov_type="sandwich").fit(data, data["y"])
    for pair in stored("eligibility")[1]["pairs"]:
        effect = model.main_effect(options=pair["options"])
        assert effect.estimate.item() == pytest.approx(pair["difference"])
        assert effect.std_error.item() == pytest.approx(pair["se"])
        assert effect.n.item() == pair["n"]
    assert f"{(data['open'] == 'all').sum()} could have had each" in repr(effect)
    assert "open = all" in repr(effect).replace("'", "")


def test_a_named_group_has_the_sum_of_its_probabilities(data):
    model = SMARTERValue(DESIGN, []).fit(data, data["y"])
    means = model.option_means(options={"Old": ["A", "B"], "New": ["C", "D"]})
    new = data["A1"].isin(["C", "D"])
    chance = np.where(data["open"] == "all", 1 / 2, np.where(new, 1 / 3, 2 / 3))
    expected = [np.average(data["y"][rows], weights=1 / chance[rows]) for rows in (~new, new)]
    assert_allclose(means.estimate, expected)
    assert list(means.n) == [(~new).sum(), new.sum()]


@quiet
@pytest.mark.parametrize("settings", [{"method": "aipw"}, {"auxiliary": ["time"]}])
def test_adjustment_and_prediction_stay_within_the_eligible(data, settings):
    data = data.assign(y=data["y"].mask(data.index % 7 == 0))
    design = SMARTDesign([Stage("A1", OPEN, given="open", covariates=["time"])])
    model = SMARTERValue(design, [], **settings)
    listed = model.fit(data, data["y"]).main_effect(options=["C", "D"])
    inside = data[data["open"] == "all"]
    alone = model.fit(inside, inside["y"]).main_effect().summary()
    assert_allclose(listed.summary().iloc[0, :2], alone.iloc[-1, :2])


def test_a_reference_is_second_in_every_pair(data):
    model = SMARTERValue(DESIGN, []).fit(data, data["y"])
    asked = {"options": ["A", "B", "C"], "reference": "A"}
    effect, means = (
        model.main_effect(**asked),
        model.option_means(options=asked["options"]).estimate,
    )
    assert list(effect.estimate.index) == ["A1: B vs A", "A1: C vs A"]
    assert_allclose(effect.estimate, means.iloc[1:] - means.iloc[0])
    by_level = model.subgroups(data["id"] % 2, **asked)
    odd = data[data["id"] % 2 == 1]
    assert_allclose(by_level.estimate[2:], model.fit(odd, odd["y"]).main_effect(**asked).estimate)
    assert by_level.test_equal().df == 2


def test_a_stage_is_compared_without_listing_a_million_regimes():
    rng, strata = np.random.default_rng(0), range(13)
    stages = [Stage("A1", {site: list("ABC") for site in strata}, given="site")]
    data = pd.DataFrame({"site": rng.choice(strata, 900), "A1": rng.choice(list("ABC"), 900)})
    y = pd.Series(rng.normal(size=900))
    model = SMARTERValue(SMARTDesign(stages), regimes=[]).fit(data, y)
    assert_allclose(model.option_means().estimate, y.groupby(data["A1"]).mean())
    assert len(model.values_) == 0
    assert "No regimes were listed" in repr(model.values_)
    assert_allclose(model.predict(data), y.groupby([data["site"], data["A1"]]).transform("mean"))
    with pytest.raises(InputError, match="no regimes to compare"):
        model.sensitivity()


def test_a_fit_without_regimes_can_be_imputed():
    data = visits_trial(200, 0, (0, "y4"))
    listed, unlisted = (
        MultipleImputation(SMARTERValue(visits_design(), regimes), n_imputations=3, random_state=0)
        .fit(data, data["y12"])
        .main_effect()
        for regimes in (None, [])
    )
    assert_allclose(unlisted.summary(), listed.summary())


@pytest.mark.parametrize("wrap", [lambda cut: cut, lambda cut: cut.array])
def test_cut_points_make_subgroups_in_their_order(wrap):
    data = visits_trial(400)
    model = SMARTERValue(visits_design()).fit(data, data["y12"])
    for labels in (["low", "middle", "high"], None):
        cut = pd.cut(data["y0"], [-9, -0.5, 0.5, 9], labels=labels)
        found = model.subgroups(wrap(cut))
        assert list(found.n) == list(cut.value_counts(sort=False))
        assert [name.split(" = ")[1] for name in found.n.index] == list(
            map(str, cut.cat.categories)
        )
    with pytest.raises(InputError, match="has 3 values"):
        model.subgroups(pd.Categorical([1, 2, 1]))


def test_a_missing_code_in_a_subgroup_column_is_questioned():
    data = visits_trial(200)
    model = SMARTERValue(visits_design()).fit(data, data["y12"])
    with pytest.warns(TrialWarning, match="'smoker' holds -99"):
        model.subgroups(pd.Series(np.resize([0, 1, 1, 0, -99], 200), name="smoker"))
