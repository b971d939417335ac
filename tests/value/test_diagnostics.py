"""The tables of diagnostics, and the test of an enrichment sample's comparability."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks.values.trials import null_trial
from smarterlearn import SMARTDesign, SMARTERValue, TrialWarning
from smarterlearn.datasets import make_learning, make_smarter
from tests.value.fitted_trial import TRIAL, fit
from tests.value.helpers import quiet

DATA = TRIAL.data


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
    assert "Same outcomes given history" in repr(found)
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
            compare_samples(evaluate(model._estimand, model._analysis.settings))[0].p_value
        ]
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
