"""`AutoLearner`: its parts against the obvious arithmetic, and its rules against a known truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from benchmarks.learning.generators import STANDARD, VARIED
from smarterlearn import AutoLearner, SMARTDesign, Stage, TrialWarning
from smarterlearn.datasets import make_learning
from smarterlearn.learning._auto import _parts
from smarterlearn.learning._auto._basis import EachColumn, SmoothBasis, StepBasis
from smarterlearn.learning._auto._noise import Precision, shared_variance
from tests.learning.helpers import BEST_BY_SITE, DESIGN, TEXT, make_table, text_table

RNG = np.random.default_rng(0)
Z, BY = RNG.normal(size=(40, 2)), RNG.choice([-1.0, 0, 1], (40, 2))
WEIGHTS, CLUSTER = RNG.uniform(0.5, 2, 40), np.arange(40) % 8
ERRORS = np.diag(1 / WEIGHTS) + 0.4 * (CLUSTER[:, None] == CLUSTER)
TARGET = 0.5 * BY[:, 0] * Z[:, 1] + RNG.normal(size=40)


def by_enumeration(priors, covariances):
    """The posterior mean of the fitted values, under a mixture of normal priors for them."""
    totals = [covariance + 0.8 * ERRORS for covariance in covariances]
    logs = np.log(priors) + [multivariate_normal.logpdf(TARGET, cov=total) for total in totals]
    means = [
        c @ np.linalg.solve(total, TARGET) for c, total in zip(covariances, totals, strict=True)
    ]
    factor = logsumexp(logs) - multivariate_normal.logpdf(TARGET, cov=0.8 * ERRORS)
    return np.exp(logs - logsumexp(logs)) @ means, factor


def agrees(posterior, expected, factor):
    np.testing.assert_allclose(posterior.fitted, expected, atol=1e-10)
    gain = (2 * TARGET - expected) @ np.linalg.solve(ERRORS, expected) / 1.6
    assert gain - posterior.cost == pytest.approx(factor)


def test_a_dense_part_is_the_exact_posterior():
    part = _parts.Dense(
        EachColumn(), Z, BY, Precision(WEIGHTS, CLUSTER, 0.4), (0, 0.2, 1), centred=False
    )
    x = np.hstack([Z * BY[:, [w]] for w in (0, 1)])
    expected = by_enumeration([1 / 3] * 3, [s**2 * x @ x.T for s in (0, 0.2, 1)])
    agrees(posterior := part.update(TARGET, 0.8), *expected)
    np.testing.assert_allclose(
        (part.terms(posterior.coefficients)(Z) * BY).sum(1), posterior.fitted
    )


def test_a_single_term_is_the_exact_posterior():
    basis = StepBasis(np.array([0, 1]), np.array([0, 1]), np.array([0.2, -0.3]))
    steps = [
        (j, side(Z[:, j], cut))
        for side in (np.greater, np.less)
        for j, cut in [(0, 0.2), (1, -0.3)]
    ]
    relevance, lines = np.array([0.7, 0.3]), list(enumerate(Z.T))
    # Each candidate with its prior: by kind, by column, and shared between a column's two steps.
    terms = [(0.5 * relevance[j], x) for j, x in lines] + [
        (0.05 * relevance[j], x) for j, x in steps
    ]
    for chance, left, right in ((0.2, lines, lines), (0.05, lines, steps), (0.025, steps, steps)):
        for (i, a), (j, b) in itertools.product(left, right):
            if not (left is steps and i == j):
                terms.append((chance * relevance[i] * relevance[j], 1.0 * a * b))
    priors, covariances = [], []
    for (chance, values), by, s in itertools.product(terms, BY.T, _parts._TERM_SCALES):
        centred = values - np.average(values, weights=WEIGHTS * by**2)
        spread = max(np.average(centred**2, weights=WEIGHTS * by**2), _parts.SMALLEST_SPREAD**2)
        priors.append(chance)
        covariances.append(np.outer(centred * by, centred * by) * s**2 / spread)
    priors = [_parts._ABSENT, *((1 - _parts._ABSENT) * np.array(priors) / sum(priors))]
    products = _parts.Products(basis, Z, BY, Precision(WEIGHTS, CLUSTER, 0.4))
    expected = by_enumeration(priors, [np.zeros((40, 40)), *covariances])
    agrees(products.update(TARGET, 0.8, relevance), *expected)


def test_the_smooth_basis_gives_its_kernel():
    z, rates = np.clip(Z, -1.5, 1.5), np.array([0.5, 0.1])
    functions = SmoothBasis(np.array([0, 1]), rates)(z)
    np.testing.assert_allclose(
        functions @ functions.T, np.exp(-((z[:, None] - z) ** 2) @ rates), atol=5e-3
    )


def test_the_variance_between_clusters_is_recovered():
    rng, cluster = np.random.default_rng(0), np.arange(20_000) // 5
    errors = rng.normal(size=20_000) + rng.normal(0, 0.7, 4000)[cluster]
    assert shared_variance(errors, np.ones(20_000), cluster) == pytest.approx(0.49, abs=0.05)


@pytest.mark.filterwarnings("ignore:Extreme weights")
@pytest.mark.parametrize("name", ["confounded", "dense", "four", "smooth", "SMARTer 1", "binary"])
def test_it_comes_close_to_the_best_regime(name):
    trial = (STANDARD | VARIED)[name]
    data = trial.draw(2000, np.random.default_rng(0))
    assert trial.regret(AutoLearner(trial.design).fit(data, data["Y"]).regime_) < 0.1


def test_units_order_and_seed_do_not_matter():
    data = make_table()
    expected = AutoLearner(DESIGN, rewards={"A1": "Y1"}).fit(data, data["Y"])
    other = data.sample(frac=1, random_state=0)
    other = other.assign(X1=2020 + 3 * other["X1"], Y1=-1e8 * other["Y1"], Y=1e9 - 1e8 * other["Y"])
    learner = AutoLearner(DESIGN, rewards={"A1": "Y1"}, greater_is_better=False, random_state=5)
    learner.fit(other, other["Y"])
    for stage in ("A1", "A2"):
        found = learner.effects(other, stage).sort_index() / -1e8
        pd.testing.assert_frame_equal(found, expected.effects(data, stage), rtol=1e-6)
    pd.testing.assert_frame_equal(learner.predict(other).sort_index(), expected.predict(data))


def test_blank_numbers_and_categories_are_taken():
    data, rng = text_table(), np.random.default_rng(1)
    data = data.assign(**{c: data[c].mask(rng.random(600) < 0.15) for c in ("site", "score")})
    learner = AutoLearner(TEXT).fit(data, data["Y"])
    choices, known = learner.predict(data), data.dropna()
    assert choices.notna().all(axis=None)
    assert (choices["first"][known.index] == known["site"].map(BEST_BY_SITE)).all()
    assert ((choices["second"][known.index] == "switch") == (known["score"] > 5)).mean() > 0.95
    assert np.isfinite(learner.score(data, data["Y"]))


def test_a_trial_that_everyone_leaves_learns_from_its_enrichment():
    trial = make_learning(300, 300, completion=0, random_state=0)
    learner = AutoLearner(trial.design).fit(trial.data, trial.y)
    assert STANDARD["appendix E"].regret(learner.regime_) < 0.05


@pytest.mark.filterwarnings("ignore:Rows with the same baseline")
def test_clusters_count_for_no_more_than_their_means():
    rng, site = np.random.default_rng(0), np.arange(720) // 30
    covariates, gaps = ["u", "v", "w", "x"], []

    def effects(table, cluster=None):
        design = SMARTDesign([Stage("A", [0, 1], covariates=covariates)], cluster=cluster)
        return AutoLearner(design).fit(table, table["Y"]).effects(data, "A").to_numpy()

    for _ in range(4):
        data = pd.DataFrame(rng.normal(size=(24, 4))[site], columns=covariates)
        data = data.assign(A=site % 2, Y=rng.normal(rng.normal(size=24)[site]))
        found = effects(data.assign(site=site), "site"), effects(data)
        gaps.append(np.std(found - effects(data.groupby(site).mean()), axis=(1, 2)))
    allowed_for, ignored = np.mean(gaps, axis=0)
    assert allowed_for < 0.5 * ignored


def test_without_covariates_it_shrinks_the_difference_of_means():
    data = pd.DataFrame({"A": np.arange(400) % 2})
    y = np.random.default_rng(0).normal(0.5 * data["A"])
    effect = AutoLearner(SMARTDesign([Stage("A", [0, 1])])).fit(data, y).effects(data, "A")
    assert 0.85 < effect["estimate"].iloc[0] / (y[1::2].mean() - y[::2].mean()) < 1


def test_options_are_tied_where_everyone_with_a_choice_has_one_outcome():
    data = make_table(200, 0, dropout=0)
    with pytest.warns(TrialWarning, match="every option is tied"):
        learner = AutoLearner(DESIGN).fit(data, data["Y"] * data["R"])
    assert not learner.effects(data, "A2").to_numpy().any()
    assert "give 1 to everyone" in learner.describe("A2")


@pytest.mark.filterwarnings("ignore:.*looks like the outcome")
def test_a_baseline_close_to_the_outcome_does_not_hide_an_effect():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 2)), columns=["before", "x"])
    data["A"] = rng.choice([-1, 1], 400)
    design = SMARTDesign([Stage("A", [-1, 1], covariates=["before", "x"])])
    learner = AutoLearner(design).fit(
        data, rng.normal(200 * data["before"] + data["A"] * data["x"])
    )
    assert (learner.effects(data, "A")["estimate"].to_numpy() - 2 * data["x"]).std() < 0.3


def test_responders_who_leave_are_predicted_from_their_history():
    # A1 = 1 is worse by 0.6 where X1 is high, but those who fare badly on it mostly leave.
    data, rng = make_table(3000, 0, dropout=0), np.random.default_rng(1)
    bad = (data["R"] == 1) & (data["A1"] == 1) & (data["X1"] > 0.5)
    y = pd.Series(rng.normal(-1.5 * bad, 0.5)).mask(bad & (rng.random(3000) < 0.7))
    data["X1"] = data["X1"].mask(~bad & (data["X1"] < 0.5) & (rng.random(3000) < 0.1))
    effects = AutoLearner(DESIGN).fit(data, y).effects(pd.DataFrame({"X1": [-1, 1.2]}), "A1")
    np.testing.assert_allclose(effects["estimate"], [0, 0.6], atol=0.2)
