"""Fixtures that the tests of reports and of the analysis layer share."""

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, Stage


@pytest.fixture(scope="session")
def design():
    second = Stage("A2", {0: ["add", "switch"], 1: None}, given="R", start=4)
    return SMARTDesign([Stage("A1", [1, -1], covariates=["age"]), second])


@pytest.fixture(scope="session")
def make_trial():
    """A trial of that design, with an outcome of each kind and nothing missing."""

    def make(n=160, seed=0):
        rng = np.random.default_rng(seed)
        level = rng.normal(size=n)
        data = pd.DataFrame({"id": [f"patient-{i}" for i in range(n)]})
        data["age"] = rng.integers(20, 70, n).astype(float)
        data["sex"], data["site"] = rng.choice(["F", "M"], n), rng.choice([3, 11, 12], n)
        data["cost"] = rng.lognormal(5, 1, n).round()
        data["A1"], data["R"] = rng.choice([1, -1], n), rng.binomial(1, 0.4, n)
        data["A2"] = np.where(data["R"] == 0, rng.choice(["add", "switch"], n), None)
        added = data["A2"] == "add"
        for name, mean in {"Y0": 15, "Y4": 13 - data["A1"], "Y12": 10 - data["A1"] - added}.items():
            data[name] = mean + 3 * level + 1.5 * rng.normal(size=n)
        data["remitted"] = (data["Y12"] < 9).astype(float)
        data["early_harms"], data["late_harms"] = rng.poisson(1, n), rng.poisson(1 + added)
        data["decided"] = rng.uniform(3, 5, n)
        relapse = 5 + rng.exponential(25 + 5 * data["A1"])
        censoring = rng.uniform(20, 90, n)
        data["weeks"] = np.minimum(relapse, censoring)
        data["relapsed"] = (relapse < censoring).astype(int)
        return data

    return make


@pytest.fixture(scope="session")
def run_script():
    """Run the Python at the end of a report. Gives its variables, and all that it printed."""
    from smarterlearn._messages import recorded
    from smarterlearn.report import document_of

    def run(report, **names):
        printed = []
        names["print"] = printed.append
        with recorded():
            exec(document_of(report).sections["Reproducing this report"][-1].text, names)
        return names, printed

    return run


@pytest.fixture(scope="session")
def assert_reproduced(run_script):
    """Check that a report's script prints each of its estimates and tests."""

    def check(report, **names):
        _, printed = run_script(report, **names)
        tables = [part for part in printed if isinstance(part, pd.DataFrame)]
        columns = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
        for name, rows in report.to_frame().groupby("result"):
            expected = rows.set_index("name")[columns].rename_axis(None)
            assert any(table.filter(columns).equals(expected) for table in tables), name
        found = [part.p_value for part in printed if hasattr(part, "df_denominator")]
        assert {test["p_value"] for test in report.to_dict()["tests"].values()} <= {*found}
        return printed

    return check
