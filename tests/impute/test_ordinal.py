"""An ordinal outcome under multiple imputation."""

import numpy as np
import pytest

from smarterlearn import InputError, SMARTDesign, Stage
from smarterlearn.impute import MultipleImputation, missing_information, pool
from tests.trajectories.helpers import assert_same
from tests.trajectories.ordinal.helpers import MISSED, ORDER, STAGES, TABLE, VISITS, fit, model


def impute(table=TABLE, estimator=None, **settings):
    settings = {"n_imputations": 3, "n_iterations": 1, "random_state": 0, **settings}
    return MultipleImputation(estimator or model(), **settings).fit(table, table[VISITS])


@pytest.fixture(scope="module")
def imputed():
    return impute()


def test_results_are_those_of_the_completed_tables_pooled(imputed):
    assert set(imputed.missing_["model"]) == {"matching"}
    tables = imputed.completed_data()
    assert list(tables[0]["Y16"].cat.categories) == ORDER
    seen = TABLE["Y16"].notna()
    assert tables[0]["Y16"][seen].tolist() == TABLE["Y16"][seen].tolist()
    fits = [fit(table) for table in tables]
    for call in ("odds_ratios", "probabilities", "win_odds"):
        ours = getattr(imputed, call)(stage="A1")
        assert_same(ours, pool(getattr(each, call)(stage="A1") for each in fits))
    logs = np.mean([np.log(each.odds_ratios("average").estimate) for each in fits], axis=0)
    np.testing.assert_allclose(np.log(imputed.odds_ratios("average").estimate), logs)


def test_pooled_tests(imputed):
    odds, chances = imputed.win_odds(), imputed.win_odds(probability=True)
    np.testing.assert_allclose(odds.summary()["p_value"], chances.summary()["p_value"])
    np.testing.assert_allclose(missing_information(odds), missing_information(chances))
    tests = odds.test_equal(), imputed.odds_ratios().test_equal(), imputed.test_proportional_odds()
    assert [test.df for test in tests] == [3, 3, 3]
    assert all(np.isfinite(test.df_denominator) for test in tests)
    with pytest.raises(InputError, match="odds_ratios"):
        imputed.mean()


@pytest.mark.filterwarnings(MISSED)
def test_counts_are_of_the_observed_ratings(imputed):
    assert imputed.level_counts().equals(fit().level_counts())


def test_the_bootstrap_is_near_rubins_rules(imputed):
    resampled = impute(variance="bootstrap", n_resamples=20)
    for call in ("odds_ratios", "probabilities", "win_odds"):
        ours, rubin = (getattr(each, call)(stage="A1").std_error for each in (resampled, imputed))
        assert 0.6 < (ours / rubin).mean() < 1.5
    assert resampled.test_proportional_odds().df == 3


def test_a_visit_that_is_a_covariate_too_is_imputed_once():
    second = Stage("A2", {0: [1, -1], 1: None}, given="R", start=8, covariates=["Y8"])
    imputed = impute(estimator=model(SMARTDesign([STAGES[0], second])))
    assert list(imputed.missing_.index) == ["Y8", "Y16"]
    assert imputed.predict(TABLE).shape == (300, 3)
    scores = TABLE.assign(Y8=np.random.default_rng(0).normal(size=300))
    assert imputed.fit(scores, TABLE[VISITS]).completed_data()[0]["Y16"].notna().all()


def test_a_model_that_draws_between_the_levels_is_refused():
    with pytest.raises(InputError, match="no levels of the ordinal outcome"):
        impute(models="normal")
