"""Main effects, diagnostics and sensitivity analysis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.values.trials import THREE_STAGES, null_trial, three_stage_trial
from smarterlearn import InputError, SMARTDesign, SMARTERValue, TrialWarning
from smarterlearn.datasets import make_adhd, make_extend, make_learning, make_smarter
from tests.value.helpers import quiet

TRIAL = make_smarter(400, 300, random_state=0)
DATA = TRIAL.data


def fit(trial=TRIAL, y=None, **settings):
    y = trial.data[trial.outcomes[-1]] if y is None else y
    return SMARTERValue(trial.design, **settings).fit(trial.data, y)


@pytest.mark.parametrize("stage", ["A1", "A2"])
def test_without_dropouts_a_main_effect_is_welchs_difference(stage):
    trial = make_adhd(150, random_state=0)
    arms = trial.data.groupby(stage)[trial.outcomes[-1]]
    model, means = fit(trial), arms.mean()
    assert_allclose(model.option_means(stage).estimate, means[[1, -1]])
    effect = model.main_effect(stage).summary().loc[f"{stage}: 1 vs -1"]
    assert effect["estimate"] == pytest.approx(means[1] - means[-1])
    assert effect["std_error"] == pytest.approx(np.hypot(*arms.sem()))
    ratio = model.main_effect(stage, scale="ratio").estimate[f"{stage}: 1 vs -1, ratio"]
    assert ratio == pytest.approx(means[1] / means[-1])


def test_the_first_main_effect_averages_the_embedded_regimes():
    model = fit(method="aipw")
    names = model.values_.estimate.index
    expected = model.values_.contrast(dict(zip(names, [0.5, 0.5, -0.5, -0.5], strict=True)))
    assert_allclose(model.main_effect().summary(), expected.summary())


@quiet
def test_a_middle_main_effect_allows_for_later_dropout():
    data = three_stage_trial(np.random.default_rng(0), (8000, 4000, 4000))
    effect = SMARTERValue(THREE_STAGES, "(1, 1, 1)").fit(data, data["Y"]).main_effect("A2")
    randomized = data[data["A2"].notna() & ~data["joined3"]]
    truth = 2 * (0.3 + 0.4 * randomized["X2"].mean())
    assert abs(effect.estimate.item() - truth) < 3 * effect.std_error.item() < 0.2


def test_options_are_compared_only_among_those_offered_both():
    model = fit(make_extend(250, random_state=0))
    names = ["A2: TDM vs UC | R = 1", "A2: NTX vs placebo | R = 0"]
    assert list(model.main_effect("A2").estimate.index) == names
    assert np.isfinite(model.main_effect("A2").df).all()


def test_diagnostics_count_everyone():
    found = fit().diagnostics()
    assert found.paths.sum().tolist() == [400, DATA["Y"].isna().sum(), 300, 0]
    left = DATA["A2"].isna() & (DATA["A1"] == 1)
    assert found.paths.loc["A1 = 1, left before A2", "trial"] == left.sum()
    weights = 2 * left + 4 * DATA.eval("A1 == 1 and A2 == -1 and not enriched")
    row = found.regimes.loc["(1, -1)"]
    assert row["followers"] == np.count_nonzero(weights)
    assert row["effective_n"] == pytest.approx(weights.sum() ** 2 / (weights**2).sum())
    assert row["dropout_weight"] == pytest.approx(weights[left].sum() / weights.sum())
    assert (
        found.overlap.loc[("A2", "A1 = 1"), "enrichment"] == DATA.eval("A1 == 1 and enriched").sum()
    )
    assert_allclose(found.balance.iloc[0, :2], DATA.groupby("enriched")["S1"].mean())
    assert "(C.3)" in repr(found)
    assert found._repr_html_().count("<table") == 5


@pytest.mark.parametrize("settings", [{}, {"outcome_model": "C(S1) * A1 * A2"}, {"method": "aipw"}])
def test_a_different_enrichment_sample_is_flagged(settings):
    with pytest.warns(TrialWarning, match="does not have the same outcomes"):
        fit(make_smarter(enrichment_shift=0.8, random_state=0), **settings)


def test_the_difference_between_samples_is_estimated_even_if_the_fit_ignores_them():
    shifted = fit(y=TRIAL.y + 3 * DATA["enriched"], method="ipw").diagnostics().comparability
    plain = fit().diagnostics().comparability
    assert shifted["difference"].item() - plain["difference"].item() == pytest.approx(3)
    assert shifted["p_value"].item() < 1e-10


def test_separate_trials_cannot_be_compared():
    test = fit(make_smarter(completion=0, random_state=0)).diagnostics().comparability.loc["A2"]
    assert test["df"] == 0
    assert np.isnan(test["p_value"])


@quiet
@pytest.mark.parametrize("kind", ["cells", "linear", "clusters"])
def test_the_comparability_test_keeps_its_size(kind):
    from smarterlearn._evaluation import compare_samples, evaluate

    rng, p_values = np.random.default_rng(0), []
    clustered = SMARTDesign.nonresponders_rerandomized(enrichment="enriched", cluster="cluster")
    for _ in range(60):
        if kind == "clusters":
            data = null_trial(rng, 100, 100, size=5)
            model = SMARTERValue(clustered, "(1, 1)").fit(data, data["Y"])
        else:
            make = make_smarter if kind == "cells" else make_learning
            model = fit(make(400, 400, random_state=rng), regimes="(1, 1)")
        p_values += [
            compare_samples(evaluate(model._question, model._analysis.settings))[0].p_value
        ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


@pytest.mark.parametrize("method", ["smarter", "aipw"])
def test_shifting_enrichment_is_refitting_on_corrected_outcomes(method):
    result = fit(method=method).sensitivity("enrichment", [-1, 0.3, 2], where={"A2": 1})
    corrected = TRIAL.y - 0.3 * (DATA["enriched"] & (DATA["A2"] == 1))
    expected = fit(y=corrected, method=method).values_.pairwise().summary()
    found = result.table.query("shift == 0.3").set_index("contrast").drop(columns="shift")
    assert_allclose(found, expected, atol=1e-10)


def test_shifting_dropouts_moves_a_value_by_their_weight():
    model = fit(regimes="(1, -1)", cov_type="sandwich")
    table = model.sensitivity(shifts=[0, 2, 1e6]).table
    share = model.diagnostics().regimes["dropout_weight"].item()
    assert table["estimate"][1] - table["estimate"][0] == pytest.approx(2 * share, abs=1e-6)
    # Under a huge shift, only the uncertainty about that weight is left.
    left = 1.0 * DATA["Y"].isna()
    weights = (DATA["A1"] == 1) * (2 * left + 4 * DATA.eval("A2 == -1 and not enriched"))
    std_error = np.linalg.norm(weights * (left - share)) / weights.sum()
    assert table["std_error"][2] == pytest.approx(1e6 * std_error, rel=1e-4)


def test_the_tipping_point_is_where_the_interval_meets_zero():
    model = fit(regimes=TRIAL.regimes)
    result = model.sensitivity(shifts=np.linspace(-6, 6, 5), where={"A1": 1})
    tipping = result.tipping_points.iloc[0]
    assert tipping["tips_below"] < 0
    assert np.isnan(tipping["tips_above"])
    there = model.sensitivity(shifts=[tipping["tips_below"]], where={"A1": 1}).table
    assert there["ci_low"].item() == pytest.approx(0, abs=1e-7)
    assert "dropouts with A1 = 1" in repr(result)
    assert len(model.sensitivity().table) == 21


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shifted": "dropout"}, "Did you mean 'dropouts'"),
        ({"shifts": 2}, "must list numbers"),
        ({"shifts": [0]}, "not all 0"),
        ({"where": {"S1": 1}}, "only treatment and tailoring columns"),
        ({"where": {"A1": 0}}, "its labels are 1, -1"),
        ({"where": {"A2": 1}}, "no dropouts with A2 = 1"),
        ({"alpha": 5}, "alpha"),
    ],
)
def test_bad_sensitivity_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        fit().sensitivity(**arguments)
