"""Agreement with geepack and clubSandwich on public trial files."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, Stage, WeightedReplicatedGEE

pytestmark = pytest.mark.filterwarnings("ignore:.*outcomes are missing")

ADHD = SMARTDesign.nonresponders_rerandomized(start=2)
AUTISM = SMARTDesign.one_arm_rerandomized(start=12)
SOLVERS = ["batched", "statsmodels"]


def close(actual, rows, key):
    np.testing.assert_allclose(actual, [row[key] for row in rows], rtol=1e-8, atol=1e-11)


def agree(estimates, rows):
    close(estimates.estimate, rows, "estimate")
    close(estimates.std_error, rows, "se")
    if "satterthwaite_df" in rows[0]:
        close(estimates.df, rows, "satterthwaite_df")


def agree_on_everything(model, results):
    agree(model.coefficients_, results["coefficients"])
    np.testing.assert_allclose(model.coefficients_.covariance, results["covariance"], atol=1e-10)
    summaries = {
        "end_of_study": model.mean,
        "auc": model.auc,
        "auc_divided_by_duration": lambda: model.auc(average=True),
        "change_first_to_last": model.change,
        "change_knot_to_last": lambda: model.change(model.times_[1]),
    }
    for key in summaries.keys() & results.keys():
        agree(summaries[key](), results[key]["by_regime"])
        agree(summaries[key]().pairwise(), results[key]["contrasts"])
    for visit in results.get("mean_at_each_occasion", []):
        agree(model.mean(visit["time"]), visit["means"])


def fit(shared, case, **settings):
    data, model = pd.read_csv(shared / case["data_file"]), case["model"]
    design = AUTISM if "autism" in case["data_file"] else ADHD
    settings = {"times": model.get("times"), "covariates": model["centred"], **settings}
    estimator = WeightedReplicatedGEE(design, **{"cov_type": "sandwich", **settings})
    return estimator.fit(data, data[model["outcomes"]])


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("name", "rho"),
    [
        ("gee_adhd2020_end", None),
        ("gee_adhd2020_end_covariates", None),
        ("gee_adhd2023_piecewise", None),
        ("gee_adhd2023_piecewise_ar1", 0.6),
        ("gee_adhd2023_missed_visits", 0.6),
        ("gee_autism2023_piecewise", None),
        ("gee_autism2023_piecewise_ar1", 0.6),
    ],
)
def test_geepack(shared, reference, name, rho, solver):
    case = reference(name)
    correlation = "ar1" if rho else "independence"
    model = fit(shared, case, correlation=correlation, rho=rho, solver=solver)
    agree_on_everything(model, case["results"])


def test_formula_gives_the_piecewise_model(shared, reference):
    case = reference("gee_adhd2023_piecewise_ar1")
    s1, s2 = "np.minimum(time, 2)", "np.maximum(time - 2, 0)"
    formula = f"{s1} + {s1}:A1 + {s2} + {s2}:(A1 * A2) + odd + severity + priormed + race"
    model = fit(shared, case, formula=formula, correlation="ar1", rho=0.6)
    agree(model.auc(), case["results"]["auc"]["by_regime"])


@pytest.mark.parametrize("cov_type", ["CR2", "CR3"])
def test_clubsandwich(shared, reference, cov_type):
    case = reference("gee_adhd2020_small_sample")
    agree_on_everything(fit(shared, case, cov_type=cov_type), case["results_by_type"][cov_type])


@pytest.mark.parametrize("solver", SOLVERS)
def test_counts_in_a_real_trial(shared, reference, solver):
    case = reference("gee_ctn0030_count")
    data = pd.read_csv(shared / case["data_file"])
    arms = ["Outpatient BUP + EMM", "Outpatient BUP + SMM"]
    design = SMARTDesign(
        [
            Stage("treatment1", arms, covariates=["age"]),
            Stage("treatment2", {1: arms, 0: None}, given="rerandomized"),
        ]
    )
    model = WeightedReplicatedGEE(design, family="poisson", cov_type="sandwich", solver=solver)
    model.fit(data, data[case["model"]["outcomes"][0]])
    agree(model.coefficients_, case["results"]["coefficients"])


@pytest.mark.parametrize(
    ("option", "correlation", "variance"),
    [
        ("exchangeable_one_variance", "exchangeable", "pooled"),
        ("ar1_one_variance", "ar1", "pooled"),
        ("exchangeable_variance_by_occasion", "exchangeable", "visit"),
    ],
)
def test_estimated_covariance(shared, reference, option, correlation, variance):
    """The other moment estimator's rho explains the whole of a small difference."""
    case = reference("gee_adhd2023_estimated_covariance")
    results = case["results_by_option"][option]
    settings = {"correlation": correlation, "variance": variance}
    ours = fit(shared, case, **settings)
    theirs = pd.DataFrame(results["coefficients"])
    assert ours.rho_ == pytest.approx(results["rho"], abs=0.01)
    gap = np.abs(ours.coefficients_.estimate.to_numpy() - theirs["estimate"])
    assert (gap < 0.01 * theirs["se"]).all()
    same_rho = fit(shared, case, rho=results["rho"], **settings)
    np.testing.assert_allclose(same_rho.coefficients_.estimate, theirs["estimate"], atol=1e-7)
