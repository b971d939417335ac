"""Listed options, fits without regimes, and reasons for missing a decision."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import InputError, SMARTDesign, SMARTSurvival, Stage
from tests.survival.helpers import COMPETING, TWO_STAGES, fit_competing

OFFERS = {0: {"a": 0.2, "b": 0.3, "c": 0.5}, 1: {"a": 0.7, "b": 0.3}, 2: ["b", "c"]}
DESIGN = SMARTDesign([Stage("A", OFFERS, given="barred", covariates=["x"])])


def eligibility_trial(n=600):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"barred": rng.integers(3, size=n), "x": rng.standard_normal(n)})
    offers = [OFFERS[0], OFFERS[1], {"b": 0.5, "c": 0.5}]
    data["A"] = [rng.choice(list(offers[h]), p=list(offers[h].values())) for h in data["barred"]]
    chances = pd.DataFrame([offers[h] for h in data["barred"]]).fillna(0)
    return data.assign(time=rng.exponential(10 + 5 * data["barred"]), event=1), chances


DATA, CHANCES = eligibility_trial()
MODEL = SMARTSurvival(DESIGN, [], cov_type="sandwich").fit(DATA, DATA[["time", "event"]])


@pytest.mark.parametrize("options", [["a", "b"], {"Old": ["a", "c"], "New": ["b"]}])
def test_listed_options_are_weighted_means_among_the_eligible(options):
    groups = options if isinstance(options, dict) else {label: [label] for label in options}
    chances = pd.DataFrame({name: CHANCES[labels].sum(axis=1) for name, labels in groups.items()})
    eligible, lived = (chances > 0).all(axis=1), DATA["time"].clip(upper=12)
    curves = MODEL.by_option(options=options)
    found = curves.restricted_mean(12)
    for name, labels in groups.items():
        rows = eligible & DATA["A"].isin(labels)
        weights = 1 / chances.loc[rows, name]
        mean = np.average(lived[rows], weights=weights)
        error = np.linalg.norm(weights * (lived[rows] - mean)) / weights.sum()
        assert_allclose(found.summary().loc[f"A = {name}"].iloc[:2], [mean, error])
    assert f"{eligible.sum()} could have had each" in repr(found)
    first, second = groups
    ratios = curves.hazard_ratios(second)
    assert list(ratios.estimate.index) == [f"A = {first} / A = {second}"]
    assert_allclose(ratios.summary(), curves.hazard_ratios(f"A = {second}").summary())


def test_a_treatment_as_reference_serves_each_set_of_options():
    names = MODEL.by_option().hazard_ratios("c").estimate.index
    assert [name.count("A = c") for name in names] == [1, 1, 1]


def test_subgroups_take_options_and_keep_ordered_categories_in_order():
    order = ["low", "middle", "high"]
    by = pd.Series(pd.cut(DATA["x"], [-9, -0.4, 0.4, 9], labels=order), name="risk")
    found = MODEL.subgroups(by, options=["a", "b"], horizon=12)
    assert list(found.estimate.index) == [f"risk = {level}" for level in order]
    part = DATA[by == "high"]
    alone = SMARTSurvival(DESIGN, [], cov_type="sandwich").fit(part, part[["time", "event"]])
    expected = alone.by_option(options=["a", "b"]).restricted_mean(12).pairwise()
    assert_allclose(found.summary().iloc[[2]], expected.summary())


def test_a_fit_without_regimes_never_lists_them():
    design = SMARTDesign([Stage("A", dict.fromkeys(range(20), ("a", "b")), given="site")])
    data = DATA.assign(site=DATA.index % 20, A=np.where(DATA["x"] > 0, "a", "b"))
    model = SMARTSurvival(design, []).fit(data, data[["time", "event"]])
    assert model.by_option().counts()["n"].sum() == len(data)
    for call in (model.logrank, model.curves, lambda: model.predict(data)):
        with pytest.raises(InputError, match="regimes is empty"):
            call()


def test_sample_weights_are_refused():
    with pytest.raises(InputError, match="cannot be fitted with sample_weight"):
        SMARTSurvival(DESIGN).fit(DATA, DATA[["time", "event"]], sample_weight=DATA["time"])


@pytest.mark.filterwarnings("ignore:These treatment paths")
@pytest.mark.parametrize("settings", [{}, {"covariates": ["x1"]}, {"censoring_covariates": ["x1"]}])
def test_a_reason_for_missing_a_decision_counts_as_another_response(settings):
    declined = (COMPETING["R"] == 0) & (COMPETING["id"] % 5 == 0)
    data = COMPETING.assign(
        A2=COMPETING["A2"].mask(declined), why=np.where(declined, "Declined", None)
    )
    second = Stage("A2", {0: [1, -1], 1: None, 2: None}, given="R", covariates=["x3"])
    found = fit_competing(data, SMARTDesign(TWO_STAGES.stages, intercurrent="why"), **settings)
    coded = data.assign(R=data["R"].mask(declined, 2))
    expected = fit_competing(coded, SMARTDesign([TWO_STAGES.stages[0], second]), **settings)
    for result in (
        lambda model: model.time_lost(18),
        lambda model: model.hazard_ratios(),
        lambda model: model.by_option("A2").cumulative_incidence(9),
        lambda model: model.subgroups("x1", time=9),
    ):
        assert_allclose(result(found).summary(), result(expected).summary())
    assert found.score(data, data[["time", "status"]]) == pytest.approx(
        expected.score(coded, data[["time", "status"]])
    )
    assert_allclose(found.predict(data), expected.predict(coded))
