"""Sampling weights in the estimating equations."""

import json

import numpy as np
import pytest
from scipy import special

from smarterlearn import InputError, SMARTDesign, Stage, WeightedReplicatedGEE
from smarterlearn.impute import MultipleImputation
from tests.trajectories.helpers import (
    CLUSTERED,
    DESIGN,
    OWN_TIMES,
    TIMES,
    VISITS,
    assert_same,
    make_table,
)
from tests.trajectories.ordinal import helpers as ordinal
from tests.trajectories.test_r_reference import FOLDER, PEOPLE, agree, read, solvers

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5 people)")


def fit(table, weights, design=DESIGN, **settings):
    model = WeightedReplicatedGEE(design, **{"times": TIMES, **settings})
    return model.fit(table, table[VISITS], sample_weight=weights)


def repeated(model, table, columns, counts):
    """The fit to repeated rows, past the checks that would question them."""
    trial = model._read(table, table[columns])
    return model._fit_trial(trial.take(np.repeat(np.arange(len(table)), counts)))


@solvers
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_weighted_fits_are_geepacks(family, solver):
    table, expected = (
        read("binary"),
        json.loads((FOLDER / "trajectories_weighted.json").read_text()),
    )
    settings = {"family": family, "correlation": "ar1", "rho": 0.4, "cov_type": "sandwich"}
    model = fit(table, np.exp(table["x"] / 2), PEOPLE, solver=solver, **settings)
    agree(model.coefficients_, expected[family])
    assert "sample_weight" in repr(model.mean())


@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("gaussian", {"correlation": "unstructured", "variance": "visit"}),
        ("gaussian", {"correlation": "car1", "times": OWN_TIMES}),
        ("binomial", {"propensity": {"A1": "x", "A2": "z"}}),
        ("poisson", {"formula": "time * A1 * x"}),
    ],
)
def test_whole_weights_give_the_estimates_of_repeated_rows(family, settings):
    table, counts = make_table(120, family=family, missed=0.05), np.resize([0, 1, 2, 3, 1], 120)
    weighted = fit(table, 1e6 * counts, family=family, **settings)
    model = WeightedReplicatedGEE(DESIGN, family=family, **{"times": TIMES, **settings})
    copies = repeated(model, table, VISITS, counts)
    np.testing.assert_allclose(
        weighted.coefficients_.estimate, copies.coefficients_.estimate, atol=1e-8
    )
    for call in ("mean", "auc", "effect_size", "main_effect"):
        np.testing.assert_allclose(
            getattr(weighted, call)().estimate, getattr(copies, call)().estimate, atol=1e-8
        )


def test_an_ordinal_outcome_takes_them_too():
    table, counts = ordinal.TABLE, np.resize([0, 1, 2, 3], 300)
    weighted = ordinal.model().fit(table, table[ordinal.VISITS], sample_weight=counts)
    copies = repeated(ordinal.model(), table, ordinal.VISITS, counts)
    for call in ("odds_ratios", "probabilities", "win_odds"):
        np.testing.assert_allclose(
            getattr(weighted, call)().estimate, getattr(copies, call)().estimate
        )


def test_equal_weights_change_nothing():
    table, settings = (
        make_table(family="binomial"),
        {"family": "binomial", "propensity": {"A2": "z"}},
    )
    assert_same(fit(table, np.full(80, 7), **settings).mean(), fit(table, None, **settings).mean())


def test_the_variance_under_estimated_probabilities_is_the_stacked_sandwich():
    table = make_table(4000)
    x, treated, y = table["x"].to_numpy(), table["A1"].to_numpy() == 1, table["Y0"].to_numpy()
    w, terms = np.exp(x / 2), np.column_stack([np.ones(4000), x])
    gamma = np.zeros(2)
    for _ in range(10):
        p = special.expit(terms @ gamma)
        information = terms.T * (w * p * (1 - p)) @ terms
        gamma += np.linalg.solve(information, terms.T @ (w * (treated - p)))
    own = w * treated / p
    u = own * (y - np.average(y, weights=own))
    scores = terms * (w * (treated - p))[:, None]
    influence = (u - scores @ np.linalg.solve(information, terms.T @ (u * (1 - p)))) / own.sum()
    design = SMARTDesign([Stage("A1", [1, -1], covariates=["x"])])
    model = WeightedReplicatedGEE(
        design, covariates=[], propensity={"A1": "x"}, cov_type="sandwich"
    )
    ours = model.fit(table, y, sample_weight=w).mean().std_error.iloc[0]
    assert ours == pytest.approx(np.linalg.norm(influence), rel=0.003)


def test_refusals():
    table = make_table(120, sites=24)
    with pytest.raises(InputError, match="negative"):
        fit(table, table["x"], CLUSTERED)
    model = WeightedReplicatedGEE(CLUSTERED, correlation="exchangeable")
    with pytest.raises(InputError, match="among a cluster's people"):
        model.fit(table, table["Y3"], sample_weight=np.ones(120))
    with pytest.raises(InputError, match="sample_weight"):
        MultipleImputation(model).fit(table, table["Y3"], sample_weight=np.ones(120))
