import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from smarterlearn import Estimates, InputError
from smarterlearn.datasets import make_autism
from smarterlearn.impute import missing_information, pool
from smarterlearn.inference._pooling import pool_resampled
from tests.impute.helpers import completions_of

FOLDER = Path(__file__).parents[1] / "reference"
MICE = json.loads((FOLDER / "pooling.json").read_text())
THEIRS = ["estimate", "std.error", "2.5 %", "97.5 %", "p.value", "df", "fmi"]


def fits(model, large_sample=False):
    return [
        Estimates(fit["estimate"], fit["covariance"], None if large_sample else fit["df"])
        for fit in MICE[model]["fits"]
    ]


def table(pooled):
    return pooled.summary().assign(df=pooled.df, fmi=missing_information(pooled)).to_numpy()


def assert_as_mice(pooled, rows):
    assert_allclose(table(pooled), pd.DataFrame(rows)[THEIRS], rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("model", ["linear", "logistic"])
def test_rubins_rules_agree_with_mice(model):
    assert_as_mice(pool(fits(model)), MICE[model]["pooled"])


def test_large_sample_df_agree_with_mice():
    assert_as_mice(pool(fits("linear", large_sample=True)), MICE["linear"]["large_sample"])


def test_a_contrast_has_the_df_that_mice_gives_a_model_coded_for_it():
    pooled = pickle.loads(pickle.dumps(pool(fits("linear"))))
    difference = pooled.contrast("factor(A1)1", "factor(A1)-1")
    assert_as_mice(difference, MICE["linear"]["difference"][1:2])
    assert not np.isclose(difference.df.iloc[0], pooled.df).any()


def test_ratios_are_pooled_on_the_log_scale():
    ratios = []
    for fit in fits("logistic"):
        odds = np.exp(np.cumsum(fit.estimate.to_numpy()))
        slopes = odds[:, None] * np.tri(2)
        covariance = slopes @ fit.covariance.to_numpy() @ slopes.T
        both = Estimates({"b": odds[0], "a": odds[1]}, covariance, fit.df.iloc[0])
        ratios.append(both.contrast("a", "b", scale="ratio"))
    expected = pd.Series(MICE["logistic"]["pooled"][1])[THEIRS].to_numpy(float)
    (found,) = table(pool(ratios))
    assert_allclose(found[[0, 2, 3]], np.exp(expected[[0, 2, 3]]), rtol=1e-8)
    assert_allclose(found[4:], expected[4:], rtol=1e-8)


def test_imputations_spread_as_those_of_mice():
    """The models differ by our interactions, so their centres need only be close."""
    data = pd.read_csv(FOLDER / "pooling.csv").assign(enriched=False)
    means = np.array(
        [t.outcomes[:, 1:].mean(axis=0) for t in completions_of(make_autism(), 200, data)]
    )
    theirs = {name: np.array(values) for name, values in MICE["sweep"].items()}
    assert (np.abs(means.mean(axis=0) - theirs["mean"]) < theirs["sd"] / 2).all()
    assert_allclose(means.std(axis=0, ddof=1), theirs["sd"], rtol=0.2)


def test_names_are_matched_in_any_order():
    parts = fits("linear")
    turned = Estimates(parts[3].estimate[::-1], parts[3].covariance, parts[3].df)
    assert_allclose(table(pool([*parts[:3], turned, *parts[4:]])), table(pool(parts)))


def test_estimates_that_cannot_differ_pool_to_a_difference_without_variance():
    pooled = pool(Estimates({"a": x, "b": x}, np.ones((2, 2)), 30) for x in (1.0, 2.0, 4.0))
    row = pooled.pairwise().summary().iloc[0]
    assert row.tolist() == [0, 0, 0, 0, 1]


def test_bootstrap_variance_is_the_analysis_of_variance_estimate():
    rng = np.random.default_rng(0)
    resampled = rng.normal(size=(300, 1, 3)) @ np.tri(3) + 0.7 * rng.normal(size=(300, 2, 3))
    parts = [Estimates(rng.normal(size=3) / 2, np.eye(3)) for _ in range(10)]
    weights = np.array([1, -2, 0.5])
    contrast = pool_resampled(parts, resampled).contrast(dict(enumerate(weights)))

    values, originals = resampled @ weights, [p.estimate @ weights for p in parts]
    between, within = 2 * values.mean(axis=1).var(ddof=1), values.var(axis=1, ddof=1).mean()
    terms = np.array([between / 2, -within / 2, np.var(originals, ddof=1) / 10])
    assert_allclose(contrast.estimate, np.mean(originals))
    assert_allclose(contrast.std_error**2, terms.sum())
    assert_allclose(contrast.df, terms.sum() ** 2 / np.sum(terms**2 / [299, 300, 9]))


def test_bootstrap_covariance_is_never_negative():
    rng = np.random.default_rng(1)
    parts = [Estimates(np.zeros(6), np.eye(6))] * 2
    covariance = pool_resampled(parts, rng.normal(size=(12, 2, 6))).covariance
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12


ONE = Estimates({"a": 1.0}, [[1.0]])


@pytest.mark.parametrize(
    ("results", "message"),
    [
        ([ONE], "at least 2 imputed data sets, but got 1"),
        (ONE, "at least 2"),
        ([ONE, ONE.summary()], "there is a DataFrame"),
        ([ONE, Estimates({"b": 1.0}, [[1.0]])], "do not both have 'a', 'b'"),
    ],
)
def test_what_cannot_be_pooled_is_refused(results, message):
    with pytest.raises(InputError, match=message):
        pool(results)


def test_missing_information_needs_a_pooled_result():
    with pytest.raises(InputError, match="pooled over imputations"):
        missing_information(ONE)
