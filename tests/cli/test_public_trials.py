"""Each public trial goes from its file and a short design file to a report in one command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TWO_STAGES = """
version = 1

[[stage]]
treatment = "{first}"
options = {options}
covariates = {baseline}

[[stage]]
treatment = "{second}"
covariates = {later}
{rest}
"""
NONRESPONDERS = """given = "R"
histories = [{ when = 0, options = [1, -1] }, { when = 1, options = [] }]"""
ONE_ARM = """given = ["A1", "R"]
histories = [
  { when = [1, 0], options = [1, -1] },
  { when = [1, 1], options = [] },
  { when = [-1, 0], options = [] },
  { when = [-1, 1], options = [] },
]"""
BUP = ["Outpatient BUP + EMM", "Outpatient BUP + SMM"]


def design(baseline, later, rest, options=(1, -1), first="A1", second="A2"):
    lists = {"baseline": baseline, "later": later, "options": list(options)}
    return TWO_STAGES.format(first=first, second=second, rest=rest, **lists)


ADHD_2020 = design(["O11", "O12", "O13", "O14"], ["O21", "O22"], NONRESPONDERS)
ADHD_2023 = design(
    ["odd", "severity", "priormed", "race"], ["NRtime", "adherence"], f"start = 2\n{NONRESPONDERS}"
)
TRIALS = {
    "adhd_2020": (ADHD_2020, "Y"),
    "adhd_dtrlearn2": (ADHD_2020, "Y"),
    "autism_2020": (design(["O11", "O12"], ["O21", "O22"], ONE_ARM), "Y"),
    "adhd_2023": (ADHD_2023, "Y0 Y1 Y2 --times 0 2 8"),
    "adhd_2023_missed_visits": (ADHD_2023, "Y0 Y1 Y2 --times 0 2 8 --method ipw"),
    "autism_2023": (
        design(["O11", "O12"], ["O21", "O22"], f"start = 12\n{ONE_ARM}"),
        "Y0 Y1 Y2 --times 0 12 24",
    ),
    "ctn0030": (
        design(
            ["age", "is_male"],
            [],
            'given = "rerandomized"\n'
            f"histories = [{{ when = 1, options = {BUP} }}, {{ when = 0, options = [] }}]",
            BUP,
            "treatment1",
            "treatment2",
        ),
        "opioid_positive_tests_24wk --lower-is-better",
    ),
    "codiacs": (
        design(
            [],
            [],
            'given = ["A1", "O2"]\nhistories = [\n'
            + "".join(f"{{ when = [{a}, {o}], options = [0, 1] }},\n" for a in "01" for o in "01")
            + "]",
            (0, 1),
        ),
        "Y --estimate-weights",
    ),
    "bmi": (
        design(
            ["gender", "race", "parentBMI", "baselineBMI"],
            ["month4BMI"],
            'options = ["CD", "MR"]',
            ("CD", "MR"),
        ),
        "month12BMI --lower-is-better",
    ),
    "sim_responders": (design(["X1"], ["X2"], NONRESPONDERS), "Y"),
    "sim_confounded": (
        design(["X1"], ["X2"], "options = [0, 1]", (0, 1)),
        "Y --estimate-weights",
    ),
    "sim_3stage_3arm": (
        "version = 1\n"
        + "".join(
            f'[[stage]]\ntreatment = "A{k}"\noptions = ["a", "b", "c"]\ncovariates = ["X{k}"]\n'
            for k in (1, 2, 3)
        ),
        "Y1 Y2 Y3 --total",
    ),
}


@pytest.fixture
def analyse(run, shared):
    def analyse(name, options=""):
        text, outcome = TRIALS[name]
        Path("design.toml").write_text(text)
        path = shared / "data" / f"{name}.csv"
        run(f"analyze '{path}' --design design.toml --outcome {outcome} --json r.json {options}")
        table = pd.DataFrame(json.loads(Path("r.json").read_text())["estimates"])
        return dict(iter(table.set_index("name").groupby("result")))

    return analyse


_REMISSION = """given = "R"
histories = [{ when = 1, options = [0, 1] }, { when = 0, options = [] }]"""
SURVIVAL_TRIALS = {
    "calgb8923": (design(["age", "sex"], [], _REMISSION, (0, 1)), "response_time", "calgb8923"),
    "sim_survival": (design(["x1", "x2"], ["x3"], NONRESPONDERS), "A2=decision_time", "sim"),
}


def test_no_public_trial_is_forgotten(shared):
    """The simulated files belong to the tests of the methods that they were made for."""
    names = {path.stem for path in (shared / "data").glob("*.csv")}
    assert {name for name in names if not name.startswith("sim_")} <= {*TRIALS, *SURVIVAL_TRIALS}


@pytest.mark.parametrize("name", SURVIVAL_TRIALS)
def test_a_survival_trial_agrees_with_r(run, shared, reference, name):
    text, clock, file = SURVIVAL_TRIALS[name]
    Path("design.toml").write_text(text)
    expected = reference(f"survival_{file}")["results"]
    means = expected["restricted_mean"]
    trial = f"'{shared}/data/{name}.csv' --design design.toml --outcome time --event event"
    assert "no problems" in run(f"check {trial} --decision-time {clock}").out
    options = f"--horizon {means['horizon']} --cov-type sandwich --json r.json --report r.html"
    run(f"analyze {trial} --decision-time {clock} {options}")
    saved = json.loads(Path("r.json").read_text())
    found = pd.DataFrame(saved["estimates"]).query("result == 'restricted mean'")
    np.testing.assert_allclose(found["estimate"], means["estimate"], rtol=1e-8)
    np.testing.assert_allclose(found["std_error"], means["se"], rtol=1e-8)
    assert saved["learned_regime"]
    assert "No figure" not in Path("r.html").read_text("utf-8")


def weighted_means(name, data):
    """Each regime's value in the order of the design, from the definition alone."""
    data = data.rename(columns=str.upper)
    if name == "bmi":
        return data.groupby(["A1", "A2"])["MONTH12BMI"].mean()
    if name == "sim_3stage_3arm":
        return (data["Y1"] + data["Y2"] + data["Y3"]).groupby([data[f"A{k}"] for k in "123"]).mean()
    if name == "sim_confounded":
        import statsmodels.formula.api as smf

        weight = 1
        for formula in ("A1 ~ X1", "A2 ~ X1 + A1 + X2"):
            chance = smf.logit(formula, data).fit(disp=0, tol=1e-12).predict()
            weight = weight / np.where(data[formula[:2]] == 1, chance, 1 - chance)
        sums = data.assign(w=weight, wy=weight * data["Y"]).groupby(["A1", "A2"]).sum()
        return sums["wy"] / sums["w"]
    if name == "ctn0030":
        signs = {BUP[0]: 1, BUP[1]: -1}
        data["A1"], data["A2"] = data["TREATMENT1"].map(signs), data["TREATMENT2"].map(signs)
        data["R"], data["Y"] = 1 - data["RERANDOMIZED"], data["OPIOID_POSITIVE_TESTS_24WK"]
    y = data["Y2"] if "Y2" in data else data["Y"]
    one_arm = name.startswith("autism")
    again = (data["R"] == 0) & ((data["A1"] == 1) | (not one_arm))
    means = []
    for first, second in [(1, 1), (1, -1), (-1, 1), (-1, -1)][: 4 - one_arm]:
        rows = (data["A1"] == first) & (~again | (data["A2"] == second)) & y.notna()
        means.append(np.average(y[rows], weights=1 + again[rows]))
    return means


@pytest.mark.parametrize("name", TRIALS)
def test_report(analyse, shared, reference, name):
    results = analyse(name, "--report report.html")
    if name == "codiacs":
        expected = [row["value"] for row in reference("value_codiacs")["cases"][0]["values"]]
    else:
        expected = weighted_means(name, pd.read_csv(shared / "data" / f"{name}.csv"))
    np.testing.assert_allclose(results["value"]["estimate"], expected, rtol=1e-8)
    page = Path("report.html").read_text("utf-8")
    assert "No figure" not in page
    assert "Q-learning gives this rule" in page
    assert "cross-validated value" in results


@pytest.mark.parametrize(
    ("name", "file", "result", "key"),
    [
        ("adhd_2020", "gee_adhd2020_end", "value", "end_of_study"),
        ("adhd_2023", "gee_adhd2023_piecewise", "average over time", "auc_divided_by_duration"),
        ("adhd_2023", "gee_adhd2023_piecewise", "change over time", "change_first_to_last"),
        ("autism_2023", "gee_autism2023_piecewise", "average over time", "auc_divided_by_duration"),
        ("autism_2023", "gee_autism2023_piecewise", "change over time", "change_first_to_last"),
    ],
)
def test_agrees_with_geepack(analyse, reference, name, file, result, key):
    found = analyse(
        name,
        "--cov-type sandwich --learner none" + " --trajectory piecewise" * ("piecewise" in file),
    )[result]
    expected = pd.DataFrame(reference(file)["results"][key]["by_regime"])
    np.testing.assert_allclose(
        found[["estimate", "std_error"]], expected[["estimate", "se"]], rtol=1e-8
    )
