"""Odds ratios, level probabilities, win odds and the check of proportional odds."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from smarterlearn import InputError, SMARTDesign, Stage, TrialWarning, WeightedReplicatedGEE
from tests.trajectories.helpers import REGIMES, assert_same
from tests.trajectories.ordinal.helpers import (
    DESIGN,
    MISSED,
    ORDER,
    STAGES,
    TABLE,
    VISITS,
    R,
    final,
    fit,
    model,
)

pytestmark = pytest.mark.filterwarnings(MISSED)
POSITIONS = TABLE[VISITS].apply(lambda column: column.map(dict(zip(ORDER, range(5), strict=True))))


@pytest.mark.parametrize("solver", ["statsmodels", "batched"])
@pytest.mark.parametrize("case", ["final", "saturated", "saturated_average", "piecewise"])
def test_odds_ratios_are_geepacks(case, solver):
    settings = {"cov_type": "sandwich", "solver": solver}
    shape, _, time = case.partition("_")
    fitted = final(**settings) if case == "final" else fit(trajectory=shape, **settings)
    assert fitted._fit.solution.solver == solver
    for groups, stage in (("regimes", None), ("options", "A1")):
        ours, theirs = fitted.odds_ratios(time or None, stage), R["odds_ratios"][case][groups]
        assert list(ours.estimate.index) == theirs["names"]
        np.testing.assert_allclose(np.log(ours.estimate), theirs["log_estimate"], atol=1e-8)
        np.testing.assert_allclose(ours.std_error / ours.estimate, theirs["se_of_log"], atol=1e-8)


def test_probabilities_and_win_odds_are_geepacks():
    fitted = fit(cov_type="sandwich")
    for theirs in R["probabilities"]:
        ours = fitted.probabilities(theirs["time"])
        np.testing.assert_allclose(ours.estimate, theirs["estimate"], atol=1e-10)
        np.testing.assert_allclose(ours.std_error, theirs["se"], atol=1e-10)
    assert ours.estimate.index[6] == "(1, -1): moderate"
    assert "ignores the model's covariates, 'x'" in repr(ours)
    for groups, stage in (("regimes", None), ("options", "A1")):
        ours, theirs = fitted.win_odds(stage=stage, probability=True), R["win"][groups]
        assert list(ours.estimate.index) == theirs["names"]
        np.testing.assert_allclose(ours.estimate, theirs["probability"], atol=1e-10)
        np.testing.assert_allclose(ours.std_error, theirs["se"], atol=1e-8)


def test_win_odds_and_their_probability_have_the_same_tests():
    fitted = fit()
    odds, chances = fitted.win_odds(), fitted.win_odds(probability=True)
    first, second = odds.summary(), chances.summary()
    columns = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(first[columns], second[columns] / (1 - second[columns]))
    np.testing.assert_allclose(first["p_value"], second["p_value"])
    assert odds.test_equal().p_value == pytest.approx(chances.test_equal().p_value)
    assert odds.test_equal().df == 3
    early = fitted.win_odds(8)
    assert (early.estimate.iloc[0], early.std_error.iloc[0], early.test_equal().df) == (1, 0, 1)


def test_the_joint_tests_by_hand():
    fitted = final(cov_type="sandwich")
    terms = fitted.coefficients_
    names = ["A1", "A2", "A1:A2"]
    slopes, covariance = terms.estimate[names], terms.covariance.loc[names, names]
    for ratios in (fitted.odds_ratios(), fitted.odds_ratios(reference="(1, -1)")):
        test = ratios.test_equal()
        assert (test.df, test.statistic) == (
            3,
            pytest.approx(slopes @ np.linalg.solve(covariance, slopes)),
        )
    wins = fitted.win_odds(probability=True)
    rows = np.array([np.eye(4)[a] - np.eye(4)[b] for a in range(4) for b in range(a + 1, 4)]).T[:3]
    means = rows @ (wins.estimate - 0.5)
    statistic = means @ np.linalg.solve(rows @ wins.covariance @ rows.T, means)
    assert wins.test_equal().statistic == pytest.approx(statistic)
    with pytest.raises(InputError, match=r"win_odds\(\).test_equal"):
        fitted.probabilities().test_equal()


def copies():
    """Each copy's person, regime, weight and last rating."""
    rows = [
        (i, r, 4 - 2 * person.R, POSITIONS["Y16"][i])
        for i, person in enumerate(TABLE.itertuples())
        for r, (a1, a2) in enumerate(REGIMES)
        if a1 == person.A1 and (person.R or a2 == person.A2)
    ]
    return pd.DataFrame(rows, columns=["person", "regime", "w", "y"]).dropna().astype(int)


def test_the_check_is_the_score_test_of_the_multinomial_likelihood():
    rows = copies()
    contrasts = np.array([(a1, a2, a1 * a2) for a1, a2 in REGIMES])[rows["regime"]]

    def chances(theta):
        shift = contrasts @ theta[4:7], contrasts @ theta[7:]
        above = special.expit(theta[:4] + shift[0][:, None] + shift[1][:, None] * np.arange(4))
        return -np.diff(above, prepend=1, append=0)

    def slopes(theta):
        steps = 1e-6 * np.eye(10)
        return np.stack([(chances(theta + h) - chances(theta - h)) / 2e-6 for h in steps], axis=2)

    def scores(theta):
        own = np.arange(len(rows)), rows["y"]
        return slopes(theta)[own] * (rows["w"].to_numpy() / chances(theta)[own])[:, None]

    start = [1.5, 0.5, -0.5, -1.5, 0, 0, 0]
    root = optimize.root(lambda t: scores(np.r_[t, 0, 0, 0]).sum(axis=0)[:7], start).x
    theta = np.r_[root, 0, 0, 0]
    information = np.einsum(
        "i,ikp,ikq,ik->pq", rows["w"], slopes(theta), slopes(theta), 1 / chances(theta)
    )
    by_person = pd.DataFrame(scores(theta)).groupby(rows["person"].to_numpy()).sum().to_numpy()
    u = by_person[:, 7:] - by_person[:, :7] @ np.linalg.solve(
        information[:7, :7], information[:7, 7:]
    )
    statistic = u.sum(axis=0) @ np.linalg.solve(u.T @ u, u.sum(axis=0))
    test = fit().test_proportional_odds()
    assert (test.df, test.statistic) == (3, pytest.approx(statistic, rel=1e-5))
    assert test.p_value == pytest.approx(stats.chi2.sf(statistic, 3), rel=1e-5)
    assert fit().test_proportional_odds(8).df == 1


def test_the_check_finds_an_arm_that_spreads_out():
    table = TABLE.copy()
    table.loc[table["A1"] == 1, "Y16"] = table["Y16"].replace(
        {"moderate": "severe", "minimal": "none"}
    )
    assert final(table).test_proportional_odds().p_value < 1e-4


def test_small_sample_probabilities_by_hand():
    own = copies().query("regime == 0")
    w, event = own["w"], own["y"] == 2
    share = np.average(event, weights=w)
    ours = final().probabilities()
    assert ours.std_error["(1, 1): mild"] == pytest.approx(
        np.linalg.norm(w * (event - share) / (w.sum() - w))
    )
    assert ours.df["(1, 1): mild"] == pytest.approx(w.sum() ** 2 / (w @ w) - 1)
    assert ours.n["(1, 1): mild"] == len(own)
    assert final().level_counts().loc["(1, 1)"].tolist() == np.bincount(own["y"]).tolist()
    unused = final(order=["dead", *ORDER]).probabilities().summary().loc["(1, 1): dead"]
    assert (unused["estimate"], unused["ci_low"]) == (0, 0)
    assert unused["ci_high"] == pytest.approx(1 - 0.025 ** ((w @ w) / w.sum() ** 2))


def test_two_levels_give_the_binomial_fit():
    well = (POSITIONS["Y16"] > 2).where(POSITIONS["Y16"].notna()).astype(float)
    ordinal = WeightedReplicatedGEE(DESIGN, family="ordinal", cov_type="CR3").fit(TABLE, well + 1)
    binomial = WeightedReplicatedGEE(DESIGN, family="binomial", cov_type="CR3").fit(TABLE, well)
    assert_same(ordinal.coefficients_, binomial.coefficients_)
    np.testing.assert_allclose(ordinal.coefficients_.df, binomial.coefficients_.df)
    np.testing.assert_allclose(ordinal.predict(TABLE), binomial.predict(TABLE))
    assert ordinal.score(TABLE, well + 1) == pytest.approx(binomial.score(TABLE, well))
    with pytest.raises(InputError, match="three levels"):
        ordinal.test_proportional_odds()


def test_predictions_are_expected_positions():
    fitted = fit(order=[*ORDER[:2], "unused", *ORDER[2:]], covariates=[])
    terms = fitted.coefficients_.estimate
    above = special.expit(terms.filter(like="time=8:above") + terms["time=8:A1"])
    expected = -np.diff(above, prepend=1, append=0) @ [0, 1, 3, 4, 5]
    np.testing.assert_allclose(fitted.predict(TABLE.head(2), "(1, 1)")[:, 1], expected)
    assert 0 < fit().score(TABLE, TABLE[VISITS]) < 0.5


def test_reversing_the_order_inverts_the_ratios():
    up, down = fit(), fit(order=ORDER[::-1])
    for call in ("odds_ratios", "win_odds"):
        first, second = (getattr(each, call)().summary() for each in (up, down))
        np.testing.assert_allclose(first["ci_low"] * second["ci_high"], 1)
        np.testing.assert_allclose(first["p_value"], second["p_value"])


def test_chosen_regimes_and_a_reference_are_rows_of_the_whole():
    fitted, chosen = fit(), ["(-1, 1)", "(1, 1)", "(1, -1)"]
    for call in (fitted.odds_ratios, fitted.win_odds):
        whole, part = call().summary(), call(regimes=chosen, reference="(-1, 1)")
        assert part.test_equal().df == 2
        names = ["(1, 1) / (-1, 1)", "(1, -1) / (-1, 1)"]
        pd.testing.assert_frame_equal(part.summary(), whole.loc[names])
        assert list(call(stage="A2", reference=1).estimate.index) == ["A2 = -1 / A2 = 1"]
        with pytest.raises(InputError, match="either regimes or a stage"):
            call(stage="A1", regimes=chosen)


def test_a_formula_averages_its_log_odds_over_the_participants():
    fitted = final(formula="A1 * x + A2", trajectory="piecewise")
    terms = fitted.coefficients_.estimate
    expected = 2 * (terms["A1"] + terms["A1:x"] * TABLE["x"].mean())
    assert np.log(fitted.odds_ratios(stage="A1").estimate.iloc[0]) == pytest.approx(expected)


def test_doubling_everyone_within_clusters_changes_no_standard_error():
    doubled = pd.concat([TABLE, TABLE.assign(z=1)], ignore_index=True)
    single, clustered = fit(), fit(doubled, SMARTDesign(STAGES, cluster="id"))
    for call in ("odds_ratios", "probabilities", "win_odds"):
        assert_same(getattr(clustered, call)(), getattr(single, call)())
    assert clustered.test_proportional_odds().p_value == pytest.approx(
        single.test_proportional_odds().p_value
    )


def test_regimes_that_share_paths_are_tested_on_the_designs_rank():
    table = TABLE.assign(A2=TABLE["A2"].fillna(pd.Series(np.resize([1, -1], len(TABLE)))))
    design = SMARTDesign([STAGES[0], Stage("A2", {0: [1, -1], 1: [1, -1]}, given="R", start=8)])
    fitted = fit(table, design)
    tests = fitted.odds_ratios().test_equal(), fitted.win_odds().test_equal()
    assert [test.df for test in (*tests, fitted.test_proportional_odds())] == [5, 5, 5]


def test_one_stage_with_three_arms_is_the_ordered_logit():
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    table = TABLE.assign(arm=np.resize(["a", "b", "c"], len(TABLE))).dropna(subset="Y16")
    ours = final(table, SMARTDesign([Stage("arm", ["a", "b", "c"], covariates=["x"])]))
    columns = pd.get_dummies(table[["x", "arm"]], drop_first=True, dtype=float)
    theirs = OrderedModel(POSITIONS["Y16"].dropna(), columns, distr="logit").fit(
        method="newton", disp=0
    )
    ratios = ours.odds_ratios(reference="(a)").estimate
    np.testing.assert_allclose(np.log(ratios), theirs.params[["arm_b", "arm_c"]], atol=1e-6)


def test_a_visit_with_one_level_is_skipped():
    fitted = fit(TABLE.assign(Y0="severe"))
    later = model(times=[8, 16]).fit(TABLE, TABLE[VISITS[1:]])
    assert_same(fitted.odds_ratios(), later.odds_ratios())
    assert (fitted.predict(TABLE)[:, 0] == 0).all()
    assert np.isfinite(fitted.odds_ratios("average").summary()).all(axis=None)
    with pytest.raises(InputError, match="same level at time 0"):
        fitted.odds_ratios(0)


def test_under_separation_only_the_probabilities_remain():
    table = TABLE.assign(
        Y16=np.where(TABLE["A1"] == 1, "none", TABLE["Y8"].replace("none", "mild"))
    )
    with pytest.warns(TrialWarning, match="do not overlap"):
        fitted = final(table)
    with pytest.raises(InputError, match="no odds ratios"):
        fitted.odds_ratios()
    with pytest.raises(InputError, match="0 or infinite"):
        fitted.win_odds()
    top = fitted.probabilities().summary().loc["(1, 1): none"]
    assert top["ci_low"] < top["estimate"] == top["ci_high"] == 1


def test_statsmodels_goes_on_from_half_a_step_that_disorders_the_intercepts(monkeypatch):
    original, calls = sm.GEE.fit, []

    def overshooting(self, *args, **settings):
        calls.append(settings["start_params"])
        if len(calls) == 1:
            self.cov_struct.update(np.r_[calls[0][3::-1], calls[0][4:]])
        return original(self, *args, **settings)

    expected = final().odds_ratios()
    monkeypatch.setattr(sm.GEE, "fit", overshooting)
    fitted = final()
    assert fitted._fit.solution.solver == "statsmodels"
    assert (np.diff(calls[1][:4]) < 0).all()
    assert_same(fitted.odds_ratios(), expected)


def test_lines_through_a_bend_warn():
    table = TABLE.assign(Y4=TABLE["Y16"].sample(frac=1, random_state=0).to_numpy())
    with pytest.warns(TrialWarning, match="log odds .* straight lines"):
        model(times=[0, 1, 8, 16], trajectory="piecewise").fit(
            table, table[["Y0", "Y4", "Y8", "Y16"]]
        )


def test_the_statsmodels_result_and_pickling():
    fitted = pickle.loads(pickle.dumps(fit(cov_type="sandwich", trajectory="piecewise")))
    np.testing.assert_allclose(
        fitted.results_.cov_robust, fitted.coefficients_.covariance, atol=1e-10
    )
    assert pickle.loads(pickle.dumps(fitted.win_odds())).test_equal().df == 3


def test_win_odds_of_groups_with_one_and_the_same_level_warn_of_their_intervals():
    table = TABLE.assign(Y16=TABLE["Y16"].mask(TABLE["A1"] == 1, "none"))
    with pytest.warns(TrialWarning, match="did not converge"):
        fitted = fit(table)
    with pytest.warns(TrialWarning, match=r"Everyone in '\(1, 1\) / \(1, -1\)' has the same level"):
        found = fitted.win_odds()
    assert "no width" in repr(found)
    assert "no width" not in repr(fitted.win_odds(stage="A1"))
