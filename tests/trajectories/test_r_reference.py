"""Agreement with the stored output of tests/reference/trajectories.R."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from smarterlearn import SMARTDesign, WeightedReplicatedGEE
from tests.trajectories.helpers import CLUSTERED, OWN_TIMES, fit

pytestmark = pytest.mark.filterwarnings("ignore:.*(outcomes are missing|fewer than 5 people)")

FOLDER = Path(__file__).parents[1] / "reference"
R = json.loads((FOLDER / "trajectories.json").read_text())
PEOPLE = SMARTDesign.nonresponders_rerandomized(baseline=["x"], start=2)

solvers = pytest.mark.parametrize("solver", ["batched", "statsmodels"])


def read(name):
    return pd.read_csv(FOLDER / f"trajectories_{name}.csv")


def agree(estimates, expected):
    for member in expected.keys() - {"test_equal"}:
        np.testing.assert_allclose(getattr(estimates, member), expected[member], rtol=1e-8)


@solvers
def test_binary_visits(solver):
    settings = {"family": "binomial", "correlation": "ar1", "rho": 0.4, "cov_type": "sandwich"}
    agree(fit(read("binary"), PEOPLE, solver=solver, **settings).coefficients_, R["binary"])


@solvers
def test_clusters(solver):
    settings = {"correlation": "ar1", "rho": 0.5, "cov_type": "sandwich", "solver": solver}
    agree(fit(read("clusters"), CLUSTERED, **settings).coefficients_, R["clusters"]["sandwich"])


@solvers
def test_own_times(solver):
    settings = {"correlation": "car1", "rho": 0.8, "cov_type": "sandwich", "solver": solver}
    agree(fit(read("clusters"), PEOPLE, times=OWN_TIMES, **settings).coefficients_, R["own_times"])


@pytest.mark.parametrize("cov_type", ["CR2", "CR3"])
@pytest.mark.parametrize(("units", "design"), [("people", PEOPLE), ("clusters", CLUSTERED)])
def test_small_sample_variances_and_the_joint_test(units, design, cov_type):
    model = fit(read("clusters"), design, correlation="ar1", rho=0.5, cov_type=cov_type)
    agree(model.coefficients_, R[units][cov_type])
    agree(model.mean().test_equal(), R[units][cov_type]["test_equal"])


@solvers
def test_splines(solver):
    design = SMARTDesign.everyone_rerandomized(
        ["lenient", "stringent"],
        ["NTX", "placebo"],
        responders=["TDM", "UC"],
        baseline=["age"],
        start={1: 8, 0: 2},
    )
    data = read("extend")
    model = WeightedReplicatedGEE(design, times=range(17), trajectory="spline", solver=solver)
    model.set_params(correlation="ar1", rho=0.7, cov_type="sandwich")
    model.fit(data, data.filter(like="Y"))
    agree(model.auc(), R["splines"]["auc"])
    agree(model.mean(6.5), R["splines"]["mean_at_6.5"])
